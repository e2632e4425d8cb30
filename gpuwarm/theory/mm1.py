"""Every customer's wait and response time in an M/M/1 queue, from any number of initial customers.

Let k customers be present at the start, and let the j-th to arrive find N. With a = rho / (1 + rho), and B(r, p)
the number of failures before the r-th success at chance p, the reflection principle gives

    P(N >= m) = P(B(j, a) < k + j - m) + rho^m P(B(k + j, 1 - a) < j - m),

so a late customer costs no more than an early one. The wait is N services long and the response N + 1.
"""

import math

import numpy as np

from gpuwarm.models.queueing import Station
from gpuwarm.stats.special import log_gamma
from gpuwarm.theory.law import MAX_TERMS, spread_out
from gpuwarm.theory.phases import ErlangMixture

_MAX_SUMMED = 2000
"""A tail of up to this many terms is added up, which spares a study's score the import of SciPy."""


class Customers(ErlangMixture):
    model: Station

    def __init__(self, model: Station) -> None:
        super().__init__(model)
        self.rho, self.initial, self.rate = model.rho, model.initial, model.service_rate
        self.own = int(model.output == "response")
        """Whether a customer's own service counts."""
        self.up, self.down = self.rho / (1 + self.rho), 1 / (1 + self.rho)
        self.settles = self.rho < 1
        if self.settles:
            self._decay_time = 1 / (1 - self.rho)
            self.cost = max(30 / (1 - self.rho), min(self.initial, 40 * math.sqrt(self.initial / self.rho)))

    def _tails(self, n: np.ndarray, low: int, high: int) -> np.ndarray:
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
        j = np.maximum(n - self.initial, 0)
        centre, margin = n - 1 - j / self.rho, 9 * np.sqrt(j * self.down) / self.up
        from_empty = np.minimum(margin, -36 / math.log(self.rho)) if self.settles else margin
        high = np.minimum(np.maximum(centre + margin, from_empty) + 40, n - 1)
        return np.maximum(centre - margin - 40 / self.up * (j > 0), 0).astype(np.int64), high.astype(np.int64)

    def _most(self, n: np.ndarray) -> int:
        return int(n.max())

    def _steady_tails(self, m: np.ndarray) -> np.ndarray:
        return self.rho**m

    def exceedance(self, x: float) -> float:
        busy = 1 if self.own else self.rho
        return 1.0 if x < 0 else busy * math.exp(-x * self.rate * (1 - self.rho))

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
