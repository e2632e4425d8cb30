"""Which code is the user's, and what an object refers to.

Stored sweeps are named by digests of these references, so their order is fixed.
"""

import copy
import sys
import sysconfig
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

_LIBRARIES = (*map(sysconfig.get_path, ("stdlib", "purelib", "platlib")), str(Path(__file__).parents[1]), "<frozen")
_WRAPPERS: dict[Any, tuple[str, ...]] = {
    partial: ("func", "args", "keywords"),
    MethodType: ("__func__", "__self__"),
    staticmethod | classmethod: ("__func__",),
    property: ("fget",),
}


class Reference(NamedTuple):
    """A value, the variable or attribute that holds it, and a function that replaces it there if that is possible."""

    name: str
    value: Any
    put: Callable[[Any], None] | None = None


def is_users_file(file: str | None) -> bool:
    """Whether a file lies outside Python, its installed packages and gpuwarm."""
    return file is not None and not file.startswith(_LIBRARIES)


def wrapped_by(value: Any) -> list[Any]:
    """The function and bound arguments of a partial, method or property. Other objects have none."""
    return [getattr(value, name) for kind, names in _WRAPPERS.items() if isinstance(value, kind) for name in names]


def codes_of(function: FunctionType) -> list[CodeType]:
    """A function's code, and that of the functions nested in it."""
    codes = [function.__code__]
    for code in codes:
        codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return codes


def globals_of(function: FunctionType) -> Iterator[Reference]:
    """The global variables that a function names."""
    namespace = function.__globals__
    for name in sorted({name for code in codes_of(function) for name in code.co_names} & namespace.keys()):
        yield Reference(name, namespace[name], partial(namespace.__setitem__, name))


def closure_of(function: FunctionType) -> Iterator[Reference]:
    """The variables of enclosing functions that a function uses."""
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # The variable has no value yet.
            yield Reference(name, cell.cell_contents, partial(setattr, cell, "cell_contents"))


def deep_copy(value: Any) -> tuple[Any, int]:
    """A deep copy that shares modules, as in `self.xp = cupy`, and the size of its arrays in bytes."""
    modules = {id(module): module for module in list(sys.modules.values()) if isinstance(module, ModuleType)}
    memo: dict[int, Any] = dict(modules)
    result = copy.deepcopy(value, memo)
    sizes = (getattr(item, "nbytes", 0) for key, item in memo.items() if key not in modules)
    return result, sum(size for size in sizes if isinstance(size, int))
