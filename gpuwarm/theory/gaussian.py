"""The processes that are Gaussian at every observation: the artificial ones, and ARMA."""

import math
from functools import cached_property
from typing import Any

import numpy as np

from gpuwarm.models import gaussian
from gpuwarm.models.arma import ARMA
from gpuwarm.stats.special import normal_cdf, normal_quantile
from gpuwarm.theory.law import MAX_TERMS, Law, NoTheory, spread_out

_MAX_STEPS = 1 << 20


def crossings(mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Two rows of z = (x - mean) / spread at which the densities of N(mean, spread^2) and N(0, 1) cross, if finite."""
    # They cross where (spread^2 - 1) z^2 + 2 mean spread z + mean^2 = 2 ln(spread).
    square, log = spread**2 - 1, np.log(spread)
    root = mean * spread + np.copysign(np.sqrt(mean**2 + 2 * square * log), mean)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.stack([(2 * log - mean**2) / root, -root / square])


def normal_distance(mean: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """The Kolmogorov distance of N(mean, spread^2) from N(0, 1). It is reached where the densities cross."""
    mean, spread = np.abs(mean), np.maximum(spread, 1e-100)
    z = crossings(mean, spread)
    with np.errstate(invalid="ignore"):
        return np.nan_to_num(np.abs(normal_cdf(z) - normal_cdf(mean + spread * z))).max(axis=0)


def _statistic(measure: str, mean: Any, spread: Any) -> Any:
    if measure.startswith("q"):
        return mean + spread * normal_quantile(float(measure[1:]))
    return mean if measure == "mean" else spread**2


class Normal(Law):
    def moments(self, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The means and the standard deviations."""
        raise NotImplementedError

    def steady(self) -> tuple[float, float]:
        return 0.0, 1.0

    def _statistic_at(self, measure: str, n: np.ndarray) -> np.ndarray:
        return _statistic(measure, *self.moments(n))

    def cdf(self, x: np.ndarray, n: np.ndarray) -> np.ndarray:
        mean, spread = (column[:, None] for column in self.moments(n))
        return np.where(spread > 0, normal_cdf((x - mean) / np.maximum(spread, 1e-100)), x >= mean)

    def distance(self, n: np.ndarray) -> np.ndarray:
        (mean, spread), (centre, scale) = self.moments(n), self.steady()
        return normal_distance((mean - centre) / scale, spread / scale)

    def limit(self, measure: str) -> float:
        return _statistic(measure, *self.steady())

    def exceedance(self, x: float) -> float:
        mean, spread = self.steady()
        return float(normal_cdf((mean - x) / spread))


class Scheduled(Normal):
    model: gaussian.Gaussian

    def __init__(self, model: gaussian.Gaussian) -> None:
        super().__init__(model)
        if isinstance(model, gaussian.Periodic):
            # Whole times can fall on every zero of the sine.
            self.settles = model.amplitude == 0 or (2 / model.period).is_integer()
        else:
            self.settles = not isinstance(model, gaussian.GrowingVariance)

    def moments(self, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, spread = self.model._schedule(n.astype(float)).T
        return mean, np.abs(spread)

    def probes(self) -> np.ndarray:
        model = self.model
        if isinstance(model, gaussian.Damped):
            last = model.length * math.log(max(abs(model.offset), 1) * 1e12) / math.log(20)
            if last > MAX_TERMS:
                raise self.too_slow()
            return np.arange(1, int(last) + 2)
        if isinstance(model, gaussian.LinearVariance) and model.offset < 0:
            # The spread passes through 0 before the end of the ramp.
            steps = spread_out(model.length + 1, 16)
            return np.union1d(steps, steps[-1] + 1 - steps)
        return super().probes()


class Autoregressive(Normal):
    model: ARMA

    def __init__(self, model: ARMA) -> None:
        super().__init__(model)
        self.ar, self.ma = np.array([1, *(-a for a in model.ar)]), np.array([1, *model.ma])
        roots = np.roots(self.ar)
        lasting = roots[np.abs(roots) >= 1 - 1e-12]
        self.settles = not lasting.size and math.fsum(self.ar) > 0
        if lasting.size and np.abs(np.polyval(self.ma, lasting)).max() < 1e-9:
            self.remedy = "cancel the factor that ar and ma share"
            raise self.lacks("steady state")
        if self.settles:
            self.setup = 40 / (1 - np.abs(roots).max(initial=0)) + 4 * (self.ar.size + self.ma.size)

    def _paths(self, length: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean less its limit (if it has one) and the variance, of the first `length` observations."""
        if length > _MAX_STEPS:
            raise self.too_slow()
        model, lags = self.model, len(self.model.ar)
        # One column follows the mean, and the other the effect of one shock. Doubling the length at a stroke would
        # be quicker, but loses every digit where roots are repeated.
        paths = np.zeros((lags + length + self.ma.size, 2))
        paths[:lags, 0] = np.subtract(model.start, self._centre)[:lags]
        paths[lags:, 0] = 0 if self.settles else model.constant
        paths[lags : lags + self.ma.size, 1] = self.ma
        weights = np.array(model.ar[::-1])
        with np.errstate(all="ignore"):
            for t in range(length):
                paths[lags + t] += weights @ paths[t : lags + t]
            mean, effect = paths[lags : lags + length].T
            variance = np.cumsum(effect**2)
        if not (finite := np.isfinite(mean) & np.isfinite(variance)).all():
            raise NoTheory.of("exact_result_overflows", model=str(model), observation=finite.argmin() + 1)
        return mean, variance

    @property
    def _centre(self) -> float:
        return self.model.constant / math.fsum(self.ar) if self.settles else 0.0

    @cached_property
    def _transient(self) -> tuple[np.ndarray, np.ndarray]:
        """The paths, for as long as they differ from their limits."""
        length = int(self.setup)
        while True:
            mean, variance = self._paths(length)
            late = slice(7 * length // 8, None)
            if np.abs(mean[late]).max() < 1e-11 and np.ptp(variance[late]) < 1e-13 * variance[-1]:
                return mean, variance
            length *= 2

    def moments(self, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        mean, variance = self._transient if self.settles else self._paths(int(n.max(initial=1)))
        rows = np.minimum(n, mean.size) - 1
        return mean[rows] + self._centre, np.sqrt(variance[rows])

    def steady(self) -> tuple[float, float]:
        return self._centre, math.sqrt(self._transient[1][-1])

    def limit(self, measure: str) -> float:
        return self._centre if measure == "mean" else super().limit(measure)

    def probes(self) -> np.ndarray:
        return np.arange(1, self._transient[0].size + 1)
