"""Tests windows of a run against its later half.

Replications are independent, so their scatter gives a standard error whatever the autocorrelation. Each test's
result is its *evidence*: the t statistic over its critical value, so that it is significant above 1.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gpuwarm.detectors.auto.rank_scores import Survey

_CELLS = 32
"""Cells of each width are kept at both ends of the run, so a cut is resolved to 1/16 of itself or better."""
_DEGREES = 16
"""A variance with fewer degrees of freedom borrows from shorter scales."""
_CRITICAL = np.array([3.3, 3.6, 4.0, 4.0])
"""Each score's critical value, as a normal deviate, for a window at the start of the run."""


def student(z: np.ndarray | float, degrees: np.ndarray | float) -> np.ndarray:
    """The value of Student's t that is as rare as the normal deviate z, by a closed-form approximation."""
    return np.sqrt(degrees * np.expm1((z * (8 * degrees + 3) / (8 * degrees + 1)) ** 2 / degrees))


@dataclass(frozen=True)
class Grid:
    """The windows for a run of one length."""

    marks: np.ndarray
    first: np.ndarray
    last: np.ndarray
    """Each window's ends, as positions in `marks`. The windows are in order of their starts."""
    critical: np.ndarray
    """(windows, scores), as normal deviates."""


@lru_cache(maxsize=32)
def grid(n: int) -> Grid:
    half = n // 2
    widths = 2 ** np.arange(n.bit_length())
    steps = np.outer(widths, np.arange(_CELLS + 1)).ravel()
    marks = np.unique([*steps[steps < half], *(n - steps[steps < n - half]), half // 2, half, (half + n) // 2])
    starts = marks[:-1, None]
    ends = marks[np.searchsorted(marks, np.minimum(starts + widths, np.where(starts < half, half, n)))]
    # A window that is most of the later half says no more than its complement.
    useful = (starts < half) | (2 * (ends - starts) <= n - half + 1)
    start, end = np.unique(np.stack(np.broadcast_arrays(starts, ends))[:, useful], axis=1)
    # There are many places for a short or late window, so it needs more. One in the later half needs most,
    # since it denies the run a steady state.
    places = np.where(start < half, 1 + start / (end - start), 6 * (n - half) / (end - start))
    critical = np.sqrt(_CRITICAL**2 + 3 * np.log(places)[:, None])
    critical[end <= 2] = _CRITICAL - 0.6  # A transient is likeliest here, and a false alarm cheapest.
    first, last = np.searchsorted(marks, [start, end])
    return Grid(marks, first, last, critical)


class Scan:
    """The evidence in every window, and what the replications' scatter says about the process."""

    def __init__(self, survey: Survey) -> None:
        self.survey, self.n, self.groups = survey, int(survey.marks[-1]), survey.sums.shape[2]
        self.half, windows = self.n // 2, grid(self.n)
        self.start, self.end = survey.marks[windows.first], survey.marks[windows.last]
        self._measure_scales()
        # With its own mean over the later half taken out, a replication may keep a level of its own.
        sums = survey.sums - survey.marks[:, None, None] * self.mean(self.half, self.n)
        totals, width = sums.mean(axis=2), (self.end - self.start)[:, None]
        scatter = (sums - totals[..., None]).astype(np.float32)
        scatter = scatter[windows.last] - scatter[windows.first]
        own = np.einsum("ijk,ijk->ij", scatter, scatter) / (self.groups - 1) / width**2.0
        error, degrees = self.error(width[:, 0], self.start < self.half, own)
        shift = (totals[windows.last] - totals[windows.first]) / width
        self.evidence = np.abs(shift) / (error * student(windows.critical, degrees))
        """(windows, scores)."""

    def mean(self, start: int, end: int) -> np.ndarray:
        """(scores, groups) between two marks."""
        first, last = np.searchsorted(self.survey.marks, (start, end))
        return (self.survey.sums[last] - self.survey.sums[first]) / (end - start)

    def _measure_scales(self) -> None:
        """Split a group's variance among time scales, from the differences between neighbouring cells.

        These are Haar wavelet variances. What all groups share is taken out, so a trend does not count as noise.
        The longest scale is the difference between the run's halves.
        """
        n, later, marks = self.n, self.n - self.half, self.survey.marks
        self.widths = np.append(2 ** np.arange(later.bit_length() - 1), later)
        pairs = np.append(np.minimum(later // self.widths[:-1], _CELLS) // 2, 1)
        scale = np.repeat(np.arange(pairs.size - 1), pairs[:-1])
        firsts = np.cumsum(pairs) - pairs
        width = self.widths[scale]
        ends = n - 2 * width * (np.arange(scale.size) - firsts[scale])
        a, b, c = (self.survey.sums[np.searchsorted(marks, ends - i * width)] for i in range(3))
        halves = self.mean(0, self.half) - self.mean(self.half, n)
        differences = np.concatenate([(a - 2 * b + c) / np.sqrt(width)[:, None, None], halves[None] * later**0.5])
        squares = np.add.reduceat(differences.var(axis=2) * self.groups / 2, firsts)
        degrees = pairs * (self.groups - 1.0)
        self.density = squares / degrees[:, None]
        """(scales, scores): a cell's width times the variance of its mean, which is flat for white noise."""
        for j in np.flatnonzero(degrees[1:] < _DEGREES) + 1:
            borrowed = min(_DEGREES - degrees[j], degrees[j - 1])
            self.density[j] = (squares[j] + borrowed * self.density[j - 1]) / (degrees[j] + borrowed)
            degrees[j] += borrowed
        parts = self.density / (2 * self.widths[:, None])
        parts[-1] = self.density[-1] / (2 * self.widths[-2])
        self._variance = np.cumsum(parts[::-1], axis=0)[::-1]
        self._variance[-1] = self.density[-1] / later
        parts[-1] += self._variance[-1]
        # Satterthwaite's degrees of freedom for a sum of variances.
        spread = np.cumsum((parts**2 / degrees[:, None])[::-1], axis=0)[::-1]
        self._degrees = np.maximum(np.cumsum(parts[::-1], axis=0)[::-1] ** 2 / (spread + 1e-300), degrees[-1])

    def error(self, width: np.ndarray, early: np.ndarray, own: np.ndarray | float = 0) -> tuple[np.ndarray, np.ndarray]:
        """The standard error of a window's shift from the later half, and its degrees of freedom.

        The variance is the larger of the window's `own` and the usual one for its width: the first is safe with
        skewed scores, and the second with few replications. Below one value's worth it cannot go.
        """
        j = np.clip(np.searchsorted(self.widths, width, side="right") - 1, 0, self.widths.size - 2)
        towards = ((1 / self.widths[j] - 1 / width) / (1 / self.widths[j] - 1 / self.widths[j + 1]))[:, None]
        usual = self._variance[j] + towards * (self._variance[j + 1] - self._variance[j])
        usual += np.where(early, 1, -1)[:, None] * self._variance[-1]
        least = 0.5 / (width[:, None] * self.survey.replications) ** 2.0
        return np.sqrt(np.maximum(np.maximum(usual, own) / self.groups, least)), self._degrees[j]

    def resolution(self, width: int) -> float:
        """The Kolmogorov distance of a shift that would be seen half the time, if it lasted `width` samples."""
        error, degrees = self.error(np.array([width]), np.array([True]))
        # A normal distribution that moves by a distance D moves the mean of the level score by D sqrt(2).
        return min(float(error[0, 0] * student(_CRITICAL[0], degrees[0, 0])) / 2**0.5, 1.0)

    @cached_property
    def memory(self) -> float:
        """The integrated autocorrelation time of the level or the spread, in observations: 1 for white noise."""
        longest, within = self.density[-3:, :2].copy(), self._variance[0, :2] + 1e-12
        # The longest scale takes in the transient's noise. A random walk's would be under 16 times the scale before.
        longest[-1] = np.minimum(longest[-1], 16 * longest[-2])
        times = np.maximum(longest[-1], longest.mean(axis=0)) / within
        # That falls short once it is a fair part of the run. How far apart replications stay is then a better guide.
        apart = self.mean(self.half, self.n)[:2].var(axis=1, ddof=1) * (self.n - self.half) / within
        return float(np.where(times > max(self.n / 20, 4), np.maximum(times, apart), times).max())

    @property
    def own_levels(self) -> bool:
        """Whether the replications' means differ far more than their own wandering explains."""
        between = self.mean(self.half, self.n)[0].var(ddof=1)
        return bool(between > max(8 * self._variance[-1, 0], 0.05 * self._variance[0, 0], 1e-12))
