"""Every customer's wait and response time in an M/M/1 queue, from any number of initial customers.

Let k customers be present at the start, and let the j-th to arrive find N. With a = rho / (1 + rho), and B(r, p)
the number of failures before the r-th success at chance p, the reflection principle gives

    P(N >= m) = P(B(j, a) < k + j - m) + rho^m P(B(k + j, 1 - a) < j - m),

so a late customer costs no more than an early one. The wait is N services long and the response N + 1. Either
passes x when it has more services than a Poisson process completes by x. Time is in mean services throughout.
"""

import math
from collections.abc import Iterator
from functools import cached_property

import numpy as np

from gpuwarm.models.queueing import Queue
from gpuwarm.stats.special import log_gamma
from gpuwarm.theory.law import MAX_TERMS, Law, spread_out

_BLOCK = 1 << 15
"""The terms worked on at once, few enough to stay in the cache."""
_MAX_SUMMED = 2000
"""A tail of up to this many terms is added up, which spares a study's score the import of SciPy."""


class Customers(Law):
    model: Queue

    def __init__(self, model: Queue) -> None:
        super().__init__(model)
        self.rho, self.initial, self.rate = model.rho, model.initial, model.service_rate
        self.own = int(model.output == "response")
        """Whether a customer's own service counts."""
        self.up, self.down = self.rho / (1 + self.rho), 1 / (1 + self.rho)
        self.settles = self.rho < 1
        if self.settles:
            self.cost = max(30 / (1 - self.rho), min(self.initial, 40 * math.sqrt(self.initial / self.rho)))

    def _tails(self, n: np.ndarray, low: int, high: int) -> np.ndarray:
        """P(N >= m) for low <= m <= high, a row for each observation."""
        if high - low > MAX_TERMS:
            raise self.too_slow()
        k, m, n = self.initial, np.arange(high, low - 1, -1), n[:, None].astype(float)
        j = np.maximum(n - k, 1)
        free = np.exp(_failures(j, self.up, k + j - 1 - high, m.size)).cumsum(axis=1)
        logs = _failures(k + j, self.down, j - 1 - high, m.size)
        if self.rho <= 1:
            reflected = np.exp(logs).cumsum(axis=1) * self.rho**m
        else:
            reflected = np.exp(np.logaddexp.accumulate(logs, axis=1) + m * math.log(self.rho))
        return np.where(n <= k, m < n, np.minimum(free + reflected, 1))[:, ::-1]

    def _reach(self, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The least and the most that N can be, but for a chance far below rounding."""
        j = np.maximum(n - self.initial, 0)
        centre, margin = n - 1 - j / self.rho, 9 * np.sqrt(j * self.down) / self.up
        from_empty = np.minimum(margin, -36 / math.log(self.rho)) if self.settles else margin
        high = np.minimum(np.maximum(centre + margin, from_empty) + 40, n - 1)
        return np.maximum(centre - margin - 40 / self.up * (j > 0), 0).astype(np.int64), high.astype(np.int64)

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

    def _found(self, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of N."""
        mean, variance = np.empty((2, n.size))
        for rows, low, tails in self._blocks(n):
            excess = tails[:, 1:].sum(axis=1)
            mean[rows] = low + excess
            variance[rows] = tails[:, 1:] @ (2.0 * np.arange(tails.shape[1] - 1) + 1) - excess**2
        return mean, np.maximum(variance, 0)

    def mean(self, n: np.ndarray) -> np.ndarray:
        return (self._found(n)[0] + self.own) / self.rate

    def variance(self, n: np.ndarray) -> np.ndarray:
        return (np.add(*self._found(n)) + self.own) / self.rate**2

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
        last = 26 / (1 - self.rho)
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
        steady, result = self.rho ** np.arange(shift, high + 1), np.empty(n.size)
        step = max(_BLOCK // high, 1)
        for start in range(0, n.size, step):
            block = n[start : start + step]
            tails = self._tails(block, shift, min(high, int(block.max())))
            gaps = np.tile(steady, (block.size, 1))
            gaps[:, : tails.shape[1]] -= tails
            curves = np.hstack([gaps[:, first : first + len(band)] @ band for first, band in self._grid])
            result[start : start + step] = _summit(np.abs(curves))
        return np.minimum(result, 1)

    def limit(self, measure: str) -> float:
        scale, busy = 1 / (self.rate * (1 - self.rho)), 1 if self.own else self.rho
        if measure.startswith("q"):
            return scale * max(math.log(busy / (1 - float(measure[1:]))), 0)
        return {"mean": busy * scale, "variance": busy * (2 - busy) * scale**2}[measure]

    def probes(self) -> np.ndarray:
        if not self.initial:
            return super().probes()  # From empty, each wait is stochastically longer than the one before.
        # By the last, the initial customers have drained with eight standard deviations to spare.
        drift, margin = 1 / self.rho - 1, 8 * math.sqrt(self.down) / self.up
        last = ((margin + math.sqrt(margin**2 + 4 * drift * self.initial)) / (2 * drift)) ** 2
        drained = self.initial / drift
        around = drained + np.linspace(-1, 1, 33) * margin * math.sqrt(drained) / drift
        arrivals = np.append(spread_out(last, 4), around[(around >= 1) & (around < last)].astype(np.int64))
        return np.union1d(spread_out(self.initial, 4), self.initial + arrivals)


def _failures(successes: np.ndarray, chance: float, first: np.ndarray, count: int) -> np.ndarray:
    """Negative binomial log probabilities of `count` numbers from `first`. The first one takes in all below it."""
    # What lies nine standard deviations below both `first` and the mean is lost in rounding.
    mean, deviation = successes * (1 - chance) / chance, np.sqrt(successes * (1 - chance)) / chance
    below = int(np.clip(first - np.minimum(first, mean) + 9 * deviation, 0, np.maximum(first, 0)).max())
    if below <= _MAX_SUMMED:
        logs = _masses(successes, chance, first - below, below + count)
        top = np.maximum(logs[:, : below + 1].max(axis=1, keepdims=True), -1e300)
        with np.errstate(divide="ignore"):
            logs[:, below, None] = top + np.log(np.exp(logs[:, : below + 1] - top).sum(axis=1, keepdims=True))
        return logs[:, below:]
    from scipy.special import betainc

    logs = _masses(successes, chance, first, count)
    with np.errstate(divide="ignore"):  # Where the sum underflows, its last term stands for it.
        lump = np.log(betainc(successes, np.maximum(first, 0) + 1, chance) * (first > 0))
    logs[:, :1] = np.maximum(lump, logs[:, :1])
    return logs


def _masses(successes: np.ndarray, chance: float, first: np.ndarray, count: int) -> np.ndarray:
    failures, least = first + np.arange(count), np.maximum(first, 0)
    logs = np.log((1 - chance) * (1 + (successes - 1) / np.maximum(failures, 1)))
    logs[failures <= 0] = 0
    logs[:, :1] = log_gamma(successes + least) - log_gamma(successes) - log_gamma(least + 1)
    logs[:, :1] += successes * math.log(chance) + least * math.log1p(-chance)
    logs = logs.cumsum(axis=1)
    logs[failures < 0] = -np.inf
    return logs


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
