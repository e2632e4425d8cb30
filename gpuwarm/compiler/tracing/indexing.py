"""Indexing and assignment, where an index or a mask may itself be traced."""

import math
from typing import Any, NoReturn

import numpy as np

from gpuwarm.compiler.elementary import choose
from gpuwarm.compiler.graph import Node, TraceError
from gpuwarm.compiler.tracing.arrays import (
    HANDLERS,
    Layout,
    StandIn,
    Table,
    Traced,
    cells_of,
    cellwise,
    current,
    elementwise,
    holds_traced,
    traced,
)
from gpuwarm.compiler.tracing.ufuncs import cast, where
from gpuwarm.core.messages import Message


def _refuse_selection(*arguments: Any, **keywords: Any) -> NoReturn:
    raise TraceError.of("traced_length_varies", what="array[mask]")


class Selection(StandIn):
    """`array[mask]`, whose length is not known. It allows arithmetic, and assignment through the same mask."""

    def __init__(self, values: Traced, mask: Traced) -> None:
        self.values, self.mask = values, mask

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, out: Any = None, **keywords: Any) -> Any:
        if method != "__call__" or keywords or ufunc is np.matmul:
            _refuse_selection()
        result = ufunc(*(_unmasked(self.mask, x) for x in inputs))
        if out is None:
            return Selection(result, self.mask)
        _unmasked(self.mask, out[0])[...] = result
        return out[0]

    __array_function__ = __array__ = __len__ = __bool__ = __getitem__ = __setitem__ = __getattr__ = _refuse_selection


def indexable(array: Any) -> Any:
    """The array in a form that takes traced indices."""
    return traced(array) if holds_traced(array) else np.asarray(array).view(Table)


def _unmasked(mask: Traced, value: Any) -> Any:
    """An operand of an operation on `array[mask]`, extended to all replications."""
    if isinstance(value, Selection):
        if cells_of(mask) == cells_of(value.mask) and mask.shape == value.mask.shape:
            return value.values
    elif current().replications not in traced(value).shape:
        return value
    _refuse_selection()


def _split_mask(index: Any) -> tuple[Traced | None, tuple[Any, ...]]:
    """The index's leading traced mask or None, and the index as a tuple with full slices in place of that mask."""
    parts = index if isinstance(index, tuple) else (index,)
    parts = tuple(traced(part) if holds_traced(part) else part for part in parts)
    masks = [place for place, part in enumerate(parts) if isinstance(part, Traced) and part.dtype.kind == "b"]
    if not masks:
        return None, parts
    if masks != [0] or not all(isinstance(part, int | np.integer | slice) for part in parts[1:]):
        _refuse_selection()
    return parts[0], (*[slice(None)] * parts[0].ndim, *parts[1:])


def _checked_index(length: int, index: Node) -> Node:
    message = Message("traced_index_out_of_bounds", target=f"a length of {length}")
    index.graph.require_within(index + 0.5, length, message)
    return (index < 0).select(index + length, index)


def _addresses(shape: tuple[int, ...], parts: tuple[Any, ...]) -> tuple[np.ndarray, Traced, list[int]]:
    """An index into the flattened array: constant bases, a traced offset, and the values that the offset can take."""
    dynamic = [place for place, part in enumerate(parts) if isinstance(part, Traced)]
    if any(parts[place].dtype.kind == "f" for place in dynamic):
        raise TraceError.of("traced_index_is_float")
    fixed = [np.zeros(part.shape, int) if isinstance(part, Traced) else part for part in parts]
    bases = np.arange(math.prod(shape)).reshape(shape)[tuple(fixed)]
    offset, choices = traced(0.0), [0]
    for place in dynamic:
        axis, part = _axis(parts, place, len(shape)), parts[place]
        index = elementwise(lambda x, length=shape[axis]: _checked_index(length, x), [part], float)
        # To learn where NumPy puts each entry of the index, index an array that holds its codes along this axis.
        line = index.codes.reshape(-1, *[1] * (len(shape) - axis - 1))
        spread = np.broadcast_to(line, (*shape[:axis], part.size, *shape[axis + 1 :]))
        codes = spread[(*fixed[:place], np.arange(part.size).reshape(part.shape), *fixed[place + 1 :])]
        stride = math.prod(shape[axis + 1 :])
        offset = offset + Traced(codes, float) * stride
        choices = [choice + stride * value for choice in choices for value in range(shape[axis])]
    return np.asarray(bases), offset, choices


def _axis(parts: tuple[Any, ...], place: int, ndim: int) -> int:
    """The axis that a part of an index applies to."""
    if any(part is ... for part in parts[:place]):
        return ndim - sum(part is not None for part in parts[place:])
    return sum(part is not None for part in parts[:place])


def get(array: Any, index: Any) -> Any:
    mask, parts = _split_mask(index)
    if mask is not None:
        return Selection(traced(array)[parts].copy(), mask)
    if not holds_traced(parts):
        return array.rearranged(array.codes[parts]) if isinstance(array, Traced) else array[parts]
    bases, offset, choices = _addresses(array.shape, parts)
    # A lookup cannot depend on the replication. `_gather` takes that case, and checks that the rows are equal.
    if not isinstance(array, Traced) and array.dtype.kind in "biuf" and not _varies_by_replication(bases, offset):
        look_up = current().graph.table(array)
        return elementwise(lambda x, base: look_up(x, int(base.value)), [offset, bases], array.dtype)
    return _gather(traced(array), bases, offset, choices)


def _gather(array: Traced, bases: np.ndarray, offset: Traced, choices: list[int]) -> Traced:
    operands = [offset, *_candidates(array, bases, choices)]
    return elementwise(lambda index, *values: choose(index, choices, values), operands, array.dtype)


def _candidates(array: Traced, bases: np.ndarray, choices: list[int]) -> list[Traced]:
    codes = array.codes.ravel()
    return [Traced(codes[bases + choice], array.dtype) for choice in choices]


def _varies_by_replication(bases: np.ndarray, offset: Traced) -> bool:
    axis = Layout.of(offset.codes).axis
    return axis is not None and bool(np.diff(bases, axis=axis).any())


def assign(array: Traced, index: Any, value: Any, combine: np.ufunc | None = None) -> None:
    """`array[index] = value`, or else `combine.at(array, index, value)`."""
    codes, (mask, parts) = array.writable(), _split_mask(index)
    if mask is not None:
        old, value = array[parts], _unmasked(mask, value)
        new = cast(value if combine is None else combine(old, value), array.dtype)
        codes[parts] = where(mask[(..., *[None] * (old.ndim - mask.ndim))], new, old).codes
    elif not holds_traced(parts) and combine is None:
        codes[parts] = cast(value, array.dtype).codes
    else:
        _scatter(array, parts, traced(value), combine)


def _scatter(array: Traced, parts: tuple[Any, ...], value: Traced, combine: np.ufunc | None) -> None:
    """Assigns a cell at a time, so that the last assignment to a repeated index wins."""
    bases, offset, choices = _addresses(array.shape, parts)
    operands = bases, *(np.broadcast_to(x.codes, bases.shape) for x in (offset, value)), array.codes.take(bases)
    axis = Layout.of(*operands[1:]).axis
    lines = (
        x.reshape(-1, 1) if axis is None else np.moveaxis(x, axis, -1).reshape(-1, x.shape[axis]) for x in operands
    )

    def put(offset: Node, new: Node, *olds: Node) -> list[Node]:
        return [offset.equal(choice).select(new, old) for choice, old in zip(choices, olds, strict=True)]

    for base, offsets, values, _ in zip(*lines, strict=True):
        offset, new = Traced(offsets, float), Traced(values, value.dtype)
        new = cast(new if combine is None else combine(_gather(array, base, offset, choices), new), array.dtype)
        results = cellwise(put, [offset, new, *_candidates(array, base, choices)], array.dtype)
        for choice, result in zip(choices, results, strict=True):
            array.codes.flat[base + choice] = result.codes


HANDLERS.update(get=get, set=assign)
