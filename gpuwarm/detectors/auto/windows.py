"""Tests windows of a run against its later half.

Replications are independent, so their scatter gives a standard error whatever the autocorrelation. Each test's
result is its *evidence*: the t statistic over its critical value, so that it is significant above 1.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuwarm.detectors.auto.noise import Noise, student
from gpuwarm.detectors.auto.rank_scores import Grid, Scores

_CRITICAL = np.array([3.3, 3.6, 4.0, 4.0])
"""Each score's critical value, as a normal deviate, for a window at the start of the run."""
_FIRST_SAMPLES_DISCOUNT = 0.6
"""The first two samples have lower critical values: a transient is likeliest there, and a false alarm cheapest."""
_LATE_PENALTY = 6
"""Each place in the later half counts as this many, since a difference there denies the run a steady state."""


class Windows(NamedTuple):
    """The windows for a run of one length, in order of their starts."""

    first: np.ndarray
    last: np.ndarray
    """Each window's ends, as places in the grid's marks."""
    critical: np.ndarray
    """(windows, scores), as normal deviates."""
    by_cell: np.ndarray
    """The first of the windows that start at each cell."""


@lru_cache(maxsize=32)
def _windows(layout: Grid, measures: float) -> Windows:
    """Windows of 1, 2, 4, ... cells. The error rate is shared among them as in a weighted Bonferroni correction."""
    marks, middle, cells = layout.marks, layout.middle, layout.marks.size - 1
    spans = set()
    for size in (1 << power for power in range(cells.bit_length() + 1)):
        spans |= {(i, min(i + size, middle)) for i in range(0, middle, max(size // 8, 1))}
        # A window that is most of the later half says no more than its complement.
        if 2 * size <= cells - middle + 1:
            spans |= {(i - size, i) for i in range(cells, middle + size - 1, -max(size // 4, 1))}
    first, last = np.array(sorted(spans)).T
    start, width = marks[first], marks[last] - marks[first]
    # There are many places for a short or late window, so it needs more evidence.
    places = np.where(first < middle, 1 + start / width, _LATE_PENALTY * (layout.n - layout.half) / width)
    critical = np.sqrt(_CRITICAL**2 + 3 * np.log(places)[:, None])
    critical[marks[last] <= 2] = _CRITICAL - _FIRST_SAMPLES_DISCOUNT
    return Windows(first, last, np.sqrt(critical**2 + 2 * math.log(measures)), first.searchsorted(np.arange(cells)))


class Scan:
    """The evidence in every window."""

    def __init__(self, scores: Scores, noise: Noise, measures: int) -> None:
        layout, groups = scores.grid, scores.groups
        # Many measures take the tests far into their tails, which few replications make heavier than Student's.
        windows = _windows(layout, measures ** (groups / (groups - 1)))
        self.start, self.end = layout.marks[windows.first], layout.marks[windows.last]
        # With its own mean over the later half taken out, a replication may keep a level of its own.
        totals, width = scores.totals - layout.marks[:, None] * scores.levels.mean(axis=1), self.end - self.start
        scatter = scores.scatter.take(windows.last, axis=0)
        scatter -= scores.scatter.take(windows.first, axis=0)
        own = np.einsum("ijk,ijk->ij", scatter, scatter) / (groups * (groups - 1.0) * width**2.0)[:, None]
        error, degrees = noise.error(width, windows.first < layout.middle, own)
        self.shift = (totals.take(windows.last, axis=0) - totals.take(windows.first, axis=0)) / width[:, None]
        self.evidence = np.abs(self.shift) / (error * student(windows.critical, degrees))
        """(windows, scores)."""
        self.profile = np.maximum.reduceat(self.evidence, windows.by_cell).max(axis=1)
        """(cells,): the strongest evidence among the windows that start at each."""
        error, degrees = noise.error(np.array([layout.half, 1]), np.ones(2, bool))
        # A normal distribution that moves by a distance D moves the mean of the level score by D sqrt(2).
        distances = error[:, 0] * student(math.sqrt(_CRITICAL[0] ** 2 + 2 * math.log(measures)), degrees[:, 0])
        self.own_resolution = float(error[0, 0] * student(_CRITICAL[0], degrees[0, 0]) / 2**0.5)
        """`resolution` if this were the only measure."""
        self.resolution, self.sample_resolution = np.minimum(distances / 2**0.5, 1.0).tolist()
        """The Kolmogorov distance of a shift that would be seen half the time: over half the run, and in one sample."""
