"""The values that a model's code can reach: its attributes, globals and closures.

NumPy's dispatch does not see `np.zeros(replications)` or `table[index]`. So while a model is traced, its `np` is
replaced by a wrapper that makes traced arrays, and its constant arrays by `Table`s. NumPy itself is not patched.
"""

import dis
import sys
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial, wraps
from itertools import count
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from gpuwarm.compiler.graph import TraceError
from gpuwarm.compiler.tracing.arrays import CURRENT, HANDLERS, Table, Traced, holds_traced, stand_in, traced
from gpuwarm.core.references import Reference, closure_of, codes_of, globals_of, is_users_file, wrapped_by

_NUMPY = str(Path(np.__file__).parent)
_MAX_ITEMS = 1000
"""A longer list or dict is assumed to be data, and is not searched for arrays."""
_PLAIN = (bool, int, float, complex, str, bytes, np.generic, type(None), count)


class _Numpy:
    """NumPy as the model sees it."""

    def __getattr__(self, name: str) -> Any:
        value = getattr(np, name)
        return _Ufunc(value) if isinstance(value, np.ufunc) else _replacement(value)


class _Ufunc:
    """A ufunc that stacks a list of traced arrays into one, as in `np.minimum.reduce([a, b, c])`."""

    def __init__(self, function: Any) -> None:
        self._function = function

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        stacked = (traced(x) if isinstance(x, list | tuple) and holds_traced(x) else x for x in arguments)
        return self._function(*stacked, **keywords)

    def __getattr__(self, name: str) -> Any:
        value = getattr(self._function, name)
        return _Ufunc(value) if name in ("reduce", "accumulate") else value


class _Random:
    def __getattr__(self, name: str) -> Any:
        value = getattr(np.random, name)
        if CURRENT.get(None) and name.islower() and name != "default_rng":
            raise TraceError.of("jit_global_random", name=name)
        return value


def _replacement(value: Any) -> Any:
    """What the model sees while it is traced. Only NumPy, its functions and its arrays are replaced."""
    if value is np or value is sys.modules.get("numpy.random", np):
        return _Numpy() if value is np else _Random()
    if type(value) is np.ndarray and value.ndim:
        return value.view(Table)
    if isinstance(value, tuple) and len(value) <= _MAX_ITEMS:
        items = [_replacement(item) for item in value]
        is_same = all(new is old for new, old in zip(items, value, strict=True))
        return value if is_same else getattr(value, "_make", tuple)(items)
    is_numpys = type(value) in _FUNCTION_TYPES and vars(np).get(value.__name__) is value
    return _wrapped(value) if is_numpys else value


_FUNCTION_TYPES: set[type] = {type(np.zeros), type(np.ones), type(np.take)}


def _wrapped(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        if CURRENT.get(None) is None:  # Another thread is running the same code.
            return function(*arguments, **keywords)
        if function in HANDLERS and holds_traced([*arguments, *keywords.values()]):
            return HANDLERS[function](*arguments, **keywords)
        return stand_in((np.zeros if function is np.empty else function)(*arguments, **keywords))

    return call


class Reach:
    def __init__(self, model: Any) -> None:
        self.model = model
        methods = (getattr(getattr(model, name), "__code__", None) for name in ("init", "step"))
        self._own_files = {code.co_filename for code in methods if code}
        self.codes: list[CodeType] = []

    def is_own(self, file: str | None) -> bool:
        """Whether a file is the user's, and not a library's."""
        return file in self._own_files or (is_users_file(file) and not str(file).startswith(_NUMPY))

    def references(self) -> list[Reference]:
        found, seen = [Reference("self", self.model)], set[int]()
        self.codes = []
        for each in found:
            if id(each.value) not in seen and not isinstance(each.value, _PLAIN):
                seen.add(id(each.value))
                found += self._within(each.name, each.value)
        return found

    def _within(self, name: str, value: Any) -> Iterator[Reference]:
        if isinstance(value, dict | list | tuple) and len(value) <= _MAX_ITEMS:
            for key, item in list(value.items() if isinstance(value, dict) else enumerate(value)):
                yield Reference(name, item, None if isinstance(value, tuple) else partial(value.__setitem__, key))
        elif isinstance(value, FunctionType):
            yield from self._variables(value)
        elif parts := wrapped_by(value):
            yield from (Reference(name, part) for part in parts)
        else:
            yield from self._attributes(value)

    def _attributes(self, value: Any) -> Iterator[Reference]:
        is_namespace = isinstance(value, type | ModuleType)
        owner = value if is_namespace else type(value)
        module = owner if isinstance(owner, ModuleType) else sys.modules.get(owner.__module__)
        is_own = self.is_own(getattr(module, "__file__", None)) or getattr(module, "__name__", "__main__") == "__main__"
        if not is_own and owner not in type(self.model).__mro__[:-1] and owner.__name__ != "SimpleNamespace":
            return
        names = [*getattr(value, "__dict__", ()), *(() if is_namespace else getattr(value, "__slots__", ()))]
        for key in names:
            item = vars(value)[key] if is_namespace else getattr(value, key, None)
            if not str(key).startswith("__") or key == "__call__":
                yield Reference(key, item, partial(setattr if is_namespace else object.__setattr__, value, key))
        yield from (Reference("self", kind) for kind in getattr(owner, "__mro__", ()))

    def _variables(self, function: FunctionType) -> Iterator[Reference]:
        """A function's globals, closure and defaults, and any function that it wraps."""
        yield Reference(function.__name__, vars(function).get("__wrapped__"))
        if not self.is_own(function.__code__.co_filename):
            return
        self.codes += codes_of(function)
        yield from (*globals_of(function), *closure_of(function))
        yield Reference(function.__name__, function.__defaults__, partial(setattr, function, "__defaults__"))

    @contextmanager
    def replaced(self) -> Iterator[None]:
        with ExitStack() as undo:
            for _, value, put in self.references():
                if put and (new := _replacement(value)) is not value:
                    put(new)
                    undo.callback(put, value)
            yield

    def contents(self) -> list[tuple[str, Any]]:
        """A snapshot of every reachable value, to compare with a later one."""
        return [(name, _summary(value)) for name, value, _ in self.references()]

    def line_of(self, name: str) -> str | None:
        """The file and line, outside `init`, that assigns to a name, or else one that reads it."""
        uses = [
            (not use.opname.startswith("STORE"), code.co_name != "step", code.co_filename, use.positions)
            for code in self.codes
            if code.co_name != "init"
            for use in dis.get_instructions(code)
            if use.argval == name
        ]
        *_, file, positions = min(uses, key=lambda use: use[:2], default=(None, None))
        return f"{file}:{positions.lineno}" if positions else None


def _summary(value: Any) -> Any:
    if isinstance(value, _PLAIN):
        return repr(value)
    if isinstance(value, np.ndarray | Traced):
        return hash(np.asarray(value.codes if isinstance(value, Traced) else value).tobytes())
    if type(value).__module__.startswith("numpy.random") and hasattr(value, "__getstate__"):
        return repr(getattr(value, "bit_generator", value).__getstate__())
    if type(value).__module__ == "random" and hasattr(value, "getstate"):
        return value.getstate()
    return len(value) if isinstance(value, list | dict | set | deque) else type(value)
