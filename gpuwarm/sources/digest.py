"""A digest of the user's code, by which a sweep tells an edited simulator from the one that it stored.

It is taken over syntax trees, so comments, layout and the version of Python do not count.
"""

import ast
import hashlib
import inspect
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from gpuwarm.core.references import closure_of, codes_of, globals_of, is_users_file, wrapped_by
from gpuwarm.sources.usercode import Code

_PLAIN = (str, bytes, int, float, complex, np.generic, range, Path)
_MAX_OBJECTS = 100_000


def digest(code: Code) -> str:
    """Hash a file with the modules that it imports from its folder, or an object with all that it refers to."""
    parts = [code.name, *_file_parts(code.path, code.path.parent, set())] if code.path else _parts(code.target)
    return hashlib.sha256("\0".join(parts).encode(errors="replace")).hexdigest()[:16]


def _syntax(node: Any) -> str:
    """Like `ast.dump`, without the empty fields, which differ between versions of Python."""
    if isinstance(node, ast.AST):
        items = (f"{name}={_syntax(value)}" for name, value in ast.iter_fields(node) if value not in (None, []))
        return f"{type(node).__name__}({','.join(items)})"
    return f"[{','.join(map(_syntax, node))}]" if isinstance(node, list) else repr(node)


def _file_parts(path: Path, root: Path, seen: set[Path]) -> Iterator[str]:
    if path in seen or not path.is_file():
        return
    seen.add(path)
    try:
        tree = ast.parse(path.read_bytes())
    except (SyntaxError, ValueError, OSError):  # The simulator fails too, if it ever imports this.
        return
    yield _syntax(tree)
    for node in ast.walk(tree):
        if isinstance(node, ast.Import | ast.ImportFrom):
            level = getattr(node, "level", 0)
            for alias in node.names:
                place = path.parents[min(level, len(path.parents)) - 1] if level else root
                for name in filter(None, f"{getattr(node, 'module', None) or ''}.{alias.name}".split(".")):
                    yield from _file_parts(place / f"{name}.py", root, seen)
                    place /= name
                    yield from _file_parts(place / "__init__.py", root, seen)


def _parts(target: Any) -> Iterator[str]:
    waiting, seen = [target], dict[int, Any]()
    while waiting and len(seen) < _MAX_OBJECTS:
        value = waiting.pop()
        if value is None or isinstance(value, _PLAIN):
            yield repr(value)
        elif isinstance(value, np.ndarray) and value.dtype != object:
            yield f"{value.dtype}{value.shape}{hashlib.sha256(value.tobytes()).hexdigest()}"
        elif isinstance(value, set | frozenset):
            yield from sorted(repr(item) for item in value if isinstance(item, _PLAIN))
        elif id(value) not in seen:
            seen[id(value)] = value  # Keeping the object alive stops its id from being reused.
            with suppress(Exception):  # Looking into the user's objects runs their code.
                waiting += reversed(_contents(value))


def _contents(value: Any) -> list[Any]:
    """The values that decide how an object behaves. For a library's object, that is only its name."""
    if isinstance(value, list | tuple | dict):
        return [len(value), *(value.items() if isinstance(value, dict) else value)]
    if parts := wrapped_by(value):
        return parts
    if not isinstance(value, FunctionType | ModuleType | type):
        return [type(value), getattr(value, "__dict__", None) if _is_users(type(value)) else None]
    if not _is_users(value):
        return [value.__name__, vars(value).get("__wrapped__")]
    if isinstance(value, FunctionType):
        return _function_contents(value)
    members = {name: item for name, item in vars(value).items() if not name.startswith("__") or callable(item)}
    return [members, getattr(value, "__bases__", ())]


def _function_contents(function: FunctionType) -> list[Any]:
    used = {each.name: each.value for each in globals_of(function)}
    contents = [function.__defaults__, function.__kwdefaults__, used, *(each.value for each in closure_of(function))]
    try:
        return [_syntax(ast.parse(textwrap.dedent(inspect.getsource(function.__code__)))), *contents]
    except (OSError, SyntaxError):  # It was typed at a prompt, or is a lambda within a longer statement.
        return [[(code.co_code, code.co_names, code.co_consts) for code in codes_of(function)], *contents]


def _is_users(value: Any) -> bool:
    if isinstance(value, FunctionType):
        return is_users_file(value.__code__.co_filename)
    module = inspect.getmodule(value)
    file = getattr(module, "__file__", None)
    return is_users_file(file) if file else getattr(module, "__name__", "") == "__main__"
