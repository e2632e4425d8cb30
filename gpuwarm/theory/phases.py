"""Times that are a random number of exponential phases, such as waits in a queue with exponential services.

Such a time passes x when it has more phases than a Poisson process completes by x.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gpuwarm.stats.special import log_gamma
from gpuwarm.theory.law import MAX_TERMS, Law

_BLOCK = 1 << 15
"""The terms worked on at once, few enough to stay in the cache."""


class ErlangMixture(Law):
    """An observation lasts N + `own` phases. A subclass gives the distribution of N."""

    rate: float
    """Of a phase. Private methods measure time in mean phases."""
    own = 0
    _decay_time: float
    """The time over which the steady state's tail falls by a factor of e."""

    def _tails(self, n: np.ndarray, low: int, high: int) -> np.ndarray:
        """P(N >= m) for low <= m <= high, a row for each observation."""
        raise NotImplementedError

    def _steady_tails(self, m: np.ndarray) -> np.ndarray:
        """P(N >= m) in the steady state, for consecutive m."""
        raise NotImplementedError

    def _reach(self, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that N can be, but for a chance far below rounding."""
        raise NotImplementedError

    def _most(self, n: np.ndarray) -> int:
        """A number that N passes at none of these observations."""
        return int(self._reach(n)[1].max()) + 1

    def _blocks(self, n: np.ndarray) -> Iterator[tuple[np.ndarray, int, np.ndarray]]:
        """Positions in `n`, an m up to which their P(N >= m) is 1, and their tails from there on."""
        (lows, highs), pending = self._reach(n), [np.argsort(n)] if n.size else []
        while pending:
            rows = pending.pop()
            low, high = int(lows[rows].min()), int(highs[rows].max())
            if rows.size > 1 and rows.size * (high - low) > _BLOCK:
                pending += np.array_split(rows, 2)
            else:
                yield rows, low, self._tails(n[rows], low, high)

    def _moments(self, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of N."""
        mean, variance = np.empty((2, n.size))
        for rows, low, tails in self._blocks(n):
            excess = tails[:, 1:].sum(axis=1)
            mean[rows] = low + excess
            variance[rows] = tails[:, 1:] @ (2.0 * np.arange(tails.shape[1] - 1) + 1) - excess**2
        return mean, np.maximum(variance, 0)

    def mean(self, n: np.ndarray) -> np.ndarray:
        return (self._moments(n)[0] + self.own) / self.rate

    def variance(self, n: np.ndarray) -> np.ndarray:
        return (np.add(*self._moments(n)) + self.own) / self.rate**2

    def _survival(self, low: int, tails: np.ndarray, x: float) -> np.ndarray:
        """Each row's chance of passing x. It is certain while fewer than `first` services are done."""
        from scipy.special import pdtr

        first = low + self.own
        start, stop = _poisson_reach(x)
        done = np.arange(max(start, first), min(stop, first + tails.shape[1] - 1))
        return (pdtr(first - 1, x) if first else 0) + tails[:, done - first + 1] @ _poisson(done, x)

    def cdf(self, x: np.ndarray, n: np.ndarray) -> np.ndarray:
        result = np.zeros((n.size, x.size))
        for rows, low, tails in self._blocks(n):
            for column in np.flatnonzero(x >= 0):
                result[rows, column] = 1 - self._survival(low, tails, min(x[column] * self.rate, 1e15))
        return result.clip(0, 1)

    def quantile(self, level: float, n: np.ndarray) -> np.ndarray:
        from scipy.optimize import brentq

        def excess(x: float, low: int, row: np.ndarray) -> float:
            return self._survival(low, row[None], x)[0] - (1 - level)

        result = np.zeros(n.size)
        for rows, low, tails in self._blocks(n):
            for position, row in zip(rows, tails, strict=True):
                if excess(0, low, row) > 0:
                    result[position] = brentq(excess, 0, 2 * (low + row.size) + 100, (low, row), xtol=1e-13)
        return result / self.rate

    @cached_property
    def _grid(self) -> list[tuple[int, np.ndarray]]:
        """Times that span the steady state, as bands of Poisson weights with the count at which each begins."""
        last = 26 * self._decay_time
        if 8 * last > MAX_TERMS:
            raise self.too_slow()
        bands = []
        for x in np.expm1(np.linspace(0, math.log1p(last), 512)).reshape(16, -1):
            done = np.arange(_poisson_reach(x[0])[0], _poisson_reach(x[-1])[1])
            bands.append((int(done[0]), _poisson(done[:, None], x)))
        return bands

    def distance(self, n: np.ndarray) -> np.ndarray:
        shift = 1 - self.own
        high = self._grid[-1][0] + len(self._grid[-1][1])
        steady, result = self._steady_tails(np.arange(shift, high + 1)), np.empty(n.size)
        step = max(_BLOCK // high, 1)
        for start in range(0, n.size, step):
            block = n[start : start + step]
            tails = self._tails(block, shift, min(high, self._most(block)))
            gaps = np.tile(steady, (block.size, 1))
            gaps[:, : tails.shape[1]] -= tails
            curves = np.hstack([gaps[:, first : first + len(band)] @ band for first, band in self._grid])
            result[start : start + step] = _summit(np.abs(curves))
        return np.minimum(result, 1)


def _poisson_reach(mean: float) -> tuple[int, int]:
    return max(int(mean - 8 * math.sqrt(mean)), 0), int(mean + 8 * math.sqrt(mean)) + 25


def _poisson(count: np.ndarray, mean: np.ndarray | float) -> np.ndarray:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.exp(np.where(count > 0, count * np.log(mean), 0) - mean - log_gamma(count + 1))


def _summit(curves: np.ndarray) -> np.ndarray:
    """Each smooth row's maximum, from a parabola through the three points around its highest."""
    best = curves.argmax(axis=1)
    left, top, right = np.take_along_axis(curves, best.clip(1, curves.shape[1] - 2)[:, None] + [-1, 0, 1], axis=1).T
    rise = (right - left) ** 2 / (8 * np.maximum(2 * top - left - right, 1e-300))
    return np.where(top == curves.max(axis=1), top + rise, curves.max(axis=1))
