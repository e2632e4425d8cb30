"""Confidence intervals from the totals of groups of observations: replications, or batches of one run.

Every statistic rests on a ratio of two totals over all groups, so groups may differ in size. A quantile is read from
the pooled distribution, and so has none of the bias of an average of short runs' quantiles. Its interval is
Woodruff's: an interval for the share of observations below it, taken through the inverse of that distribution.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpuwarm.analysis.estimation.results import Estimate, PhaseEstimate
from gpuwarm.core.errors import InputError
from gpuwarm.stats.special import student_quantile
from gpuwarm.stats.variance import spectral

MAX_GROUPS = 256
"""More replications than this are counted in groups, which are as independent as they are."""

_ODDS = np.exp(0.002 * np.sinh(np.linspace(-9, 9, 129)))
"""Edges lie at these multiples of a quantile's odds: a bin is a seventh of its distance from the first guess."""
_TIED = 0.1
"""A quantile counts as tied if a value in its interval has this share of the probability on one side of it."""
_MAX_SPAN = 1e140
"""Sums of squares neither overflow nor vanish if the values span less than this, and more than its inverse."""


@dataclass(frozen=True)
class Statistics:
    """What is estimated besides the mean."""

    quantiles: tuple[float, ...] = ()
    above: tuple[float, ...] = ()
    """Thresholds, for the probability that a value exceeds each."""
    sd: bool = False

    @property
    def names(self) -> tuple[str, ...]:
        return "mean", *(f"q{q}" for q in self.quantiles), *(f"P(>{x:.15g})" for x in self.above), *["sd"] * self.sd

    @property
    def edge_count(self) -> int:
        """The most edges that their histogram can have."""
        return len(self.levels()) + len(self.above)

    def levels(self) -> np.ndarray:
        """The quantiles of a pilot sample that serve as edges. They crowd around each quantile to be estimated."""
        if not self.quantiles:
            return np.zeros(0)
        q = np.array(self.quantiles)[:, None]
        return np.append(q * _ODDS / (1 - q + q * _ODDS), [0, 1])

    def edges(self, pilot_quantiles: np.ndarray) -> np.ndarray:
        """The histogram's edges, in the type of the values. Any large atom is among them."""
        largest = np.finfo(pilot_quantiles.dtype).max
        return np.union1d(pilot_quantiles, np.clip(self.above, -largest, largest).astype(pilot_quantiles.dtype))


@dataclass(frozen=True)
class Histogram:
    """With E edges there are 2E + 1 bins: below the first edge, equal to it, between it and the next, and so on."""

    edges: np.ndarray
    cumulative: np.ndarray
    """The weight of all groups together, up to and including each bin."""
    by_group: Callable[[int], np.ndarray]
    """Each group's weight up to and including a bin. Only a few bins are needed, and the rest stay on the device."""


@dataclass(frozen=True)
class Totals:
    """All that the intervals need of the kept observations. Weights are counts, or durations with a mean of 1."""

    estimator: str
    replications: int
    sums: np.ndarray
    weights: np.ndarray
    smallest: float
    largest: float
    histogram: Histogram | None = None
    complete: int | None = None
    """The number of batches that are full, if the last may not be."""
    phases: tuple[np.ndarray, np.ndarray] | None = None
    """Sums and weights, as (phases, groups)."""
    rows: int | None = None
    """The number of recorded rows behind them, if they come from rows."""
    moments: np.ndarray | None = None
    """For the standard deviation, (2, groups): sums of the differences from one of the values, and of their squares."""

    @property
    def has_identical_replications(self) -> bool:
        """Whether the values vary but the sums do not, so that an interval would have no width."""
        varies = self.smallest < self.largest
        return self.estimator == "replications" and varies and bool((self.sums == self.sums[0]).all())

    def deviations(self, totals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Each group's part in the error of the ratio of these totals, scaled for `standard_error`."""
        whole = weights.sum()
        residuals = totals - weights * (totals.sum() / whole)
        if self.estimator == "spectral":
            return residuals[: self.complete] / math.sqrt(weights[: self.complete].mean() * whole)
        # The jackknife, which is Student's interval if the groups are of one size.
        return residuals / (whole - weights)

    def standard_error(self, deviations: np.ndarray) -> tuple[float, int]:
        """The standard error, and its degrees of freedom. Deviations that are paired may be subtracted first."""
        if self.estimator == "spectral":
            variance, degrees = spectral(deviations[None])
            return math.sqrt(variance[0]), degrees
        degrees = deviations.size - 1
        return math.sqrt(deviations.var() * degrees), degrees


@dataclass(frozen=True)
class Interval:
    """An estimate, with what a paired comparison needs of it."""

    estimate: Estimate
    degrees: int
    deviations: np.ndarray | None
    """The groups' deviations, scaled to a standard error of 1. None where they do not describe the error."""
    unseen_side_of: float | None = None
    """For a probability of 0 or 1, its threshold: the kept values all lie on one side of it."""


def intervals(totals: Totals, statistics: Statistics, confidence: float) -> list[Interval]:
    """One for each of `statistics.names`."""
    found, names = [_mean(totals, totals.sums, totals.weights, confidence)], iter(statistics.names[1:])
    if histogram := totals.histogram:
        found += [_quantile(totals, histogram, next(names), q, confidence) for q in statistics.quantiles]
        found += [_exceedance(totals, histogram, next(names), x, confidence) for x in statistics.above]
    if totals.moments is not None:
        found.append(_standard_deviation(totals, totals.moments, confidence))
    return found


def phase_estimates(totals: Totals, period: float, confidence: float) -> tuple[PhaseEstimate, ...]:
    """The mean in each part of the cycle. It has no interval if fewer than two groups saw that part."""
    estimates = []
    for index, (sums, weights) in enumerate(zip(*totals.phases or ((), ()), strict=True)):
        assert totals.phases
        phase, seen = index * period / len(totals.phases[0]), np.count_nonzero(weights)
        if seen > 1:
            mean = _mean(totals, sums, weights, confidence).estimate
            estimates.append(PhaseEstimate(phase, mean.value, mean.low, mean.high))
        else:
            estimates.append(PhaseEstimate(phase, float(sums.sum() / weights.sum()) if seen else None, None, None))
    return tuple(estimates)


def group_bounds(replications: int) -> np.ndarray:
    """The first replication of each group, and then their number."""
    groups = min(replications, MAX_GROUPS)
    return np.arange(groups + 1) * replications // groups


def _ratio_error(totals: Totals, sums: np.ndarray, weights: np.ndarray) -> tuple[float, int, np.ndarray | None]:
    """The standard error of a ratio, its degrees of freedom, and the deviations in units of it."""
    deviations = totals.deviations(sums, weights)
    error, degrees = totals.standard_error(deviations)
    return error, degrees, deviations / error if error else None


def _mean(totals: Totals, sums: np.ndarray, weights: np.ndarray, confidence: float) -> Interval:
    unit = max(abs(totals.smallest), abs(totals.largest)) or 1.0  # So that squares cannot overflow.
    value = float(sums.sum() / weights.sum())
    error, degrees, deviations = _ratio_error(totals, sums / unit, weights)
    if totals.smallest == totals.largest:  # Sums of a constant are off by rounding.
        value, error, deviations = totals.smallest, 0.0, None
    half = float(student_quantile(degrees, confidence)) * error * unit
    return Interval(Estimate("mean", value, value - half, value + half), degrees, deviations)


def _standard_deviation(totals: Totals, moments: np.ndarray, confidence: float) -> Interval:
    """To first order the variance is a ratio, of squares about the mean. The interval is for its logarithm."""
    span, (first, second), weights = totals.largest - totals.smallest, moments, totals.weights
    if span and not 1 / _MAX_SPAN < span < _MAX_SPAN:
        raise InputError.of("sd_out_of_range", span=span)
    mean = first.sum() / weights.sum()
    squares = second - mean * (2 * first - mean * weights)
    variance = max(float(squares.sum() / weights.sum()), 0.0)
    error, degrees, deviations = _ratio_error(totals, squares / (variance or 1), weights)
    value, reach = math.sqrt(variance), float(student_quantile(degrees, confidence)) * error / 2
    factor = math.exp(min(reach, math.log(_MAX_SPAN)))
    return Interval(Estimate("sd", value, value / factor, value * factor), degrees, deviations)


def _share(totals: Totals, histogram: Histogram, column: int) -> tuple[float, float, int, np.ndarray | None]:
    """The share of the weight up to a bin, and what `_ratio_error` gives for it."""
    cumulative = histogram.cumulative
    below, weights = histogram.by_group(column), histogram.by_group(cumulative.size - 1)
    return float(cumulative[column] / cumulative[-1]), *_ratio_error(totals, below, weights)


def _quantile(totals: Totals, histogram: Histogram, name: str, q: float, confidence: float) -> Interval:
    cumulative, edges = histogram.cumulative, histogram.edges
    total, shares = float(cumulative[-1]), cumulative / cumulative[-1]
    # With atoms no edge need have the share q. The nearest one gives the effective sample size.
    column = int(np.where((shares > 0) & (shares < 1), np.abs(shares - q), 2).argmin())
    share, error, degrees, deviations = _share(totals, histogram, column)
    effective_size = share * (1 - share) / error**2 if error else total
    reach = float(student_quantile(degrees, confidence)) * math.sqrt(q * (1 - q) / effective_size) * total
    ranks = [q * total + shift for shift in (-1e-6, -reach, reach + 1)]
    value, low, high = (_value_of_rank(edges, cumulative[:-1], rank) for rank in ranks)
    if value is None:
        value = float(edges[0 if q * total <= cumulative[0] + 1 else -1])
    before, through = cumulative[0:-1:2], cumulative[1::2]
    atoms = (through - before)[(through >= ranks[1]) & (before <= ranks[2])]
    # A tied quantile moves in jumps, so pairing cannot be trusted to cancel its error.
    is_tied = atoms.max(initial=0) > max(_TIED * reach, 1.5 if totals.rows is None else 0)
    return Interval(Estimate(name, value, low, high), degrees, None if is_tied or deviations is None else -deviations)


def _value_of_rank(edges: np.ndarray, cumulative: np.ndarray, rank: float) -> float | None:
    """Exact at an edge, interpolated between two, and unknown outside them."""
    place = int(np.searchsorted(cumulative, rank))
    if place in (0, cumulative.size):
        return None
    edge = float(edges[place // 2])
    if place % 2:
        return edge
    short = (cumulative[place] + 1 - math.ceil(rank)) / (cumulative[place] + 1 - cumulative[place - 1])
    return float(edge - short * (edge - float(edges[place // 2 - 1])))


def _exceedance(totals: Totals, histogram: Histogram, name: str, threshold: float, confidence: float) -> Interval:
    """Wilson's interval at the effective sample size, which stays within 0 and 1."""
    edge = Statistics(above=(threshold,)).edges(histogram.edges[:0])[0]
    share, error, degrees, deviations = _share(totals, histogram, 2 * int(histogram.edges.searchsorted(edge)) + 1)
    p = 1 - share
    if share in (0, 1):
        # Nothing shows how such events would cluster, so each independent group counts as one trial.
        reach = 1 - ((1 - confidence) / 2) ** (1 / (degrees + 1))
        return Interval(Estimate(name, p, max(p - reach, 0.0), min(p + reach, 1.0)), degrees, None, threshold)
    k = (float(student_quantile(degrees, confidence)) * error) ** 2 / (p * share)
    centre, half = (p + k / 2) / (1 + k), math.sqrt(k * p * share + k * k / 4) / (1 + k)
    estimate = Estimate(name, p, min(centre - half, p), max(centre + half, p))
    return Interval(estimate, degrees, None if deviations is None else -deviations)


def replications_for(replications: int, degrees: int, ratio: float, confidence: float, margin: float = 0) -> int:
    """How many replications would divide an interval's width by `ratio`, if their variance stays as it is.

    The interval came from `replications`, with `degrees` degrees of freedom. `margin` is added to Student's
    factor: a normal quantile there gives a test that much power.
    """
    spread = ratio * math.sqrt(replications) / float(student_quantile(degrees, confidence))

    def needed(count: int) -> float:
        return ((float(student_quantile(max(count - 1, 1), confidence)) + margin) * spread) ** 2

    count = max(math.ceil(min(needed(10**9), 1e18)), 2)
    while count < 10**4 and count < needed(count):
        count += 1
    return count
