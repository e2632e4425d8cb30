"""The k-sample Anderson-Darling test of Scholz and Stephens (1987), in its midrank form, for samples of one size."""

import math
from collections.abc import Iterator
from itertools import pairwise

import numpy as np

_SLABS, _MIN_SLAB = 16, 1 << 14
"""The pooled values are taken in this many ranges, of at least this many values, which bounds the workspace."""


def terms(samples: np.ndarray, pool: np.ndarray) -> Iterator[float]:
    """Parts, none negative, that add up to the statistic of k sorted rows of p values when `pool` is those rows.

    Let a distinct value occur l times, with b values below it and a above, and let M_i be its midrank in row i. The
    statistic is (k p - 1) / p times the sum of l sum_i (M_i - mean M)^2 / (a b + (a + b) l / 4). The denominator is
    counted in `pool`. Numerator and denominator both grow as rows are added, so a pool with more rows gives a lower
    bound for every set of rows between the two.
    """
    (k, p), pooled = samples.shape, np.sort(pool, axis=None)
    changes = np.ones((k, p + 1), bool)
    changes[:, 1:-1] = samples[:, 1:] != samples[:, :-1]
    ranks_below = squares_below = 0
    for low, high in pairwise([*np.unique(pooled[:: max(pooled.size // _SLABS, _MIN_SLAB)]), np.inf]):
        inside = (low <= samples) & (samples < high)
        # A stretch of equal values in a row takes its count from `before` to `after`.
        starts, ends = np.flatnonzero(inside & changes[:, :-1]), np.flatnonzero(inside & changes[:, 1:])
        if not starts.size:
            continue
        order = np.argsort(samples.ravel()[starts])
        values, before, after = samples.ravel()[starts[order]], starts[order] % p, ends[order] % p + 1
        distinct = np.flatnonzero(np.append(True, values[1:] != values[:-1]))
        tied, gains, own_ties = (
            np.add.reduceat(x, distinct) for x in (after - before, after**2 - before**2, (after - before) ** 2)
        )
        ranks, squares = ranks_below + np.cumsum(tied), squares_below + np.cumsum(gains)
        ranks_below, squares_below = ranks[-1], squares[-1]
        spread = squares - gains / 2 - own_ties / 4 - (ranks - tied / 2) ** 2 / k
        below, up_to = (pooled.searchsorted(values[distinct], side).astype(float) for side in ("left", "right"))
        above = pooled.size - up_to
        weights = above * below + (above + below) * (up_to - below) / 4  # It is 0 only if all values are equal.
        yield float((tied * spread / np.maximum(weights, 0.25)).sum()) * (k * p - 1) / p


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
