"""NumPy's functions on traced arrays."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from gpuwarm.compiler import elementary
from gpuwarm.compiler.graph import Node, TraceError
from gpuwarm.compiler.tracing.arrays import HANDLERS, Traced, cellwise, current, elementwise, holds_traced, traced
from gpuwarm.compiler.tracing.indexing import get, indexable
from gpuwarm.compiler.tracing.ufuncs import cast, dispatch, matmul, slices, type_example, where, with_axes
from gpuwarm.core.messages import Message


def _handles(*functions: Any) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    def register(handler: Callable[..., Any]) -> Callable[..., Any]:
        HANDLERS.update(dict.fromkeys(functions, handler))
        return handler

    return register


def _rearrange(function: Callable[..., Any], array: Any, *arguments: Any, **keywords: Any) -> Any:
    """The handler of any function that only moves the entries of one array."""
    if holds_traced([*arguments, *keywords.values()]):
        raise TraceError.of("traced_positions_vary", function=function.__name__)
    array = traced(array)
    result = function(array.codes, *arguments, **keywords)
    return [*map(array.rearranged, result)] if isinstance(result, list | tuple) else array.rearranged(result)


def _join(function: Callable[..., Any], arrays: Sequence[Any], *arguments: Any, **keywords: Any) -> Traced:
    parts = [traced(array) for array in arrays]
    dtype = np.result_type(*(part.dtype for part in parts))
    return Traced(function([part.codes for part in parts], *arguments, **keywords), dtype)


def _reduce(ufunc: np.ufunc, method: str, a: Any, axis: Any = None, out: Any = None, **keywords: Any) -> Traced:
    return dispatch(ufunc, method, traced(a), axis=axis, out=(out,), **keywords)


def _shape_query(function: Callable[..., Any], a: Traced, *arguments: Any, **keywords: Any) -> Any:
    return function(traced(a).codes, *arguments, **keywords)


_REARRANGING = (
    *(np.roll, np.flip, np.fliplr, np.reshape, np.ravel, np.transpose, np.swapaxes, np.moveaxis, np.squeeze, np.tile),
    *(np.expand_dims, np.broadcast_to, np.repeat, np.delete, np.diagonal, np.split, np.hsplit, np.unstack),
    *(np.atleast_1d, np.atleast_2d),
)
_REDUCING: dict[Any, np.ufunc] = {np.sum: np.add, np.prod: np.multiply, np.any: np.logical_or, np.all: np.logical_and}
_REDUCING |= {np.min: np.minimum, np.amin: np.minimum, np.max: np.maximum, np.amax: np.maximum}

HANDLERS.update({f: partial(_rearrange, f) for f in _REARRANGING})
HANDLERS.update({f: partial(_join, f) for f in (np.stack, np.concatenate, np.column_stack, np.hstack, np.vstack)})
HANDLERS.update({f: partial(_reduce, ufunc, "reduce") for f, ufunc in _REDUCING.items()})
HANDLERS.update({f: partial(_shape_query, f) for f in (np.shape, np.ndim, np.size)})
HANDLERS.update({np.cumsum: partial(_reduce, np.add, "accumulate"), np.where: where})
HANDLERS.update({np.cumprod: partial(_reduce, np.multiply, "accumulate")})


@_handles(np.asarray, np.asanyarray, np.ascontiguousarray)
def _as_array(a: Any, dtype: Any = None) -> Traced:
    return traced(a) if dtype is None else cast(a, dtype)


@_handles(np.array, np.copy, np.astype)
def _new_array(a: Any, dtype: Any = None, copy: bool | None = True) -> Traced:
    return _as_array(a, dtype).copy() if copy else _as_array(a, dtype)


@_handles(np.full)
def _full(shape: Any, fill_value: Any, dtype: Any = None) -> Traced:
    value = _as_array(fill_value, dtype)
    return Traced(np.broadcast_to(value.codes, shape).copy(), value.dtype)


@_handles(np.full_like)
def _full_like(a: Any, fill_value: Any, dtype: Any = None, shape: Any = None) -> Traced:
    return _full(traced(a).shape if shape is None else shape, fill_value, dtype or traced(a).dtype)


@_handles(np.zeros_like, np.empty_like)
def _zeros_like(a: Any, dtype: Any = None, shape: Any = None) -> Traced:
    return _full_like(a, 0, dtype, shape)


@_handles(np.ones_like)
def _ones_like(a: Any, dtype: Any = None, shape: Any = None) -> Traced:
    return _full_like(a, 1, dtype, shape)


@_handles(np.copyto)
def _copy_to(dst: Traced, src: Any, where: Any = True) -> None:
    dst[...] = HANDLERS[np.where](where, src, dst)


@_handles(np.append)
def _append(arr: Any, values: Any, axis: int | None = None) -> Traced:
    return _join(np.concatenate, [arr, values], axis)


@_handles(np.clip)
def _clip(a: Any, a_min: Any = None, a_max: Any = None, out: Any = None, *, min: Any = None, max: Any = None) -> Any:
    for ufunc, bound in ((np.maximum, a_min), (np.maximum, min), (np.minimum, a_max), (np.minimum, max)):
        a = a if bound is None else ufunc(traced(a), bound)
    return np.positive(a, out=out)


@_handles(np.round, np.around)
def _round(a: Any, decimals: int = 0) -> Any:
    scale = 10.0 ** abs(decimals)
    if decimals < 0:
        return cast(np.rint(a / scale) * scale, a.dtype)
    return np.rint(a * scale) / scale if a.dtype.kind == "f" else a.copy()


@_handles(np.select)
def _select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Any:
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        default = where(condition, choice, default)
    return default


@_handles(np.choose)
def _choose(a: Any, choices: Sequence[Any]) -> Any:
    def choose(x: Node, *nodes: Node) -> Node:
        x.graph.require((x >= 0) & (x < len(nodes)), Message("traced_index_out_of_bounds", target="np.choose"))
        return elementary.choose(x, range(len(nodes)), nodes)

    return elementwise(choose, [a, *choices], np.result_type(*map(type_example, choices)))


@_handles(np.count_nonzero)
def _count_nonzero(a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    return cast(a, bool).sum(axis, keepdims=keepdims)


@_handles(np.mean)
def _mean(a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    total = cast(a, float).sum(axis, keepdims=keepdims)
    return total / (traced(a).size // total.size)


@_handles(np.var)
def _variance(a: Any, axis: Any = None, ddof: int = 0, keepdims: bool = False) -> Any:
    total = np.square(a - _mean(a, axis, keepdims=True)).sum(axis, keepdims=keepdims)
    return total / (traced(a).size // total.size - ddof)


@_handles(np.std)
def _standard_deviation(a: Any, axis: Any = None, ddof: int = 0, keepdims: bool = False) -> Any:
    return np.sqrt(_variance(a, axis, ddof, keepdims))


@_handles(np.linalg.norm)
def _norm(x: Any, *, axis: Any = None, keepdims: bool = False) -> Any:
    return np.sqrt(np.square(cast(x, float)).sum(axis, keepdims=keepdims))


@_handles(np.diff)
def _diff(a: Any, n: int = 1, axis: int = -1) -> Traced:
    parts = slices(a, axis)
    for _ in range(n):
        parts = [high != low if low.dtype.kind == "b" else high - low for low, high in pairwise(parts)]
    return _join(np.stack, parts, axis)


@_handles(np.ptp)
def _range(a: Any, axis: Any = None, keepdims: bool = False) -> Any:
    return traced(a).max(axis, keepdims=keepdims) - traced(a).min(axis, keepdims=keepdims)


@_handles(np.median)
def _median(a: Any, axis: int | None = None) -> Any:
    ordered = slices(_sort(_join(np.stack, slices(a, axis)), 0), 0)
    return (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2]) / 2


@_handles(np.isclose)
def _is_close(a: Any, b: Any, rtol: float = 1e-5, atol: float = 1e-8) -> Any:
    return (abs(a - b) <= atol + rtol * abs(b)) & np.isfinite(b) | (a == b)


@_handles(np.isin)
def _is_in(element: Any, test_elements: Any) -> Any:
    return (traced(element)[..., None] == traced(test_elements).flatten()).any(-1)


@_handles(np.nan_to_num)
def _without_nan(x: Any, *, nan: float = 0.0) -> Any:
    largest = current().graph.largest
    return where(np.isnan(x), nan, _clip(x, -largest, largest)) if x.dtype.kind == "f" else x.copy()


@_handles(np.dot)
def _dot(a: Any, b: Any) -> Traced:
    a, b = traced(a), traced(b)
    if b.ndim > 2:
        raise TraceError.of("traced_dot_combines_replications")
    return matmul(a, b) if a.ndim and b.ndim else a * b


@_handles(np.sort)
def _sort(a: Any, axis: int = -1, kind: Any = None, stable: Any = None) -> Traced:
    return _join(np.stack, cellwise(lambda *x: elementary.sort(x), slices(a, axis), traced(a).dtype), axis)


@_handles(np.argsort)
def _argsort(a: Any, axis: int = -1, kind: Any = None, stable: Any = None) -> Traced:
    return _join(np.stack, cellwise(lambda *x: elementary.argsort(x), slices(a, axis), int), axis)


@_handles(np.argmin)
def _argmin(a: Any, axis: int | None = None, *, keepdims: bool = False) -> Traced:
    return with_axes(elementwise(lambda *x: elementary.argmin(x), slices(a, axis), int), a, axis, keepdims)


@_handles(np.argmax)
def _argmax(a: Any, axis: int | None = None, *, keepdims: bool = False) -> Traced:
    return _argmin(-cast(a, float), axis, keepdims=keepdims)


def _index_along_axis(shape: tuple[int, ...], indices: Any, axis: int) -> tuple[Any, ...]:
    grids = np.indices(shape, sparse=True)
    return tuple(indices if place == axis % len(shape) else grid for place, grid in enumerate(grids))


@_handles(np.take_along_axis)
def _take_along_axis(arr: Any, indices: Any, axis: int = -1) -> Any:
    return indexable(arr)[_index_along_axis(np.shape(arr), indices, axis)]


@_handles(np.put_along_axis)
def _put_along_axis(arr: Traced, indices: Any, values: Any, axis: int) -> None:
    arr[_index_along_axis(arr.shape, indices, axis)] = values


@_handles(np.take)
def _take(a: Any, indices: Any, axis: int | None = None, *, mode: str = "raise") -> Any:
    a, axis = (indexable(a).ravel(), 0) if axis is None else (indexable(a), axis)
    if mode != "raise":
        indices = np.mod(indices, a.shape[axis]) if mode == "wrap" else np.clip(indices, 0, a.shape[axis] - 1)
    return get(a, (*[slice(None)] * (axis % a.ndim), indices)).copy()


def _thresholds(a: Any) -> np.ndarray:
    if holds_traced(a) or (np.diff(a := np.asarray(a, float)) < 0).any():
        raise TraceError.of("traced_search_table_invalid")
    return a


@_handles(np.searchsorted)
def _search_sorted(a: Any, v: Any, side: str = "left") -> Traced:
    return elementwise(partial(elementary.search_sorted, _thresholds(a), side=side), [v], int)


@_handles(np.digitize)
def _digitize(x: Any, bins: Any, right: bool = False) -> Traced:
    return _search_sorted(bins, x, "left" if right else "right")


@_handles(np.interp)
def _interpolate(x: Any, xp: Any, fp: Any) -> Any:
    knots, values = indexable(_thresholds(xp)), indexable(np.asarray(fp, float))
    slopes = indexable(np.append(np.diff(values) / np.where(np.diff(knots) > 0, np.diff(knots), 1), 0))
    x = _clip(x, knots[0], knots[-1])
    piece = _search_sorted(knots[1:], x, "right")
    return values[piece] + slopes[piece] * (x - knots[piece])
