"""A digest of the user's code, by which a sweep tells an edited simulator from the one that it stored.

It is taken over syntax trees, so comments, layout and the version of Python do not count.
"""

import ast
import hashlib
import inspect
import sysconfig
import textwrap
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from gpuwarm.sources.usercode import Code

_LIBRARIES = (*(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")), str(Path(__file__).parents[1]))
_PLAIN = (str, bytes, int, float, complex, np.generic, range, Path)
_MAX_OBJECTS = 100_000


def digest(code: Code) -> str:
    """For a file, it covers the modules that it imports from its folder. For an object, what its code refers to."""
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
            seen[id(value)] = value  # It is held, so that its identity is not reused.
            with suppress(Exception):  # Looking into the user's objects runs their code.
                waiting += reversed(_contents(value))


def _contents(value: Any) -> list[Any]:
    """What decides how an object behaves. A library's objects are known by their names alone."""
    if isinstance(value, list | tuple | dict):
        return [len(value), *(value.items() if isinstance(value, dict) else value)]
    if isinstance(value, partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, staticmethod | classmethod | property):
        return [value.fget if isinstance(value, property) else value.__func__]
    if not isinstance(value, FunctionType | ModuleType | type):
        return [type(value), getattr(value, "__dict__", None) if _is_users(type(value)) else None]
    if not _is_users(value):
        return [value.__name__, vars(value).get("__wrapped__")]
    if isinstance(value, FunctionType):
        return _function_contents(value)
    members = {name: item for name, item in vars(value).items() if not name.startswith("__") or callable(item)}
    return [members, getattr(value, "__bases__", ())]


def _function_contents(function: FunctionType) -> list[Any]:
    codes = [function.__code__]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    names = sorted({name for code in codes for name in code.co_names} & function.__globals__.keys())
    contents = [function.__defaults__, function.__kwdefaults__, {name: function.__globals__[name] for name in names}]
    for cell in function.__closure__ or ():
        with suppress(ValueError):  # The variable has no value yet.
            contents.append(cell.cell_contents)
    try:
        return [_syntax(ast.parse(textwrap.dedent(inspect.getsource(function.__code__)))), *contents]
    except (OSError, SyntaxError):  # It was typed at a prompt, or is a lambda within a longer statement.
        return [[(code.co_code, code.co_names, code.co_consts) for code in codes], *contents]


def _is_users(value: Any) -> bool:
    file: str | None
    if isinstance(value, FunctionType):
        file = value.__code__.co_filename
    else:
        module = inspect.getmodule(value)
        file = getattr(module, "__file__", None) or ("" if getattr(module, "__name__", "") == "__main__" else None)
    return file is not None and not file.startswith((*_LIBRARIES, "<frozen"))
