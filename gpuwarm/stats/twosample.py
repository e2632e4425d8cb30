"""The null distributions of the two-sample Kolmogorov-Smirnov and Anderson-Darling statistics."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal

import numpy as np


@dataclass(frozen=True)
class Test:
    """A two-sample test for samples of one size. It rejects when `Backend.statistics` reaches `critical`."""

    kind: Literal["ks", "ad", "own"]
    critical: float
    rejects: Callable[[np.ndarray, np.ndarray], np.ndarray] | None = None
    """The user's own test of pairs of sorted rows, which only the NumPy back end can make."""


@lru_cache(maxsize=16)
def _log_ratios(p: int) -> np.ndarray:
    """log C(2p, p - j) - log C(2p, p), for j from 0 to p."""
    j = np.arange(1, p + 1)
    return np.concatenate([[0], np.cumsum(np.log1p(-(2 * j - 1) / (p + j)))])


def ks_tail(p: int, count: int) -> float:
    """The exact chance of a distance of at least count / p between two continuous samples of p values.

    This is Gnedenko and Korolyuk's alternating sum.
    """
    if count <= 1:
        return 1.0
    terms = np.exp(_log_ratios(p)[count::count])
    return min(2 * float(terms[0::2].sum() - terms[1::2].sum()), 1.0)


_AD_RANGE = 0.03, 750.0
"""Below this the limiting tail is 1 to the last digit, and above it underflows."""


def _smirnov(log_x: np.ndarray) -> np.ndarray:
    """x plus the log of the limiting chance that the statistic exceeds x.

    The limit is a sum of chi-squared variables over j (j + 1). Smirnov's formula gives its tail as an
    alternating sum of integrals between those eigenvalues; each is a Gauss-Chebyshev rule here.
    """
    x, total = np.exp(log_x), np.zeros(len(log_x))
    for k in range(1, 27):
        nodes = 256 if k == 1 else 16
        angle = (np.arange(nodes) + 0.5) * np.pi / nodes
        root = 2 * k + 0.5 * np.cos(angle)
        y = root * root - 0.25
        weights = root * np.sin(angle) / (nodes * np.sqrt(y * np.cos(np.pi * root) / np.pi))
        total -= (-1) ** k * (np.exp(np.multiply.outer(x, 1 - y / 2)) * weights).sum(axis=1)
    return np.log(total)


@cache
def _smirnov_series() -> np.polynomial.Chebyshev:
    return np.polynomial.Chebyshev.interpolate(_smirnov, 80, np.log(_AD_RANGE))


def ad_tail(standardised: np.ndarray) -> np.ndarray:
    """The large-sample chance that the standardised statistic exceeds these values, to about ten digits."""
    x = np.clip(1 + standardised * math.sqrt(2 * (math.pi**2 - 9) / 3), *_AD_RANGE)
    return np.minimum(np.exp(_smirnov_series()(np.log(x)) - x), 1)


def ad_deviation(n: int, m: int) -> float:
    """The statistic's standard deviation under the null (Scholz and Stephens 1987, eq. 4, with k = 2)."""
    total, inverse_sizes = n + m, 1 / n + 1 / m
    tails = np.cumsum(1 / np.arange(total - 1, 1, -1))
    h, g = float(tails[-1]) + 1, float((tails / np.arange(2, total)).sum())
    a = 4 * g - 6 + (10 - 6 * g) * inverse_sizes
    b = 12 * g + 8 * h - 22 + (2 * g - 14 * h - 4) * inverse_sizes
    c = 36 * h + 4 + (2 * h - 6) * inverse_sizes
    return math.sqrt((((a * total + b) * total + c) * total + 24) / ((total - 1) * (total - 2) * (total - 3)))


@lru_cache(maxsize=64)
def at_level(kind: str, p: int, alpha: float) -> Test:
    """The test of two samples of p values that rejects at the level alpha."""
    if kind == "ks":
        low, high = 1, p + 1
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (low, middle) if ks_tail(p, middle) <= alpha * (1 + 1e-12) else (middle, high)
        return Test("ks", float(high * p))
    below, above = -1.3, 1000.0
    for _ in range(5):
        points = np.linspace(below, above, 512)
        first = max(int(np.argmax(ad_tail(points) <= alpha)), 1)
        below, above = points[first - 1 : first + 1].tolist()
    # Rounding hides the last bits, in which NumPy's exp differs between machines.
    return Test("ad", round(1 + above * ad_deviation(p, p), 8))
