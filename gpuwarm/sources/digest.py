"""A digest of the user's code, by which a sweep tells an edited simulator from the one that it stored.

It is taken over syntax trees, so comments, layout and the version of Python do not count. Stored sweeps are named by
it, so it cannot change. `strict_digest`, for methods, tells more objects apart.
"""

import ast
import hashlib
import inspect
import random
import textwrap
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from gpuwarm.core.references import closure_of, codes_of, globals_of, is_users_file, wrapped_by
from gpuwarm.sources.usercode import Code

_PLAIN = (str, bytes, int, float, complex, np.generic, range, Path)
_MAX_OBJECTS = 100_000
_GENERATORS = (random.Random, np.random.RandomState, np.random.Generator)
"""Their state differs from one process to the next, and every SciPy distribution holds one."""


def digest(code: Code) -> str:
    """Hash a file with the modules that it imports from its folder, or an object with all that it refers to."""
    if code.path:
        return _hashed([code.name, *_file_parts(code.path, code.path.parent, set())])
    return _hashed(_parts(code.target, _contents))


def strict_digest(value: Any) -> str:
    """Hash an object by the code that will run, and by the state of all that it refers to, libraries' objects too."""
    return _hashed(_parts(value, _strict_contents))


def _hashed(parts: Iterable[str]) -> str:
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


def _parts(target: Any, contents: Callable[[Any], list[Any]]) -> Iterator[str]:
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
                waiting += reversed(contents(value))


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


def _strict_contents(value: Any) -> list[Any]:
    if isinstance(value, FunctionType):
        if not _is_users(value):
            return [*_contents(value), *(each.value for each in closure_of(value))]
        # Its source may have been edited since it was imported, and is the same for all the lambdas on a line.
        codes = [[x.co_code, [*x.co_names], [*x.co_varnames], [*x.co_consts]] for x in codes_of(value)]
        return [codes, vars(value), *_references(value)]
    if isinstance(value, (list, tuple, dict, ModuleType, type, *_GENERATORS)) or wrapped_by(value):
        return _contents(value)
    if not _is_users(type(value)) and hasattr(value, "__wrapped__"):  # Such as a cached or a compiled function.
        return [type(value), value.__wrapped__]
    try:
        state = value.__reduce_ex__(4)
    except Exception:  # Pickling runs the user's code, which may raise anything.
        return _contents(value)
    if isinstance(state, str):
        return [type(value), state]
    return [type(value), *state[:3], *(list(items or ()) for items in state[3:5])]  # The last two are iterators.


def _references(function: FunctionType) -> list[Any]:
    used = {each.name: each.value for each in globals_of(function)}
    return [function.__defaults__, function.__kwdefaults__, used, *(each.value for each in closure_of(function))]


def _function_contents(function: FunctionType) -> list[Any]:
    contents = _references(function)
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
