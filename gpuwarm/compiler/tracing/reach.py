"""What a model's code can reach: its attributes, globals and closures.

NumPy's dispatch does not see `np.zeros(replications)` or `table[index]`. So while a model is traced, the `np` that
it reaches is a wrapper that makes traced arrays, and its constant arrays are tables. NumPy itself is left alone.
"""

import dis
import sys
import sysconfig
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import partial, wraps
from itertools import count
from pathlib import Path
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any, NamedTuple

import numpy as np

from gpuwarm.compiler.graph import TraceError
from gpuwarm.compiler.tracing.arrays import CURRENT, HANDLERS, Table, Traced, holds_traced, stand_in, traced

_LIBRARIES = (
    *(sysconfig.get_path(name) for name in ("stdlib", "purelib", "platlib")),
    *(str(Path(file).parent) for file in (np.__file__, Path(__file__).parents[1])),
    "<frozen",
)
_MAX_ITEMS = 1000
"""A longer list or dict is taken for data, and is not searched for arrays."""
_PLAIN = (bool, int, float, complex, str, bytes, np.generic, type(None), count)


class _Numpy:
    """NumPy as the model sees it."""

    def __getattr__(self, name: str) -> Any:
        value = getattr(np, name)
        return _Ufunc(value) if isinstance(value, np.ufunc) else _replacement(value)


class _Ufunc:
    """It takes a list of traced arrays as one array, as in `np.minimum.reduce([a, b, c])`."""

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
            raise TraceError(f"np.random.{name} would be drawn only once; draw every random number from rng")
        return value


def _replacement(value: Any) -> Any:
    """What the model gets in place of a value. It is the value itself for all but NumPy, its functions and arrays."""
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


class Place(NamedTuple):
    """Somewhere that holds a value."""

    name: str
    """The variable or attribute through which the code reaches it."""
    value: Any
    put: Callable[[Any], None] | None = None


class Reach:
    def __init__(self, model: Any) -> None:
        self.model = model
        methods = (getattr(getattr(model, name), "__code__", None) for name in ("init", "step"))
        self._own_files = {code.co_filename for code in methods if code}
        self.codes: list[CodeType] = []

    def is_own(self, file: str | None) -> bool:
        """Whether a file is the user's, and not a library's."""
        return file is not None and (file in self._own_files or not file.startswith(_LIBRARIES))

    def places(self) -> list[Place]:
        found, seen = [Place("self", self.model)], set[int]()
        self.codes = []
        for place in found:
            if id(place.value) not in seen and not isinstance(place.value, _PLAIN):
                seen.add(id(place.value))
                found += self._within(place.name, place.value)
        return found

    def _within(self, name: str, value: Any) -> Iterator[Place]:
        if isinstance(value, dict | list | tuple) and len(value) <= _MAX_ITEMS:
            for key, item in list(value.items() if isinstance(value, dict) else enumerate(value)):
                yield Place(name, item, None if isinstance(value, tuple) else partial(value.__setitem__, key))
        elif isinstance(value, FunctionType):
            yield from self._around(value)
        elif isinstance(value, MethodType | staticmethod | classmethod | property | partial):
            parts = "__func__", "__self__", "fget", "func", "args", "keywords"
            yield from (Place(name, getattr(value, part, None)) for part in parts)
        else:
            yield from self._attributes(value)

    def _attributes(self, value: Any) -> Iterator[Place]:
        is_namespace = isinstance(value, type | ModuleType)
        owner = value if is_namespace else type(value)
        module = owner if isinstance(owner, ModuleType) else sys.modules.get(owner.__module__)
        is_library = (
            not self.is_own(getattr(module, "__file__", None)) and getattr(module, "__name__", "__main__") != "__main__"
        )
        if is_library and owner not in type(self.model).__mro__[:-1] and owner.__name__ != "SimpleNamespace":
            return
        names = [*getattr(value, "__dict__", ()), *(() if is_namespace else getattr(value, "__slots__", ()))]
        for key in names:
            item = vars(value)[key] if is_namespace else getattr(value, key, None)
            if not str(key).startswith("__") or key == "__call__":
                yield Place(key, item, partial(setattr if is_namespace else object.__setattr__, value, key))
        yield from (Place("self", kind) for kind in getattr(owner, "__mro__", ()))

    def _around(self, function: FunctionType) -> Iterator[Place]:
        """The globals and the variables of enclosing functions that a function uses."""
        yield Place(function.__name__, vars(function).get("__wrapped__"))
        if not self.is_own(function.__code__.co_filename):
            return
        codes, namespace = [function.__code__], function.__globals__
        for code in codes:
            codes += [constant for constant in code.co_consts if isinstance(constant, CodeType)]
        self.codes += codes
        for name in sorted({name for code in codes for name in code.co_names} & namespace.keys()):
            yield Place(name, namespace[name], partial(namespace.__setitem__, name))
        for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # The variable has no value yet.
                yield Place(name, cell.cell_contents, partial(setattr, cell, "cell_contents"))
        yield Place(function.__name__, function.__defaults__, partial(setattr, function, "__defaults__"))

    @contextmanager
    def replaced(self) -> Iterator[None]:
        with ExitStack() as undo:
            for _, value, put in self.places():
                if put and (new := _replacement(value)) is not value:
                    put(new)
                    undo.callback(put, value)
            yield

    def contents(self) -> list[tuple[str, Any]]:
        """What is in each place, in a form that can be compared later."""
        return [(name, _summary(value)) for name, value, _ in self.places()]

    def line_of(self, name: str) -> str | None:
        """Where the code assigns to a name, or else uses it. `init` is left out."""
        uses = [
            (
                not instruction.opname.startswith("STORE"),
                code.co_name != "step",
                code.co_filename,
                instruction.positions,
            )
            for code in self.codes
            if code.co_name != "init"
            for instruction in dis.get_instructions(code)
            if instruction.argval == name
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
