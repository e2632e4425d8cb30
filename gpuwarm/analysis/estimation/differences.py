"""Intervals for the differences between scenarios, and the scenarios that could be the best.

A difference's interval is built from the two scenarios' own, by the method of variance estimates recovery
(MOVER). For paired means that is exactly the paired Student interval. For independent ones the two half-widths
add in squares, which is a little wider than Welch's interval. Bonferroni's inequality makes all of them hold jointly.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpuwarm.analysis.estimation.intervals import Interval, Totals, replications_for
from gpuwarm.analysis.estimation.results import Contenders, Difference, Estimate, Unresolved
from gpuwarm.stats.special import normal_quantile

POWER = 0.8
"""The chance with which the replications that are advised would show a difference of the size that was estimated."""
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Side:
    """One scenario's part in a difference."""

    scenario: str
    totals: Totals
    interval: Interval
    """Its own interval, at the confidence that each difference needs."""
    labels: tuple[str, ...]
    """The labels of its replications. Replications with the same label are paired."""

    @property
    def half_widths(self) -> tuple[float, float]:
        """How far the interval extends below the estimate, and above it."""
        estimate = self.interval.estimate
        below = math.inf if estimate.low is None else estimate.value - estimate.low
        return below, math.inf if estimate.high is None else estimate.high - estimate.value


class Pair:
    """One statistic in two scenarios, and the first less the second."""

    def __init__(self, measure: str | None, first: Side, second: Side) -> None:
        self.first, self.second = first, second
        a, b = first.labels, second.labels
        self.is_paired = bool(a) and len(set(a)) == len(a) == len(b) and set(a) == set(b)
        """Whether the two scenarios have the same replications, in any order."""
        self._matched = self._matched_deviations() if self.is_paired else None
        (first_below, first_above), (second_below, second_above) = first.half_widths, second.half_widths
        statistic, value = (
            first.interval.estimate.measure,
            first.interval.estimate.value - second.interval.estimate.value,
        )
        # Where pairing cancels all the noise, what is left of the difference's error is rounding.
        rounding = _ROUNDING * max(abs(side.interval.estimate.value) for side in (first, second)) if value else 0
        below, above = self._combined(first_below, second_above), self._combined(first_above, second_below)
        ends = value - max(below, rounding), value + max(above, rounding)
        low, high = (end if math.isfinite(end) else None for end in ends)
        self.estimate = Estimate(statistic, value, low, high)
        self.difference = Difference(measure, statistic, first.scenario, second.scenario, value, low, high)

    @property
    def is_identical(self) -> bool:
        """Whether every group has the same total in both scenarios."""
        return np.array_equal(self.first.totals.sums, self.second.totals.sums)

    def _matched_deviations(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Both scenarios' deviations, with matching groups in the same order. None if they have no such groups."""
        first, second = self.first, self.second
        a, b, estimator = first.interval.deviations, second.interval.deviations, first.totals.estimator
        if a is None or b is None or a.size != b.size or estimator != second.totals.estimator:
            return None
        if estimator != "replications" or first.labels == second.labels:
            return a, b
        if a.size != len(first.labels):  # They were counted in groups, which do not match.
            return None
        return a[np.argsort(first.labels)], b[np.argsort(second.labels)]

    def _combined(self, first: float, second: float) -> float:
        """How far the difference's interval extends, from how far each scenario's does."""
        unit = max(first, second)
        if self._matched is None or unit in (0, math.inf):
            return math.hypot(first, second)
        deviations = first / unit * self._matched[0] - second / unit * self._matched[1]
        return unit * self.first.totals.standard_error(deviations)[0]

    def replications_to_separate(self, confidence: float) -> int | None:
        """How many replications of each scenario would show a difference of this size. None if that is unknown."""
        value, sides = self.estimate.value, (self.first, self.second)
        end = self.estimate.low if value > 0 else self.estimate.high
        if not value or end is None:
            return None
        # The larger scenario counts, which errs towards too many.
        now, degrees = max(side.totals.replications for side in sides), max(side.interval.degrees for side in sides)
        return max(replications_for(now, degrees, abs(end / value - 1), confidence, normal_quantile(POWER)), now + 1)


def each_confidence(confidence: float, differences: int) -> float:
    """The level that each interval needs for all `differences` to hold together at `confidence` (Bonferroni)."""
    return 1 - (1 - confidence) / differences


def contenders(pairs: Sequence[Pair], best: str) -> Contenders:
    """The scenarios that no other is shown to beat, in one statistic. `best` is `min` or `max`."""
    items = [pair.difference for pair in pairs]
    beaten = {item.first if (item.value > 0) == (best == "min") else item.second for item in items if item.is_clear}
    scenarios = dict.fromkeys(name for item in items for name in (item.first, item.second) if name not in beaten)
    return Contenders(items[0].measure, items[0].statistic, tuple(scenarios))


def unresolved(pairs: Sequence[Pair], best: str | None, confidence: float) -> list[Unresolved]:
    """The pairs that were not told apart in one statistic. With `best`, those of the leader and a contender."""
    undecided = [pair for pair in pairs if not pair.difference.is_clear]
    if best:
        values = {side.scenario: side.interval.estimate.value for pair in pairs for side in (pair.first, pair.second)}
        leader = (min if best == "min" else max)(values, key=values.__getitem__)
        deciding = [{leader, name} for name in contenders(pairs, best).scenarios]
        undecided = [pair for pair in undecided if {pair.first.scenario, pair.second.scenario} in deciding]
    return [
        Unresolved(item.measure, item.statistic, item.first, item.second, pair.replications_to_separate(confidence))
        for pair in undecided
        for item in [pair.difference]
    ]
