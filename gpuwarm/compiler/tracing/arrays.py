"""The arrays that a model works on while it is traced.

A `Traced` array has the shape that the model expects, for a dummy number of replications. Its entries are codes:
integers that identify a value in the graph and the replication that it belongs to. NumPy itself slices, stacks and
assigns the codes, so views and copies behave as usual. Arithmetic checks that no replications were mixed.
"""

from collections.abc import Callable, Iterator, Sequence
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partialmethod
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from gpuwarm.compiler.graph import Graph, Node, Operand, Scope, TraceError
from gpuwarm.core.messages import Message

_STRIDE, _SHARED = 256, 255
"""A code is `value * _STRIDE + replication`. A value that all replications share has the replication `_SHARED`."""

HANDLERS: dict[Any, Callable[..., Any]] = {}
"""The traced version of each NumPy function. The keys "ufunc", "get" and "set" are for ufuncs and indexing."""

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
    """Constants are kept as numbers, so that those from `init` can also be used in the graph of `step`."""

    def node(self, code: int) -> Node:
        value = self.values[code // _STRIDE]
        if isinstance(value, Node) and value.graph is not self.graph:
            raise TraceError.of("init_value_outside_state")
        return self.graph.operand(value)

    def codes(self, values: Sequence[Operand]) -> np.ndarray:
        first = len(self.values)
        self.values += [x.value if isinstance(x, Node) and x.value is not None else x for x in values]
        return np.arange(first, len(self.values)) * _STRIDE + _SHARED


CURRENT: ContextVar[Trace] = ContextVar("trace")


def current() -> Trace:
    if (trace := CURRENT.get(None)) is None:
        raise TraceError.of("traced_array_escaped")
    return trace


@dataclass(frozen=True)
class Layout:
    """An array's shape and its replication axis, if it has one. Its cells are the entries of a single replication."""

    shape: tuple[int, ...]
    axis: int | None

    @classmethod
    def of(cls, *codes: np.ndarray) -> "Layout":
        """The common layout of arrays of codes that have the same shape."""
        shape, count = codes[0].shape, current().replications
        for axis, length in enumerate(shape):
            if length == count and all(_is_replication_axis(each, axis) for each in codes):
                return cls(shape, axis)
        shared = [each for each in codes if (each % _STRIDE == _SHARED).all()]
        if count in shape and not all(_is_replication_axis(each, shape.index(count)) for each in shared):
            raise TraceError.of("constant_varies_by_replication")
        if len(shared) < len(codes):
            raise TraceError.of("replications_not_independent")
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


def _is_replication_axis(codes: np.ndarray, axis: int) -> bool:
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
        raise TraceError.of("dtype_not_traceable", kind=type(value).__name__, dtype=str(array.dtype))
    distinct, places = np.unique(array, return_inverse=True) if array.ndim else (array[None], 0)
    return Traced(current().codes(distinct.astype(float).tolist())[places].reshape(array.shape), array.dtype)


def cells_of(array: "Traced") -> list[Node]:
    return Layout.of(array.codes).cells(array.codes)


def holds_traced(value: Any) -> bool:
    return any(map(holds_traced, value)) if isinstance(value, list | tuple) else isinstance(value, StandIn)


def cellwise(function: Callable[..., Sequence[Operand]], operands: Sequence[Any], dtype: Any) -> list["Traced"]:
    """Broadcast the operands, and call `function` on each cell's nodes. Returns an array for each of its results."""
    codes = np.broadcast_arrays(*(traced(operand).codes for operand in operands))
    layout = Layout.of(*codes)
    rows = [function(*nodes) for nodes in zip(*map(layout.cells, codes), strict=True)]
    return [layout.array(column, dtype) for column in (zip(*rows, strict=True) if rows else [()])]


def elementwise(function: Callable[..., Operand], operands: Sequence[Any], dtype: Any) -> "Traced":
    return cellwise(lambda *nodes: [function(*nodes)], operands, dtype)[0]


def call(function: Any, *arguments: Any, **keywords: Any) -> Any:
    """Call the traced version of a NumPy function."""
    if function not in HANDLERS:
        raise unsupported(f"{function.__module__}.{function.__name__}")
    return HANDLERS[function](*arguments, **keywords)


def unsupported(name: str) -> TraceError:
    return TraceError.of("not_traceable", name=name)


class StandIn(NDArrayOperatorsMixin):
    """The base class of placeholders for arrays whose values are not known."""


class Traced(StandIn):
    def __init__(self, codes: Any, dtype: Any, scope: Scope | None = None) -> None:
        self.codes, self.dtype = np.asarray(codes), np.dtype(dtype)
        self.scope = scope or current().graph.scope
        """The scope in which the array, or the base of this view, was created."""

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
        """An array of the same type with these codes, which may be a view of this array's."""
        return Traced(codes, self.dtype, self.scope if np.may_share_memory(codes, self.codes) else None)

    def writable(self) -> np.ndarray:
        if self.scope.depth < current().graph.scope.depth:
            raise TraceError.of("while_loop_changes_outer_array")
        return self.codes

    def copy(self, order: str = "C") -> "Traced":
        return Traced(self.codes.copy(), self.dtype)

    def __deepcopy__(self, memo: Any) -> "Traced":
        return self.copy()

    __copy__ = copy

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
        return self._constant_values(Message("traced_array_has_no_values")).astype(dtype)

    def __bool__(self) -> bool:
        return bool(self._constant_values(Message("traced_array_as_condition")))

    def __float__(self) -> float:
        return float(self._constant_values(Message("traced_array_as_number")))

    def __int__(self) -> int:
        return int(float(self))

    def __index__(self) -> int:
        return self._constant_values(Message("traced_array_as_index")).__index__()

    def _constant_values(self, error: Message) -> Any:
        """The array's values. Raises `error` unless they are all constants."""
        values = [current().values[number] for number in (self.codes // _STRIDE).ravel().tolist()]
        if any(isinstance(value, Node) for value in values):
            raise TraceError.of(error)
        return np.array(values, self.dtype).reshape(self.shape)


class Table(np.ndarray):
    """A constant array that takes traced indices. NumPy offers no dispatch for that."""

    def __getitem__(self, index: Any) -> Any:
        return HANDLERS["get"](self, index) if holds_traced(index) else super().__getitem__(index)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        return array.view(Table) if array.ndim else array[()]

    def _method(self, name: str, /, *arguments: Any, **keywords: Any) -> Any:
        if holds_traced(arguments):
            return call(getattr(np, name), self, *arguments, **keywords)
        return getattr(super(), name)(*arguments, **keywords)

    take: Any = partialmethod(_method, "take")
    dot: Any = partialmethod(_method, "dot")
    searchsorted: Any = partialmethod(_method, "searchsorted")


def stand_in(value: Any) -> Any:
    """Wrap an array that the model made: as `Traced` if it has an equal row for each replication, else as `Table`."""
    if type(value) not in (np.ndarray, Table) or value.dtype.kind not in "biuf" or not value.ndim:
        return value
    for axis, length in enumerate(value.shape):
        if length == current().replications and np.array_equal(value, np.roll(value, 1, axis), equal_nan=True):
            return traced(value)
    return value.view(Table)
