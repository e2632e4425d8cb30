"""Running totals of a run, in groups that are independent or nearly so, and the intervals that follow.

A quantile is read from the pooled distribution of all kept observations, so it has none of the bias of an
average of short runs' quantiles. Its interval is Woodruff's: an interval for the share of observations below
it, which is a mean like any other, taken through the inverse of that distribution.
"""

import math
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gpuwarm.analysis.estimation.results import Estimate
from gpuwarm.stats.special import student_quantile
from gpuwarm.stats.variance import SPECTRAL_MINIMUM, spectral

_MAX_GROUPS = 256
_ODDS = np.exp(0.002 * np.sinh(np.linspace(-9, 9, 129)))
"""Edges lie at these multiples of a quantile's odds: a bin is a seventh of its distance from the first guess."""


def edges_around(quantiles: Sequence[float], values: np.ndarray) -> np.ndarray:
    """Order statistics of the sorted values that crowd around each quantile. Any large atom is among them."""
    q = np.array(quantiles)[:, None]
    levels = q * _ODDS / (1 - q + q * _ODDS)
    ranks = np.ceil(levels * values.size - 1e-6).astype(int) - 1
    return np.unique(values.take(np.append(ranks, [0, values.size - 1]), mode="clip"))


class Tally:
    """Its size depends on the edges and the replications, and not on the run's length."""

    least: int
    """The fewest observations of each replication that give an interval."""

    def __init__(self, edges: np.ndarray, rows: int, groups: int) -> None:
        self.edges = edges
        self.length = 0
        self.smallest, self.largest = math.inf, -math.inf
        self._sums = np.zeros(rows)
        self._counts = np.zeros((groups, 2 * edges.size + 1), np.int64)
        """Each group's values below each edge and at or below it, in turn; and last, all its values."""

    def add(self, block: np.ndarray) -> None:
        """Take in the next observations, as (steps, replications)."""
        self.smallest, self.largest = min(self.smallest, float(block.min())), max(self.largest, float(block.max()))
        self._add(block)

    @property
    def degenerate(self) -> bool:
        """Whether the values vary but the sums do not, as when replications are copies of one run."""
        return self.smallest < self.largest and bool((self._sums == self._sums[0]).all())

    def mean(self, confidence: float) -> Estimate:
        unit = max(abs(self.smallest), abs(self.largest)) or 1.0  # So that squares cannot overflow.
        value = float(self._sums.sum() / self._counts[:, -1].sum())
        error, degrees = self._error(self._sums / unit, self._sizes())
        if self.smallest == self.largest:  # Sums of a constant are off by rounding.
            value, error = self.smallest, 0.0
        half = float(student_quantile(degrees, confidence)) * error * unit
        return Estimate("mean", value, value - half, value + half)

    def quantile(self, q: float, confidence: float) -> Estimate:
        cumulative = self._counts.sum(axis=0)
        total, shares = int(cumulative[-1]), cumulative / cumulative[-1]
        # With atoms no edge need have the share q. The nearest one tells how many independent values the run is worth.
        column = int(np.where((shares > 0) & (shares < 1), np.abs(shares - q), 2).argmin())
        error, degrees = self._error(self._counts[:, column], self._counts[:, -1])
        worth = shares[column] * (1 - shares[column]) / error**2 if error else total
        reach = float(student_quantile(degrees, confidence)) * math.sqrt(q * (1 - q) / worth) * total
        value, low, high = (self._ranked(cumulative[:-1], q * total + shift) for shift in (-1e-6, -reach, reach + 1))
        if value is None:
            value = float(self.edges[0 if q * total <= cumulative[0] + 1 else -1])
        return Estimate(f"q{q}", value, low, high)

    def _ranked(self, cumulative: np.ndarray, rank: float) -> float | None:
        """The value of this rank: exact at an edge, interpolated between two, and unknown outside them."""
        place = int(np.searchsorted(cumulative, rank))
        if place in (0, cumulative.size):
            return None
        edge = float(self.edges[place // 2])
        if place % 2:
            return edge
        short = (cumulative[place] + 1 - math.ceil(rank)) / (cumulative[place] + 1 - cumulative[place - 1])
        return float(edge - short * (edge - float(self.edges[place // 2 - 1])))

    def _count(self, group: int, values: np.ndarray) -> None:
        counts = self._counts[group]
        counts[-1] += values.size
        if self.edges.size:
            values = np.sort(values, axis=None)
            counts[0:-1:2] += values.searchsorted(self.edges, "left")
            counts[1:-1:2] += values.searchsorted(self.edges, "right")

    def _add(self, block: np.ndarray) -> None:
        raise NotImplementedError

    def _sizes(self) -> np.ndarray:
        """The number of values in each of the sums."""
        raise NotImplementedError

    def _error(self, totals: np.ndarray, sizes: np.ndarray) -> tuple[float, int]:
        """The standard error of the overall mean, and its degrees of freedom."""
        raise NotImplementedError


class Replications(Tally):
    """Independent replications. Very many are counted in groups, which are as independent as they are."""

    least = 1

    def __init__(self, edges: np.ndarray, replications: int) -> None:
        groups = min(replications, _MAX_GROUPS)
        super().__init__(edges, replications, groups)
        self._bounds = (np.arange(groups + 1) * replications // groups).tolist()

    def _add(self, block: np.ndarray) -> None:
        self.length += len(block)
        self._sums += block.sum(axis=0, dtype=np.float64)
        for group, (start, stop) in enumerate(pairwise(self._bounds)):
            self._count(group, block[:, start:stop])

    def _sizes(self) -> np.ndarray:
        return np.full(self._sums.size, self.length)

    def _error(self, totals: np.ndarray, sizes: np.ndarray) -> tuple[float, int]:
        residuals, degrees = totals - sizes * (totals.sum() / sizes.sum()), totals.size - 1
        return math.sqrt(np.square(residuals).sum() * totals.size / degrees) / float(sizes.sum()), degrees


class Spectral(Tally):
    """Heidelberger and Welch (1981): 100 to 200 batches of one run, merged in pairs as it grows.

    Several replications count as one run of their average.
    """

    least = SPECTRAL_MINIMUM

    def __init__(self, edges: np.ndarray, replications: int) -> None:
        super().__init__(edges, 2 * SPECTRAL_MINIMUM, 2 * SPECTRAL_MINIMUM)
        self._width = 1

    def _add(self, block: np.ndarray) -> None:
        while self.length + len(block) > self._width * self._sums.size:
            self._width *= 2
            for totals in (self._sums, self._counts):
                totals[:SPECTRAL_MINIMUM], totals[SPECTRAL_MINIMUM:] = totals[0::2] + totals[1::2], 0
        while len(block):
            batch, filled = divmod(self.length, self._width)
            piece, block = block[: self._width - filled], block[self._width - filled :]
            self.length += len(piece)
            self._sums[batch] += piece.sum(dtype=np.float64)
            self._count(batch, piece)

    def _sizes(self) -> np.ndarray:
        return self._counts[:, -1]

    def _error(self, totals: np.ndarray, sizes: np.ndarray) -> tuple[float, int]:
        variance, degrees = spectral(totals[None, : self.length // self._width] / sizes[0])
        return math.sqrt(variance[0] * self._width / self.length), degrees


ESTIMATORS: dict[str, type[Replications | Spectral]] = {"replications": Replications, "spectral": Spectral}
