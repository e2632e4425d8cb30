"""The arrays that a model works on while it is traced.

A `Traced` array has the shape that the model expects, for a made-up number of replications. Its entries are codes,
each of which names a value in the graph and the replication that it belongs to. NumPy itself slices, stacks and
assigns the codes, so views and copies behave as they always do. Arithmetic checks that no replications were mixed.
"""

from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any, NoReturn

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from gpuwarm.compiler.graph import Graph, Node, Operand, Scope, TraceError

_STRIDE, _SHARED = 256, 255
"""A code is `value * _STRIDE + replication`. What all replications have in common belongs to number `_SHARED`."""

HANDLERS: dict[Any, Callable[..., Any]] = {}
"""What stands in for each of NumPy's functions. "ufunc", "get" and "set" stand for ufuncs and indexing."""

_METHODS = {
    *("all", "any", "argmax", "argmin", "argsort", "astype", "choose", "clip", "cumprod", "cumsum", "diagonal", "dot"),
    *("max", "mean", "min", "prod", "ravel", "repeat", "round", "squeeze", "std", "sum", "swapaxes", "take", "var"),
}
"""The methods of an array that take the same arguments as NumPy's function of that name."""


@dataclass
class Trace:
    replications: int
    graph: Graph
    values: list[Operand] = field(default_factory=list)
    """Constants are kept as numbers, so those that `init` makes also serve in the graph of `step`."""

    def node(self, code: int) -> Node:
        value = self.values[code // _STRIDE]
        if isinstance(value, Node) and value.graph is not self.graph:
            raise TraceError("a random value from init was kept outside the state; return it as part of the state")
        return self.graph.operand(value)

    def codes(self, values: Sequence[Operand]) -> np.ndarray:
        first = len(self.values)
        self.values += [x.value if isinstance(x, Node) and x.value is not None else x for x in values]
        return np.arange(first, len(self.values)) * _STRIDE + _SHARED


CURRENT: ContextVar[Trace] = ContextVar("trace")


def current() -> Trace:
    if (trace := CURRENT.get(None)) is None:
        raise TraceError("an array was kept from the tracing of a model, and has no values; use gpuwarm.simulate")
    return trace


@dataclass(frozen=True)
class Layout:
    """The shape of an array, and which of its axes runs over the replications. One replication's entries are cells."""

    shape: tuple[int, ...]
    axis: int | None

    @classmethod
    def of(cls, *codes: np.ndarray) -> "Layout":
        """The layout of some codes of one shape."""
        shape, count = codes[0].shape, current().replications
        for axis, length in enumerate(shape):
            if length == count and all(_runs_along(each, axis) for each in codes):
                return cls(shape, axis)
        shared = [each for each in codes if (each % _STRIDE == _SHARED).all()]
        if count in shape and not all(_runs_along(each, shape.index(count)) for each in shared):
            raise TraceError("this array gives each replication another constant; draw such differences from rng")
        if len(shared) < len(codes):
            raise TraceError(
                "this combines or picks out replications, which must stay independent; work along axis=1, "
                "and use np.where in place of .any() or a count of replications"
            )
        return cls(shape, None)

    @property
    def cell_shape(self) -> tuple[int, ...]:
        return tuple(1 if axis == self.axis else length for axis, length in enumerate(self.shape))

    def cells(self, codes: np.ndarray) -> list[Node]:
        first = codes if self.axis is None else codes.take(0, self.axis)
        return list(map(current().node, np.ravel(first).tolist()))

    def array(self, cells: Sequence[Operand], dtype: Any) -> "Traced":
        codes = current().codes(cells).reshape(self.cell_shape)
        if self.axis is not None:
            numbers = np.arange(self.shape[self.axis]).reshape(-1, *[1] * (len(self.shape) - self.axis - 1))
            codes = codes - _SHARED + numbers
        return Traced(codes, dtype)


def _runs_along(codes: np.ndarray, axis: int) -> bool:
    lines = codes.swapaxes(axis, -1)
    first = lines[..., :1]
    return bool((lines == first + np.arange(lines.shape[-1]) * (first % _STRIDE != _SHARED)).all())


def traced(value: Any) -> "Traced":
    """Any operand as a traced array."""
    if isinstance(value, Traced):
        return value
    if isinstance(value, list | tuple) and holds_traced(value):
        return HANDLERS[np.stack](value)
    array = np.asarray(value)
    if array.dtype.kind not in "biuf":
        raise TraceError(
            f"a {type(value).__name__} of {array.dtype} cannot be traced; use floats, integers or booleans"
        )
    distinct, places = np.unique(array, return_inverse=True) if array.ndim else (array[None], 0)
    return Traced(current().codes(distinct.astype(float).tolist())[places].reshape(array.shape), array.dtype)


def holds_traced(value: Any) -> bool:
    return any(map(holds_traced, value)) if isinstance(value, list | tuple) else isinstance(value, StandIn)


def cellwise(function: Callable[..., Sequence[Operand]], operands: Sequence[Any], dtype: Any) -> list["Traced"]:
    """Broadcast the operands, and apply a function from their nodes to several results in each cell."""
    codes = np.broadcast_arrays(*(traced(operand).codes for operand in operands))
    layout = Layout.of(*codes)
    rows = [function(*nodes) for nodes in zip(*map(layout.cells, codes), strict=True)]
    return [layout.array(column, dtype) for column in (zip(*rows, strict=True) if rows else [()])]


def elementwise(function: Callable[..., Operand], operands: Sequence[Any], dtype: Any) -> "Traced":
    return cellwise(lambda *nodes: [function(*nodes)], operands, dtype)[0]


def call(function: Any, *arguments: Any, **keywords: Any) -> Any:
    """Call what stands in for one of NumPy's functions."""
    if function not in HANDLERS:
        raise unsupported(f"{function.__module__}.{function.__name__}")
    return HANDLERS[function](*arguments, **keywords)


def unsupported(name: str) -> TraceError:
    return TraceError(f"{name} cannot be traced; write it with the operations in docs/jit.md, or remove @jit")


class StandIn(NDArrayOperatorsMixin):
    """What takes the place of an array whose values are not known."""


class Traced(StandIn):
    def __init__(self, codes: Any, dtype: Any, scope: Scope | None = None) -> None:
        self.codes, self.dtype = np.asarray(codes), np.dtype(dtype)
        self.scope = scope or current().graph.scope
        """The loop in which its memory was made."""

    shape = property(lambda self: self.codes.shape)
    ndim = property(lambda self: self.codes.ndim)
    size = property(lambda self: self.codes.size)
    T = property(lambda self: self.transpose())

    def __len__(self) -> int:
        return len(self.codes)

    def __iter__(self) -> Iterator["Traced"]:
        return map(self.rearranged, self.codes)

    def __repr__(self) -> str:
        return f"<traced {self.dtype} array of shape {self.shape}>"

    def __format__(self, specification: str) -> str:
        return repr(self)

    def rearranged(self, codes: Any) -> "Traced":
        """An array of some of its codes, which may be a view."""
        return Traced(codes, self.dtype, self.scope if np.may_share_memory(codes, self.codes) else None)

    def writable(self) -> np.ndarray:
        if self.scope.depth < current().graph.scope.depth:
            raise TraceError("the body of a while_loop changes an array from outside; put it in the loop's state")
        return self.codes

    def copy(self, order: str = "C") -> "Traced":
        return Traced(self.codes.copy(), self.dtype)

    def __copy__(self) -> "Traced":
        return self.copy()

    def __deepcopy__(self, memo: Any) -> "Traced":
        return self.copy()

    def reshape(self, *shape: Any, **keywords: Any) -> "Traced":
        return self.rearranged(self.codes.reshape(*shape, **keywords))

    def transpose(self, *axes: Any) -> "Traced":
        return self.rearranged(self.codes.transpose(*axes))

    def flatten(self) -> "Traced":
        return self.rearranged(self.codes.flatten())

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, *arguments: Any, **keywords: Any) -> None:
        self[...] = call(np.sort, self, *arguments, **keywords)

    def __getattr__(self, name: str) -> Any:
        if name in _METHODS:
            return lambda *arguments, **keywords: call(getattr(np, name), self, *arguments, **keywords)
        if name.startswith("_") or not hasattr(np.ndarray, name):
            raise AttributeError(f"an array has no attribute {name!r}")
        raise unsupported(f"an array's .{name}")

    def __getitem__(self, index: Any) -> Any:
        return HANDLERS["get"](self, index)

    def __setitem__(self, index: Any, value: Any) -> None:
        HANDLERS["set"](self, index, value)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **keywords: Any) -> Any:
        if any(isinstance(x, StandIn) and not isinstance(x, Traced) for x in inputs):
            return NotImplemented
        return HANDLERS["ufunc"](ufunc, method, *inputs, **keywords)

    def __array_function__(self, function: Any, types: Any, arguments: Any, keywords: Any) -> Any:
        return call(function, *arguments, **keywords)

    def __array__(self, dtype: Any = None, copy: Any = None) -> np.ndarray:
        problem = "this needs an array's values, as SciPy or np.float64(x) does, and a traced model has none yet"
        return self._known(f"{problem}; use the NumPy operations in docs/jit.md, or remove @jit").astype(dtype)

    def __bool__(self) -> bool:
        remedy = "use np.where, np.maximum, & and |, or gpuwarm.while_loop"
        return bool(self._known(f"if, while, and, or, min and max cannot decide on an array; {remedy}"))

    def __float__(self) -> float:
        return float(self._known("an array is not one number; use NumPy's functions in place of math's, and .astype"))

    def __int__(self) -> int:
        return int(float(self))

    def __index__(self) -> int:
        remedy = "look up in an np.array, and repeat with gpuwarm.while_loop"
        return self._known(f"an array cannot be a size, a range or an index into a list; {remedy}").__index__()

    def _known(self, complaint: str) -> Any:
        """Its values, if they are constants."""
        values = [current().values[number] for number in (self.codes // _STRIDE).ravel().tolist()]
        if any(isinstance(value, Node) for value in values):
            raise TraceError(complaint)
        return np.array(values, self.dtype).reshape(self.shape)


class Table(np.ndarray):
    """A constant array that takes traced indices. NumPy offers no dispatch for that."""

    def __getitem__(self, index: Any) -> Any:
        return HANDLERS["get"](self, index) if holds_traced(index) else super().__getitem__(index)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array.view(Table) if array.ndim else array[()]

    def take(self, *arguments: Any, **keywords: Any) -> Any:
        return self._method("take", arguments, keywords)

    def dot(self, *arguments: Any, **keywords: Any) -> Any:
        return self._method("dot", arguments, keywords)

    def searchsorted(self, *arguments: Any, **keywords: Any) -> Any:
        return self._method("searchsorted", arguments, keywords)

    def _method(self, name: str, arguments: Any, keywords: Any) -> Any:
        if holds_traced(arguments):
            return call(getattr(np, name), self, *arguments, **keywords)
        return getattr(super(), name)(*arguments, **keywords)


def stand_in(value: Any) -> Any:
    """A new array as the model gets it: traced if it has the same row for each replication, and else a table."""
    if type(value) not in (np.ndarray, Table) or value.dtype.kind not in "biuf" or not value.ndim:
        return value
    for axis, length in enumerate(value.shape):
        if length == current().replications and np.array_equal(value, np.roll(value, 1, axis), equal_nan=True):
            return traced(value)
    return value.view(Table)


def refuse_keywords(name: str, keywords: dict[str, Any]) -> NoReturn:
    raise unsupported(f"{name} with {', '.join(keywords)}=")
