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
from gpuwarm.compiler.distributions import precision_hint
from gpuwarm.compiler.graph import Node, TraceError
from gpuwarm.compiler.tracing.arrays import HANDLERS, Traced, elementwise, refuse_keywords, traced, unsupported


def _is_nan(x: Node) -> Node:
    return x.graph.operand(0) if x.bounds else ~x.equal(x)


def _differ(a: Node, b: Node) -> Node:
    return ~a.equal(b)


Rules = dict[str, Callable[..., Node]]

_ARITHMETIC: Rules = {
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
    "sign": el.sign,
    "square": lambda x: x * x,
    "reciprocal": lambda x: 1 / x,
    "power": el.power,
    "float_power": el.power,
    "minimum": Node.minimum,
    "maximum": Node.maximum,
    "fmin": lambda a, b: ((a < b) | _is_nan(b)).select(a, b),
    "fmax": lambda a, b: ((a > b) | _is_nan(b)).select(a, b),
    "floor": el.floor,
    "ceil": el.ceil,
    "trunc": el.trunc,
    "rint": el.rint,
    "sqrt": el.sqrt,
    "hypot": lambda a, b: el.sqrt(a * a + b * b),
    "exp": el.exp,
    "exp2": lambda x: el.exp(x * el.LN2),
    "expm1": el.expm1,
    "log": el.log,
    "log2": lambda x: el.log(x) / el.LN2,
    "log10": lambda x: el.log(x) / 2.302585092994046,
    "log1p": el.log1p,
    "logaddexp": el.logaddexp,
    "sin": el.sin,
    "cos": el.cos,
    "tan": lambda x: el.sin(x) / el.cos(x),
    "tanh": el.tanh,
    "less": operator.lt,
    "less_equal": operator.le,
    "greater": operator.gt,
    "greater_equal": operator.ge,
    "equal": Node.equal,
    "not_equal": _differ,
    "isnan": _is_nan,
    "isinf": lambda x: abs(x).equal(math.inf),
    "isfinite": el.is_finite,
}
_LOGIC: Rules = {"and": operator.and_, "or": operator.or_, "xor": _differ, "not": Node.__invert__}
_ON_BOOLEANS: Rules = {
    **{f"{kind}_{name}": rule for name, rule in _LOGIC.items() for kind in ("logical", "bitwise")},
    "invert": Node.__invert__,
    "add": operator.or_,
}


def _integer_division(part: int, a: Node, b: Node) -> Node:
    """NumPy gives 0 for a division by zero."""
    return b.equal(0).select(0, el.divide_with_remainder(a, b)[part])


def _integer_power(base: Node, exponent: Node) -> Node:
    base.graph.require(exponent >= 0, "an integer has a negative integer power; make one of them a float")
    return el.whole_power(base, exponent)


_ON_INTEGERS: Rules = {
    "floor_divide": partial(_integer_division, 0),
    "remainder": partial(_integer_division, 1),
    "fmod": lambda a, b: b.equal(0).select(0, _ARITHMETIC["fmod"](a, b)),
    "reciprocal": lambda x: abs(x).equal(1) * x,
    "power": _integer_power,
}
_GROWING = {"add", "subtract", "multiply", "square", "power", "negative"}
"""The operations whose result may leave the range of its operands' type."""


def exact_integer(x: Node, dtype: np.dtype) -> Node:
    """Have the run fail where an integer would be rounded, or would wrap around in NumPy."""
    graph, info = x.graph, np.iinfo(dtype)
    if info.max < graph.largest_integer or not info.min:
        graph.require((x >= info.min) & (x <= info.max), f"an integer is out of the range of {dtype}; use int64")
    problem = f"an integer is NaN or beyond {graph.largest_integer:,}, which is too large{precision_hint(graph)}"
    graph.limit(x, graph.largest_integer, problem)
    return x


def cast(value: Any, dtype: Any) -> Traced:
    """The value itself if it has that type. All floats are held in the precision of the run."""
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


def specimen(value: Any) -> Any:
    """Something of the same type for NumPy's rules of promotion, in which Python's numbers give way."""
    return value if type(value) in (bool, int, float) else np.ones(1, traced(value).dtype)


def where(condition: Any, *choices: Any) -> Traced:
    if len(choices) != 2:
        raise TraceError("np.where(condition) has a length that varies; use np.where(condition, a, b)")
    return elementwise(Node.select, [cast(condition, bool), *choices], np.result_type(*map(specimen, choices)))


def _applied(ufunc: np.ufunc, *inputs: Any, dtype: Any = None) -> Traced:
    name = ufunc.__name__
    if getattr(np, name, None) is not ufunc or not (name in _ARITHMETIC or name in _ON_BOOLEANS):
        raise unsupported(f"the function {name}")
    with np.errstate(all="ignore"):
        dtype = ufunc(*map(specimen, inputs), dtype=dtype).dtype
    if dtype.kind == "b" and name in _ON_BOOLEANS:
        return elementwise(_ON_BOOLEANS[name], [cast(x, bool) for x in inputs], dtype)
    if name not in _ARITHMETIC:
        raise TraceError(
            f"{name} works on the bits of integers; compare first, as in (x > 0) & (y > 0), or use % and //"
        )
    if dtype.kind in "bf":
        return elementwise(_ARITHMETIC[name], inputs, dtype)
    rule = _ON_INTEGERS.get(name, _ARITHMETIC[name])

    def checked(*nodes: Node) -> Node:
        for constant in (node for node in nodes if node.value is not None):
            exact_integer(constant, np.dtype(int))
        return exact_integer(rule(*nodes), dtype) if name in _GROWING else rule(*nodes)

    return elementwise(checked, inputs, dtype)


def slices(array: Any, axis: Any) -> list[Traced]:
    """The array at each position along some axes, or along all if `axis` is None."""
    array = traced(array)
    axes = normalize_axis_tuple(range(array.ndim) if axis is None else axis, array.ndim)
    codes = np.moveaxis(array.codes, axes, range(len(axes)))
    return [Traced(codes[place].copy(), array.dtype) for place in np.ndindex(codes.shape[: len(axes)])]


def with_axes(result: Traced, array: Any, axis: Any, keepdims: bool) -> Traced:
    """The result of a reduction, with the axes that it removed if those are wanted."""
    axes = tuple(range(traced(array).ndim)) if axis is None else axis
    return result.rearranged(np.expand_dims(result.codes, axes)) if keepdims else result


def _terms(ufunc: np.ufunc, array: Any, axis: Any, dtype: Any) -> list[Traced]:
    return slices(cast(array, ufunc.reduce(specimen(array), dtype=dtype, keepdims=True).dtype), axis)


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
    if unknown := {key: x for key, x in keywords.items() if key not in ("axis", "dtype", "keepdims", "initial")}:
        refuse_keywords(ufunc.__name__, unknown)
    if ufunc is np.divmod:
        return _applied(np.floor_divide, *inputs), _applied(np.remainder, *inputs)
    if (handler := _METHODS.get(method)) is None:
        raise unsupported(f"{ufunc.__name__}.{method}")
    result = matmul(*inputs) if ufunc is np.matmul else handler(ufunc, *inputs, **keywords)
    return _stored(result, out[0], mask)


def _stored(result: Any, out: Any, mask: Any) -> Any:
    # An array without axes stands for one of Python's numbers, which += replaces.
    if out is None or not out.ndim:
        return result
    if not isinstance(out, Traced):
        raise TraceError("a constant array cannot take a result in place; write a = a + b, or start from np.zeros_like")
    if not np.can_cast(result.dtype, out.dtype, "same_kind"):
        raise TraceError(f"a result of {result.dtype} cannot go into an array of {out.dtype}; start from a float array")
    out[...] = result if mask is True else where(mask, result, out)
    return out


HANDLERS["ufunc"] = dispatch
