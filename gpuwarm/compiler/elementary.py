"""Elementary functions, built from the program's exact operations so that every back end gives the same bits."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from gpuwarm.compiler.graph import Node

LN2 = 0.6931471805599453
# Constants split into terms (Cody and Waite 1980), by `is_single`. Integer multiples of all but the last are exact.
_LN2_PARTS = {True: (0.693359375, -2.1219444005469057e-4), False: (0.6931471803691238, 1.9082149292705877e-10)}
_HALF_PI_PARTS = {
    True: (1.5703125, 4.825592041015625e-4, 1.2665987014770508e-6, 9.920935796805404e-10),
    False: (1.5707963267341256, 6.077100506303966e-11, 2.0222662487959506e-21),
}
_MAX_LINEAR_SEARCH = 8
"""With up to 8 thresholds, a linear search is faster than a binary search."""


def floor(x: Node) -> Node:
    return x.apply("floor")


def ceil(x: Node) -> Node:
    return -floor(-x)


def trunc(x: Node) -> Node:
    return (x < 0).select(ceil(x), floor(x))


def rint(x: Node) -> Node:
    """Round to the nearest integer, with ties to even."""
    below = floor(x)
    return below + ((x - below > 0.5) | ((x - below).equal(0.5) & _is_odd(below)))


def _is_odd(x: Node) -> Node:
    return (x - 2 * floor(x * 0.5)).equal(1)


def sqrt(x: Node) -> Node:
    return x.apply("root")


def sign(x: Node) -> Node:
    return (x > 0).select(1, (x < 0).select(-1, x))


def is_finite(x: Node) -> Node:
    return abs(x) < math.inf if x.bounds is None else x.graph.operand(1)


def polynomial(x: Node, coefficients: Sequence[float]) -> Node:
    """Horner's rule, lowest power first."""
    total = x.graph.operand(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _reduce_argument(x: Node, parts: Sequence[float]) -> tuple[Node, Node]:
    """The integer k and the small remainder r in x = k * sum(parts) + r."""
    k = floor(x * (1 / math.fsum(parts)) + 0.5)
    for part in parts:
        x = x - k * part
    return k, x


def _expm1_near_zero(x: Node) -> Node:
    """Taylor's series, for abs(x) up to about log(2) / 2."""
    return x * polynomial(x, [1 / math.factorial(n) for n in range(1, 8 if x.graph.is_single else 14)])


def exp(x: Node) -> Node:
    limit = 110 if x.graph.is_single else 750
    k, r = _reduce_argument(x.maximum(-limit).minimum(limit), _LN2_PARTS[x.graph.is_single])
    half = floor(k * 0.5)  # 2^k is split into two factors, so that the product can be subnormal or infinite.
    return (_expm1_near_zero(r) + 1) * half.apply("power_of_two") * (k - half).apply("power_of_two")


def expm1(x: Node) -> Node:
    return (abs(x) < 0.35).select(_expm1_near_zero(x), exp(x) - 1)


def tanh(x: Node) -> Node:
    decay = expm1(abs(x) * -2)
    return decay / (-2 - decay) * sign(x)


def log(x: Node) -> Node:
    # minus_log is wrong for subnormal and very large arguments, so those are scaled first.
    is_tiny, is_huge = x < 2.0**-60, x > 2.0**60
    scaled = x * is_tiny.select(2.0**60, is_huge.select(2.0**-60, 1))
    value = (is_huge - is_tiny) * (60 * LN2) - scaled.apply("minus_log")
    return (x > 0).select(is_finite(x).select(value, x), x.equal(0).select(-math.inf, math.nan))


def log1p(x: Node) -> Node:
    """The second term corrects the rounding error of 1 + x."""
    rounded = x + 1
    return log(rounded) + ((rounded > 0) & (rounded < 2.0**60)).select((x - (rounded - 1)) / rounded, 0)


def logaddexp(a: Node, b: Node) -> Node:
    return a.maximum(b) + a.equal(b).select(LN2, log1p(exp(-abs(a - b))))


def sin(x: Node, quarter_turns: int = 0) -> Node:
    """The sine of x + quarter_turns * pi / 2."""
    k, r = _reduce_argument(x, _HALF_PI_PARTS[x.graph.is_single])
    r = r.maximum(-1).minimum(1)  # This matters only where floats near x are more than a period apart.
    terms = range(5 if x.graph.is_single else 9)
    sine = r * polynomial(r * r, [(-1) ** n / math.factorial(2 * n + 1) for n in terms])
    cosine = polynomial(r * r, [(-1) ** n / math.factorial(2 * n) for n in terms])
    k = k + quarter_turns
    return _is_odd(k).select(cosine, sine) * _is_odd(floor(k * 0.5)).select(-1, 1)


def cos(x: Node) -> Node:
    return sin(x, quarter_turns=1)


def power(base: Node, exponent: Node) -> Node:
    if exponent.value == 0.5:
        return sqrt(base)
    if exponent.value is not None and exponent.value.is_integer() and abs(exponent.value) < 64:
        return integer_power(base, exponent) if exponent.value >= 0 else integer_power(1 / base, -exponent)
    size = exp(exponent * log(abs(base)))
    of_negative = floor(exponent).equal(exponent).select(_is_odd(exponent).select(-size, size), math.nan)
    return (exponent.equal(0) | base.equal(1)).select(1, (base < 0).select(of_negative, size))


def integer_power(base: Node, exponent: Node) -> Node:
    """By repeated squaring. An exponent above 63 overflows any integer but 0, 1 and -1, so only its parity counts."""
    exponent = exponent.minimum(62 + _is_odd(exponent))
    result = base.graph.operand(1)
    for _ in range(6):
        result = _is_odd(exponent).select(result * base, result)
        base, exponent = base * base, floor(exponent * 0.5)
    return result


def divide_with_remainder(a: Node, b: Node) -> tuple[Node, Node]:
    """As Python's divmod. Truncating first keeps abs(quotient * b) <= abs(a), so it is exact for integers."""
    quotient = trunc(a / b)
    remainder = a - quotient.equal(0).select(0, quotient * b)
    has_wrong_sign = (b > 0).select(remainder < 0, remainder > 0)
    return quotient - has_wrong_sign, has_wrong_sign.select(remainder + b, remainder)


def search_sorted(thresholds: np.ndarray, x: Node, side: str = "right") -> Node:
    """How many of the sorted thresholds are at most x or, with side "left", below x."""

    def stays_below(threshold: Node | float) -> Node:
        return x < threshold if side == "right" else x <= threshold

    count, position = len(thresholds), x.graph.operand(0)
    if count <= _MAX_LINEAR_SEARCH:
        for place, threshold in enumerate(thresholds.tolist()):
            position = stays_below(threshold).select(position, place + 1)
        return position
    levels = count.bit_length()
    look_up = x.graph.table(np.concatenate([thresholds, np.full(2**levels - 1 - count, np.inf)]))
    for level in reversed(range(levels)):
        position = stays_below(look_up(position, 2**level - 1)).select(position, position + 2**level)
    return position.minimum(count)


def choose(index: Node, keys: Sequence[int], values: Sequence[Node]) -> Node:
    """The value whose key equals `index`, or else the first value."""
    result = values[0]
    for key, value in zip(keys[1:], values[1:], strict=True):
        result = index.equal(key).select(value, result)
    return result


def sort(values: Sequence[Node]) -> list[Node]:
    ordered = list(values)
    for i, j in _comparators(len(ordered)):
        ordered[i], ordered[j] = ordered[i].minimum(ordered[j]), ordered[i].maximum(ordered[j])
    return ordered


def argsort(values: Sequence[Node]) -> list[Node]:
    """The indices that sort the values, with ties in their original order."""
    pairs = [(value, value.graph.operand(place)) for place, value in enumerate(values)]
    for i, j in _comparators(len(pairs)):
        (a, m), (b, n) = pairs[i], pairs[j]
        swap = (b < a) | (a.equal(b) & (n < m))
        pairs[i], pairs[j] = (swap.select(b, a), swap.select(n, m)), (swap.select(a, b), swap.select(m, n))
    return [place for _, place in pairs]


def _comparators(count: int) -> Iterator[tuple[int, int]]:
    """Batcher's odd-even merge sort (1968), without the comparators that reach past the last value."""
    merged = 1
    while merged < count:
        distance = merged
        while distance:
            for i in range(count - distance):
                is_lower = (i // distance % 2 == 0) == (distance == merged)
                if is_lower and i // (2 * merged) == (i + distance) // (2 * merged):
                    yield i, i + distance
            distance //= 2
        merged *= 2


def argmin(values: Sequence[Node]) -> Node:
    """The index of the first smallest value."""
    least, place = values[0], values[0].graph.operand(0)
    for index, value in enumerate(values[1:], 1):
        least, place = least.minimum(value), (value < least).select(index, place)
    return place
