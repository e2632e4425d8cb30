"""NumPy's ufuncs and casts on traced arrays. NumPy itself says what type each result has."""

import math
import operator
from collections.abc import Callable
from functools import partial, reduce
from itertools import accumulate
from typing import Any

import numpy as np
from numpy.lib.array_utils import normalize_axis_tuple

from gpuwarm.compiler import elementary as el
from gpuwarm.compiler.graph import Node, TraceError
from gpuwarm.compiler.tracing.arrays import HANDLERS, Traced, elementwise, traced, unsupported
from gpuwarm.core.messages import Message


def _is_nan(x: Node) -> Node:
    return x.graph.operand(0) if x.bounds else ~x.equal(x)


def _not_equal(a: Node, b: Node) -> Node:
    return ~a.equal(b)


Rules = dict[str, Callable[..., Node]]

_ARITHMETIC: Rules = {
    **{rule.__name__: rule for rule in (el.sign, el.floor, el.ceil, el.trunc, el.rint, el.sqrt, el.power)},
    **{rule.__name__: rule for rule in (el.exp, el.expm1, el.log, el.log1p, el.logaddexp, el.sin, el.cos, el.tanh)},
    "add": operator.add,
    "subtract": operator.sub,
    "multiply": operator.mul,
    "divide": operator.truediv,
    "floor_divide": lambda a, b: el.divide_with_remainder(a, b)[0],
    "remainder": lambda a, b: el.divide_with_remainder(a, b)[1],
    "fmod": lambda a, b: a - el.trunc(a / b) * b,
    "negative": operator.neg,
    "positive": lambda x: x,
    "absolute": abs,
    "fabs": abs,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "float_power": el.power,
    "minimum": Node.minimum,
    "maximum": Node.maximum,
    "fmin": lambda a, b: ((a < b) | _is_nan(b)).select(a, b),
    "fmax": lambda a, b: ((a > b) | _is_nan(b)).select(a, b),
    "hypot": lambda a, b: el.sqrt(a * a + b * b),
    "exp2": lambda x: el.exp(x * el.LN2),
    "log2": lambda x: el.log(x) / el.LN2,
    "log10": lambda x: el.log(x) / 2.302585092994046,
    "tan": lambda x: el.sin(x) / el.cos(x),
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": Node.equal,
    "not_equal": _not_equal,
    "isnan": _is_nan,
    "isinf": lambda x: abs(x).equal(math.inf),
    "isfinite": el.is_finite,
}
_LOGIC: Rules = {"and": operator.and_, "or": operator.or_, "xor": _not_equal, "not": Node.__invert__}
_ON_BOOLEANS: Rules = {
    **{f"{kind}_{name}": rule for name, rule in _LOGIC.items() for kind in ("logical", "bitwise")},
    "invert": Node.__invert__,
    "add": operator.or_,
}


def _integer_division(part: int, a: Node, b: Node) -> Node:
    """NumPy gives 0 for a division by zero."""
    return b.equal(0).select(0, el.divide_with_remainder(a, b)[part])


def _integer_power(base: Node, exponent: Node) -> Node:
    base.graph.require(exponent >= 0, Message("negative_integer_power"))
    return el.integer_power(base, exponent)


_ON_INTEGERS: Rules = {
    "floor_divide": partial(_integer_division, 0),
    "remainder": partial(_integer_division, 1),
    "fmod": lambda a, b: b.equal(0).select(0, _ARITHMETIC["fmod"](a, b)),
    "reciprocal": lambda x: abs(x).equal(1) * x,
    "power": _integer_power,
}
_MAY_OVERFLOW = {"add", "subtract", "multiply", "square", "power", "negative"}
"""The operations whose result may leave the range of its operands' type."""


def exact_integer(x: Node, dtype: np.dtype) -> Node:
    """Make the run fail where an integer would be rounded, or would wrap around in NumPy."""
    graph, info = x.graph, np.iinfo(dtype)
    if info.max < graph.largest_integer or not info.min:
        graph.require((x >= info.min) & (x <= info.max), Message("integer_out_of_dtype_range", dtype=str(dtype)))
    return graph.require_exact(x, f"an integer is NaN or beyond {graph.largest_integer:,}, which")


def cast(value: Any, dtype: Any) -> Traced:
    """Like `astype` with copy=False. Whatever their NumPy type, floats are stored in the run's precision."""
    array, dtype = traced(value), np.dtype(dtype)
    if dtype.kind not in "biuf":
        raise unsupported(f"an array of {dtype}")
    if dtype == array.dtype:
        return array
    if dtype.kind == "b":
        return elementwise(lambda x: ~x.equal(0), [array], dtype)
    if dtype.kind == "f" or np.can_cast(array.dtype, dtype):
        return Traced(array.codes.copy(), dtype)
    whole = el.trunc if array.dtype.kind == "f" else _ARITHMETIC["positive"]
    return elementwise(lambda x: exact_integer(whole(x), dtype), [array], dtype)


def type_example(value: Any) -> Any:
    """A plain value of the same type, for NumPy's type promotion. Python scalars are kept, as they promote weakly."""
    return value if type(value) in (bool, int, float) else np.ones(1, traced(value).dtype)


def where(condition: Any, *choices: Any) -> Traced:
    if len(choices) != 2:
        raise TraceError.of("traced_length_varies", what="np.where(condition)")
    return elementwise(Node.select, [cast(condition, bool), *choices], np.result_type(*map(type_example, choices)))


def _applied(ufunc: np.ufunc, *inputs: Any, dtype: Any = None) -> Traced:
    name = ufunc.__name__
    if getattr(np, name, None) is not ufunc or not (name in _ARITHMETIC or name in _ON_BOOLEANS):
        raise unsupported(f"the function {name}")
    with np.errstate(all="ignore"):
        dtype = ufunc(*map(type_example, inputs), dtype=dtype).dtype
    if dtype.kind == "b" and name in _ON_BOOLEANS:
        return elementwise(_ON_BOOLEANS[name], [cast(x, bool) for x in inputs], dtype)
    if name not in _ARITHMETIC:
        raise TraceError.of("traced_bitwise_on_integers", name=name)
    if dtype.kind in "bf":
        return elementwise(_ARITHMETIC[name], inputs, dtype)
    rule = _ON_INTEGERS.get(name, _ARITHMETIC[name])

    def checked(*nodes: Node) -> Node:
        for constant in (node for node in nodes if node.value is not None):
            exact_integer(constant, np.dtype(int))
        return exact_integer(rule(*nodes), dtype) if name in _MAY_OVERFLOW else rule(*nodes)

    return elementwise(checked, inputs, dtype)


def slices(array: Any, axis: Any) -> list[Traced]:
    """The subarrays at each index along `axis`, which may be a tuple, or None for all axes."""
    array = traced(array)
    axes = normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
    codes = np.moveaxis(array.codes, axes, range(len(axes)))
    return [Traced(codes[place].copy(), array.dtype) for place in np.ndindex(codes.shape[: len(axes)])]


def with_axes(result: Traced, array: Any, axis: Any, keepdims: bool) -> Traced:
    """The result of a reduction, with the reduced axes put back at length 1 if `keepdims` is set."""
    axes = tuple(range(traced(array).ndim)) if axis is None else axis
    return result.rearranged(np.expand_dims(result.codes, axes)) if keepdims else result


def _terms(ufunc: np.ufunc, array: Any, axis: Any, dtype: Any) -> list[Traced]:
    return slices(cast(array, ufunc.reduce(type_example(array), dtype=dtype, keepdims=True).dtype), axis)


def _reduced(
    ufunc: np.ufunc, array: Any, axis: Any = 0, dtype: Any = None, keepdims: bool = False, initial: Any = None
) -> Traced:
    terms = _terms(ufunc, array, axis, dtype)
    if not terms:
        return traced(ufunc.reduce(np.zeros(array.shape, array.dtype), axis, dtype, keepdims=keepdims))
    total = reduce(partial(_applied, ufunc), terms if initial is None else [traced(initial), *terms])
    return with_axes(total, array, axis, keepdims)


def _accumulated(ufunc: np.ufunc, array: Any, axis: Any = 0, dtype: Any = None) -> Traced:
    totals = accumulate(_terms(ufunc, array, axis, dtype), partial(_applied, ufunc))
    return HANDLERS[np.stack](list(totals), axis or 0)


def matmul(a: Any, b: Any) -> Traced:
    a, b = traced(a), traced(b)
    if a.shape[-1] != b.shape[-min(b.ndim, 2)]:
        raise ValueError(f"shapes {a.shape} and {b.shape} do not fit a matrix product")
    products = a * b if b.ndim == 1 else a[..., None] * (b if a.ndim == 1 else b[..., None, :, :])
    return _reduced(np.add, products, -min(b.ndim, 2), products.dtype)


def _at(ufunc: np.ufunc, array: Traced, index: Any, value: Any) -> None:
    HANDLERS["set"](array, index, value, ufunc)


def _outer(ufunc: np.ufunc, a: Any, b: Any) -> Traced:
    return _applied(ufunc, traced(a)[(..., *[None] * traced(b).ndim)], b)


_METHODS: dict[str, Callable[..., Any]] = {
    "__call__": _applied,
    "reduce": _reduced,
    "accumulate": _accumulated,
    "at": _at,
    "outer": _outer,
}


def dispatch(ufunc: np.ufunc, method: str, *inputs: Any, out: Any = (None,), **keywords: Any) -> Any:
    mask = keywords.pop("where", True) if method == "__call__" else True
    keywords.pop("casting", None)
    if unknown := [key for key in keywords if key not in ("axis", "dtype", "keepdims", "initial")]:
        raise unsupported(f"{ufunc.__name__} with {', '.join(unknown)}=")
    if ufunc is np.divmod:
        return _applied(np.floor_divide, *inputs), _applied(np.remainder, *inputs)
    if (handler := _METHODS.get(method)) is None:
        raise unsupported(f"{ufunc.__name__}.{method}")
    result = matmul(*inputs) if ufunc is np.matmul else handler(ufunc, *inputs, **keywords)
    return _stored(result, out[0], mask)


def _stored(result: Any, out: Any, mask: Any) -> Any:
    # A 0-d array represents a Python number, so += rebinds the name and does not write in place.
    if out is None or not out.ndim:
        return result
    if not isinstance(out, Traced):
        raise TraceError.of("traced_write_to_constant")
    if not np.can_cast(result.dtype, out.dtype, "same_kind"):
        raise TraceError.of("traced_cast_unsafe", result=str(result.dtype), target=str(out.dtype))
    out[...] = result if mask is True else where(mask, result, out)
    return out


HANDLERS["ufunc"] = dispatch
