"""The k-sample Anderson-Darling test of Scholz and Stephens (1987), in its midrank form, for samples of one size."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

import numpy as np

_SLABS, _MIN_SLAB = 32, 1 << 14
"""Pooled values are taken in up to this many ranges of at least this many values, which bounds the workspace."""


class _Slab(NamedTuple):
    """The values in one range, row by row. Equal values in a row make one entry."""

    row_starts: np.ndarray
    """Each row's first entry."""
    ranks: np.ndarray
    """Each entry's place among the range's distinct values, of which there are `distinct`."""
    distinct: int
    counts: np.ndarray
    gains: np.ndarray
    """What an entry adds to the square of its row's count."""
    excess: np.ndarray
    """The square of that count less the square of the entry's midrank in its row."""

    def sums(self, weights: np.ndarray, rows: range) -> np.ndarray:
        """For each distinct value, over its entries in these rows."""
        entries = slice(self.row_starts[rows.start], self.row_starts[rows.stop])
        return np.bincount(self.ranks[entries], weights[entries], self.distinct)


class Pool:
    """Sorted rows of p values, ranked together once. The statistic of any consecutive rows then takes linear time."""

    def __init__(self, samples: np.ndarray) -> None:
        k, self.p = samples.shape
        edges = np.unique(np.sort(samples, axis=None)[:: max(samples.size // _SLABS, _MIN_SLAB)])
        changes = np.ones((k, self.p + 1), bool)
        changes[:, 1:-1] = samples[:, 1:] != samples[:, :-1]
        self._slabs = []
        for low, high in pairwise([*edges, np.inf]):
            inside = (low <= samples) & (samples < high)
            firsts, lasts = np.flatnonzero(inside & changes[:, :-1]), np.flatnonzero(inside & changes[:, 1:])
            values, ranks = np.unique(samples.ravel()[firsts], return_inverse=True)
            counts, after = lasts - firsts + 1.0, lasts % self.p + 1.0
            gains, excess = counts * (2 * after - counts), counts * (after - counts / 4)
            row_starts = firsts.searchsorted(np.arange(k + 1) * self.p)
            self._slabs.append(_Slab(row_starts, ranks, len(values), counts, gains, excess))

    def terms(self, rows: range, outer: range) -> Iterator[float]:
        """Parts, none negative, that add up to the statistic of these k rows when `outer` is the same rows.

        Let a value occur l times, with b values below it and a above, and let M_i be its midrank in row i. The
        statistic is (k p - 1) / p times the sum of l sum_i (M_i - mean M)^2 / (a b + (a + b) l / 4). The denominator
        is counted in `outer`. It and the numerator both grow with the rows, so more rows there give a lower bound
        for every set of rows between the two.
        """
        k, size = len(rows), len(outer) * self.p
        counts = squares = outer_counts = np.zeros(1)
        for slab in self._slabs:
            tied = slab.sums(slab.counts, rows)
            counts, squares = counts[-1] + tied.cumsum(), squares[-1] + slab.sums(slab.gains, rows).cumsum()
            spread = squares - slab.sums(slab.excess, rows) - (counts - tied / 2) ** 2 / k
            outer_tied = tied if outer == rows else slab.sums(slab.counts, outer)
            outer_counts = counts if outer == rows else outer_counts[-1] + outer_tied.cumsum()
            weights = (size - outer_counts) * (outer_counts - outer_tied) + (size - outer_tied) * outer_tied / 4
            # A weight is 0 only where the numerator is.
            yield float((tied * spread / np.maximum(weights, 0.25)).sum()) * (k * self.p - 1) / self.p


def deviation(k: int, p: int) -> float:
    """The statistic's standard deviation under the null: their equation 4, with its sums h and g in closed form."""
    from scipy.special import digamma, zeta

    total, inverse_sizes = k * p, k / p
    h = digamma(total) + np.euler_gamma
    g = math.pi**2 / 6 - zeta(2, total) - 2 * h / total
    a = (4 * g - 6) * (k - 1) + (10 - 6 * g) * inverse_sizes
    b = (2 * g - 4) * k**2 + 8 * h * k + (2 * g - 14 * h - 4) * inverse_sizes - 8 * h + 4 * g - 6
    c = (6 * h + 2 * g - 2) * k**2 + (4 * h - 4 * g + 6) * k + (2 * h - 6) * inverse_sizes + 4 * h
    d = (2 * h + 6) * k**2 - 4 * h * k
    return math.sqrt((((a * total + b) * total + c) * total + d) / ((total - 1) * (total - 2) * (total - 3)))


def critical_value(k: int, p: int, alpha: float) -> float:
    """The statistic from which k samples of p values differ at the level alpha.

    The limit is a sum over j of chi-squared variables of k - 1 degrees of freedom, each over j (j + 1). One chi-squared
    variable with the same three cumulants stands in for it.
    """
    from scipy.special import chdtri

    degrees = (k - 1) * (math.pi**2 / 3 - 3) ** 3 / (10 - math.pi**2) ** 2
    standardised = (chdtri(degrees, alpha) - degrees) / math.sqrt(2 * degrees)
    return float(k - 1 + standardised * deviation(k, p))
