"""Random variate generators that add nodes to a graph. They and their parameters have NumPy's names."""

import math
from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np

from gpuwarm.compiler.elementary import cos, divide_with_remainder, exp, expm1, floor, log, log1p, search_sorted, sqrt
from gpuwarm.compiler.graph import Graph, Node
from gpuwarm.core.messages import Message

_MAX_TABLE_VARIANCE = 10_000
"""A discrete distribution with constant parameters is sampled from a table if its variance is below 10,000."""
_MIN_REJECTION_MEAN = 10
"""Hörmann's rejection methods need a mean of at least 10. For smaller means, a sequential search is short."""
_MAX_ERLANG_PHASES = 4
"""A gamma variate with an integer shape of at most 4 is drawn as a sum of exponential variates."""


def random(graph: Graph) -> Node:
    return graph.draw("uniform")


def standard_exponential(graph: Graph) -> Node:
    return graph.draw("exponential") if graph.scope is graph.root else random(graph).apply("minus_log")


def standard_normal(graph: Graph) -> Node:
    if graph.scope is graph.root:
        return graph.draw("normal")
    return sqrt(2 * standard_exponential(graph)) * cos(random(graph) * (2 * math.pi))


def _check(is_valid: Node, name: str, problem: str, allowed: str) -> None:
    is_valid.graph.require(is_valid, Message("draw_parameter_invalid", name=name, problem=problem, allowed=allowed))


def _not_negative(name: str, value: Node) -> Node:
    _check(value >= 0, name, "negative or NaN", "at 0 or more, for example with np.maximum")
    return value


def uniform(graph: Graph, low: Node, high: Node) -> Node:
    return low + _not_negative("high - low of uniform", high - low) * random(graph)


def exponential(graph: Graph, scale: Node) -> Node:
    return standard_exponential(graph) * _not_negative("the scale of exponential", scale)


def normal(graph: Graph, loc: Node, scale: Node) -> Node:
    return standard_normal(graph) * _not_negative("the scale of normal", scale) + loc


def lognormal(graph: Graph, mean: Node, sigma: Node) -> Node:
    return exp(standard_normal(graph) * _not_negative("the sigma of lognormal", sigma) + mean)


def weibull(graph: Graph, a: Node) -> Node:
    value = exp(log(standard_exponential(graph)) / _not_negative("the shape of weibull", a))
    return a.equal(0).select(0, value)


def pareto(graph: Graph, a: Node) -> Node:
    _check(a > 0, "the shape of pareto", "not positive", "above 0")
    return expm1(standard_exponential(graph) / a)


def triangular(graph: Graph, left: Node, mode: Node, right: Node) -> Node:
    graph.require((left <= mode) & (mode <= right) & (left < right), Message("triangular_corners_out_of_order"))
    u, width = random(graph), right - left
    is_rising = u <= (mode - left) / width
    distance = sqrt(is_rising.select(u * (mode - left), (1 - u) * (right - mode)) * width)
    return is_rising.select(left + distance, right - distance)


def _rejection(graph: Graph, is_needed: Node, attempt: Callable[[], tuple[Node, Node]]) -> Node:
    """Repeat `attempt`, which gives a value and whether to accept it, in the replications that need a value."""
    return graph.loop(lambda _, accepted: ~accepted, lambda *_: attempt(), (0, ~is_needed), iterations=3)[0]


def standard_gamma(graph: Graph, shape: Node) -> Node:
    """Marsaglia and Tsang (2000). Their test is rearranged to avoid cancellation at large shapes."""
    _check((shape >= 0) & (shape <= graph.largest), "the shape of gamma", "negative or not finite", "at 0 or more")
    if shape.value in range(_MAX_ERLANG_PHASES + 1):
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
    return standard_gamma(graph, shape) * _not_negative("the scale of gamma", scale)


def geometric(graph: Graph, p: Node) -> Node:
    _check((p > 0) & (p <= 1), "the p of geometric", "out of range", "above 0 and at most 1")
    return graph.require_exact(floor(standard_exponential(graph) / -log1p(-p)) + 1, "a geometric variate")


def _from_table(graph: Graph, mode: int, last: float, ratio: Callable[[int], float]) -> Node:
    """Inversion, for a distribution on 0 to `last` with `ratio(k)` = P(k) / P(k - 1).

    The table is computed with + - * / alone, so it is the same on every machine.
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


def _transformed_candidate(graph: Graph, a: Node, b: Node, mean: Node, shift: float) -> tuple[Node, Node]:
    """The candidate of Hörmann's transformed rejection, and its envelope density up to a constant factor."""
    u = random(graph) - 0.5
    margin = 0.5 - abs(u)
    whole = floor(mean)
    return whole + floor((2 * a / margin + b) * u + (mean - whole + shift)), 1 / (a / (margin * margin) + b)


def poisson(graph: Graph, lam: Node) -> Node:
    """Large means use the algorithm PTRS of Hörmann (1993), without its squeezes."""
    _not_negative("the mean of poisson", lam)
    graph.require_exact(lam, "the mean of poisson", graph.largest_integer // 2)
    if (mean := lam.value) is not None and mean < _MAX_TABLE_VARIANCE:
        return _from_table(graph, int(mean), math.inf, lambda k: mean / k)
    b = 0.931 + 2.53 * sqrt(lam)
    a, height = 0.02483 * b - 0.059, 1.1239 + 1.1328 / (b - 3.4)

    def attempt() -> tuple[Node, Node]:
        k, envelope = _transformed_candidate(graph, a, b, lam, 0.43)
        return k, (k >= 0) & (log(random(graph) * height * envelope) <= _log_poisson(k, lam))

    is_large = lam >= _MIN_REJECTION_MEAN
    return _rejection(graph, is_large, attempt) + _by_search(graph, lam < _MIN_REJECTION_MEAN, exp(-lam), lam, 0)


def binomial(graph: Graph, n: Node, p: Node) -> Node:
    """Large means use the algorithm BTRS of Hörmann (1993), without its squeeze."""
    _check((p >= 0) & (p <= 1), "the p of binomial", "not a probability", "from 0 to 1, as np.clip does")
    _check((n >= 0) & floor(n).equal(n), "the n of binomial", "negative or not whole", "at 0, 1, 2, ...")
    graph.require_exact(n, "the n of binomial")
    if n.value == 1:
        return random(graph) < p
    smaller_p = p.minimum(1 - p)
    mean, odds, mode = n * smaller_p, smaller_p / (1 - smaller_p), floor((n + 1) * smaller_p)
    if (trials := n.value) is not None and mean.value is not None and mean.value < _MAX_TABLE_VARIANCE:
        factor = odds.value or 0.0
        k = _from_table(graph, int(mode.value or 0), trials, lambda k: (trials - k + 1) / k * factor)
        return (p > 0.5).select(n - k, k)
    spread = sqrt(mean * (1 - smaller_p))
    b = 1.15 + 2.53 * spread
    a, height = 0.0248 * b + 0.01 * smaller_p - 0.0873, (2.83 + 5.1 / b) * spread

    def log_mass(k: Node) -> Node:
        """Up to a constant, a binomial probability is the product of two Poisson ones."""
        return _log_poisson(k, mean) + _log_poisson(n - k, n - mean)

    def attempt() -> tuple[Node, Node]:
        k, envelope = _transformed_candidate(graph, a, b, mean, 0.5)
        return k, (k >= 0) & (k <= n) & (log(random(graph) * height * envelope) <= log_mass(k) - log_mass(mode))

    small = _by_search(graph, mean < _MIN_REJECTION_MEAN, exp(n * log1p(-smaller_p)), (n + 1) * odds, odds).minimum(n)
    k = _rejection(graph, mean >= _MIN_REJECTION_MEAN, attempt) + small
    return (p > 0.5).select(n - k, k)


def integers(graph: Graph, low: Node, high: Node) -> Node:
    """From low up to, but not including, high."""
    count = high - low
    graph.require(count >= 1, Message("integers_range_empty"))
    for value in (low, high, count):
        graph.require_exact(value, "the range of integers")
    # Scaling one uniform has negligible bias if the count has at most half as many bits as the uniform.
    half = 2.0 ** (12 if graph.is_single else 26)
    if count.bounds and count.bounds[1] <= half:
        return low + floor(random(graph) * count).minimum(count - 1)
    cells = graph.operand(graph.largest_integer + 1)

    def attempt() -> tuple[Node, Node]:
        bits = floor(random(graph) * half) * (cells / half) + floor(random(graph) * (cells / half))
        remainder = divide_with_remainder(bits, count)[1]
        return remainder, bits - remainder <= cells - count

    return low + _rejection(graph, count >= 1, attempt)


def categorical(graph: Graph, *weights: Node) -> Node:
    """An index, drawn with the probabilities `weights`."""
    for weight in weights:
        _not_negative("a p of choice", weight)
    sums: Sequence[Node] = list(accumulate(weights))
    graph.require_within(sums[-1] - 1, 1e-4, Message("choice_probabilities_sum"))
    if all(weight.value is not None for weight in weights):
        return search_sorted(np.array([(total / sums[-1]).value for total in sums[:-1]]), random(graph))
    u = random(graph) * sums[-1]
    return sum((u > total for total in sums[:-1]), graph.operand(0))
