"""Samplers on the graph. Each takes the graph and one replication's parameters, as NumPy's generator names them."""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np

from gpuwarm.compiler.elementary import cos, divide_with_remainder, exp, expm1, floor, log, log1p, search_sorted, sqrt
from gpuwarm.compiler.graph import Graph, Node

_TABLE_VARIANCE = 10_000
"""A discrete law with constant parameters is inverted from a table if its variance is below this."""
_REJECTION_MEAN = 10
"""Hörmann's rejection methods hold from this mean on. Below it, a sequential search is short."""
_ERLANG_PHASES = 4
"""Up to this whole shape, a gamma variate is a sum of exponential ones."""


def random(graph: Graph) -> Node:
    return graph.draw("uniform")


def standard_exponential(graph: Graph) -> Node:
    return graph.draw("exponential") if graph.scope is graph.root else random(graph).apply("minus_log")


def standard_normal(graph: Graph) -> Node:
    if graph.scope is graph.root:
        return graph.draw("normal")
    return sqrt(2 * standard_exponential(graph)) * cos(random(graph) * (2 * math.pi))


def _not_negative(graph: Graph, name: str, value: Node) -> Node:
    graph.require(value >= 0, f"{name} is negative or NaN; keep it at 0 or more, for example with np.maximum")
    return value


def _probability(graph: Graph, name: str, value: Node) -> None:
    graph.require((value >= 0) & (value <= 1), f"{name} is not a probability; keep it from 0 to 1, as np.clip does")


def uniform(graph: Graph, low: Node, high: Node) -> Node:
    return low + _not_negative(graph, "high - low of uniform", high - low) * random(graph)


def exponential(graph: Graph, scale: Node) -> Node:
    return standard_exponential(graph) * _not_negative(graph, "the scale of exponential", scale)


def normal(graph: Graph, loc: Node, scale: Node) -> Node:
    return standard_normal(graph) * _not_negative(graph, "the scale of normal", scale) + loc


def lognormal(graph: Graph, mean: Node, sigma: Node) -> Node:
    return exp(standard_normal(graph) * _not_negative(graph, "the sigma of lognormal", sigma) + mean)


def weibull(graph: Graph, a: Node) -> Node:
    value = exp(log(standard_exponential(graph)) / _not_negative(graph, "the shape of weibull", a))
    return a.equal(0).select(0, value)


def pareto(graph: Graph, a: Node) -> Node:
    graph.require(a > 0, "the shape of pareto is not positive; keep it above 0")
    return expm1(standard_exponential(graph) / a)


def triangular(graph: Graph, left: Node, mode: Node, right: Node) -> Node:
    is_ordered = (left <= mode) & (mode <= right) & (left < right)
    graph.require(is_ordered, "the corners of triangular are out of order; keep left <= mode <= right and left < right")
    u, width = random(graph), right - left
    is_rising = u <= (mode - left) / width
    distance = sqrt(is_rising.select(u * (mode - left), (1 - u) * (right - mode)) * width)
    return is_rising.select(left + distance, right - distance)


def _rejection(graph: Graph, is_needed: Node, attempt: Callable[[], tuple[Node, Node]]) -> Node:
    """Repeat `attempt`, which gives a value and whether to accept it, in the replications that need a value."""
    return graph.loop(lambda _, accepted: ~accepted, lambda *_: attempt(), (0, ~is_needed), iterations=3)[0]


def standard_gamma(graph: Graph, shape: Node) -> Node:
    """Marsaglia and Tsang (2000). Their test is rearranged so that large shapes lose no digits."""
    graph.require(
        (shape >= 0) & (shape <= graph.largest), "the shape of gamma is negative or not finite; keep it at 0 or more"
    )
    if shape.value in range(_ERLANG_PHASES + 1):
        return sum((standard_exponential(graph) for _ in range(int(shape.value or 0))), graph.operand(0))
    is_small = shape < 1
    d = shape + is_small - 1 / 3
    c = 1 / sqrt(9 * d)

    def attempt() -> tuple[Node, Node]:
        t = c * standard_normal(graph)
        log_ratio = 3 * d * (log1p(t) - t * (1 - t * (0.5 - t * (1 / 3))))
        return d * (1 + t) * (1 + t) * (1 + t), (t > -1) & (-standard_exponential(graph) < log_ratio)

    value = _rejection(graph, shape >= 0, attempt)
    return value if is_small.value == 0 else is_small.select(value * exp(-standard_exponential(graph) / shape), value)


def gamma(graph: Graph, shape: Node, scale: Node) -> Node:
    return standard_gamma(graph, shape) * _not_negative(graph, "the scale of gamma", scale)


def _count(graph: Graph, name: str, value: Node) -> Node:
    graph.limit(value, graph.largest_integer, f"a {name} variate is too large{precision_hint(graph)}")
    return value


def precision_hint(graph: Graph) -> str:
    return " for float32; use --precision 64" if graph.is_single else "; choose smaller parameters"


def geometric(graph: Graph, p: Node) -> Node:
    graph.require((p > 0) & (p <= 1), "the p of geometric is out of range; keep it above 0 and at most 1")
    return _count(graph, "geometric", floor(standard_exponential(graph) / -log1p(-p)) + 1)


def _from_table(graph: Graph, mode: int, last: float, ratio: Callable[[int], float]) -> Node:
    """Inversion, for a law on 0 to `last` with `ratio(k)` = P(k) / P(k - 1).

    The table takes only the four basic operations, so it is the same on every machine.
    """
    negligible = 2.0 ** (-34 if graph.is_single else -56)
    above, below = [1.0], [1.0]
    while mode + len(above) <= last and above[-1] > negligible:
        above.append(above[-1] * ratio(mode + len(above)))
    while len(below) <= mode and below[-1] > negligible:
        below.append(below[-1] / ratio(mode - len(below) + 1))
    sums = np.cumsum(below[:0:-1] + above)
    thresholds = (sums / sums[-1]).astype(graph.dtype)
    return search_sorted(thresholds[thresholds < 1], random(graph)) + (mode - len(below) + 1)


def _by_search(graph: Graph, is_needed: Node, first: Node, alpha: Node, beta: Node | float) -> Node:
    """Inversion by sequential search, where P(0) = first and P(k) / P(k - 1) = alpha / k - beta."""
    negligible = float(np.finfo(graph.dtype).eps) / 32  # The probabilities may round to a sum just below 1.

    def advance(k: Node, rest: Node, mass: Node) -> tuple[Node, Node, Node]:
        return k + 1, rest - mass, mass * (alpha / (k + 1) - beta)

    start = 0, is_needed.select(random(graph), 0), first
    return graph.loop(lambda _, rest, mass: (rest > mass) & (mass > negligible), advance, start, iterations=12)[0]


def _log_poisson(k: Node, mean: Node) -> Node:
    """The logarithm of a Poisson probability, by Stirling's series in a form without large cancelling terms."""
    x = k + 1
    exact = [math.lgamma(n) - (n - 0.5) * math.log(n) + n - 0.5 * math.log(2 * math.pi) for n in range(1, 17)]
    series = (1 / 12 - (1 / 360 - 1 / 1260 / (x * x)) / (x * x)) / x
    correction = (x > 16).select(series, k.graph.table(np.round(exact, 10))(k))
    return (x - mean) - k * log1p((x - mean) / mean) - 0.5 * log(x * (2 * math.pi)) - correction


def _transformed(graph: Graph, a: Node, b: Node, mean: Node, shift: float) -> tuple[Node, Node]:
    """The candidate of Hörmann's transformed rejection, and the density of its hat without the constant factor."""
    u = random(graph) - 0.5
    margin = 0.5 - abs(u)
    whole = floor(mean)
    return whole + floor((2 * a / margin + b) * u + (mean - whole + shift)), 1 / (a / (margin * margin) + b)


def poisson(graph: Graph, lam: Node) -> Node:
    """Large means take the algorithm PTRS of Hörmann (1993), without its squeezes."""
    _not_negative(graph, "the mean of poisson", lam)
    graph.limit(lam, graph.largest_integer // 2, f"the mean of poisson is too large{precision_hint(graph)}")
    if (mean := lam.value) is not None and mean < _TABLE_VARIANCE:
        return _from_table(graph, int(mean), math.inf, lambda k: mean / k)
    b = 0.931 + 2.53 * sqrt(lam)
    a, height = 0.02483 * b - 0.059, 1.1239 + 1.1328 / (b - 3.4)

    def attempt() -> tuple[Node, Node]:
        k, hat = _transformed(graph, a, b, lam, 0.43)
        return k, (k >= 0) & (log(random(graph) * height * hat) <= _log_poisson(k, lam))

    is_large = lam >= _REJECTION_MEAN
    return _rejection(graph, is_large, attempt) + _by_search(graph, lam < _REJECTION_MEAN, exp(-lam), lam, 0)


def binomial(graph: Graph, n: Node, p: Node) -> Node:
    """Large means take the algorithm BTRS of Hörmann (1993), without its squeeze."""
    _probability(graph, "the p of binomial", p)
    graph.require((n >= 0) & floor(n).equal(n), "the n of binomial is negative or not whole; keep it at 0, 1, 2, ...")
    graph.limit(n, graph.largest_integer, f"the n of binomial is too large{precision_hint(graph)}")
    if n.value == 1:
        return random(graph) < p
    rare = p.minimum(1 - p)
    mean, odds, mode = n * rare, rare / (1 - rare), floor((n + 1) * rare)
    if (trials := n.value) is not None and mean.value is not None and mean.value < _TABLE_VARIANCE:
        factor = odds.value or 0.0
        k = _from_table(graph, int(mode.value or 0), trials, lambda k: (trials - k + 1) / k * factor)
        return (p > 0.5).select(n - k, k)
    spread = sqrt(mean * (1 - rare))
    b = 1.15 + 2.53 * spread
    a, height = 0.0248 * b + 0.01 * rare - 0.0873, (2.83 + 5.1 / b) * spread

    def log_mass(k: Node) -> Node:
        """Up to a constant, a binomial probability is the product of two Poisson ones."""
        return _log_poisson(k, mean) + _log_poisson(n - k, n - mean)

    def attempt() -> tuple[Node, Node]:
        k, hat = _transformed(graph, a, b, mean, 0.5)
        return k, (k >= 0) & (k <= n) & (log(random(graph) * height * hat) <= log_mass(k) - log_mass(mode))

    small = _by_search(graph, mean < _REJECTION_MEAN, exp(n * log1p(-rare)), (n + 1) * odds, odds).minimum(n)
    k = _rejection(graph, mean >= _REJECTION_MEAN, attempt) + small
    return (p > 0.5).select(n - k, k)


def integers(graph: Graph, low: Node, high: Node) -> Node:
    """From low up to, but not including, high."""
    count = high - low
    graph.require(count >= 1, "integers has no value to choose from; keep high above low")
    for value in (low, high, count):
        graph.limit(value, graph.largest_integer, f"the range of integers is too large{precision_hint(graph)}")
    # Scaling one uniform is as good as exact while the count has no more than half of its bits.
    half = 2.0 ** (12 if graph.is_single else 26)
    if count.bounds and count.bounds[1] <= half:
        return low + floor(random(graph) * count).minimum(count - 1)
    cells = graph.operand(graph.largest_integer + 1)

    def attempt() -> tuple[Node, Node]:
        bits = floor(random(graph) * half) * (cells / half) + floor(random(graph) * (cells / half))
        remainder = divide_with_remainder(bits, count)[1]
        return remainder, bits - remainder <= cells - count

    return low + _rejection(graph, count >= 1, attempt)


def category(graph: Graph, *weights: Node) -> Node:
    """The place of one of some probabilities."""
    for weight in weights:
        _not_negative(graph, "a p of choice", weight)
    sums: Sequence[Node] = list(accumulate(weights))
    graph.limit(sums[-1] - 1, 1e-4, "the p of choice do not add up to 1; divide them by their sum")
    if all(weight.value is not None for weight in weights):
        return search_sorted(np.array([(total / sums[-1]).value for total in sums[:-1]]), random(graph))
    u = random(graph) * sums[-1]
    return sum((u > total for total in sums[:-1]), graph.operand(0))
