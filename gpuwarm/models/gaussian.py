"""The papers' artificial processes: independent Gaussian values whose mean and spread follow a schedule.

Time t counts from 1. `offset` is the papers' x or k, and `length` their l.
"""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from gpuwarm.compiler.kernel import Kernel
from gpuwarm.compiler.variates import circle, polynomial
from gpuwarm.core import checks
from gpuwarm.models.base import Model

LOG_20 = 2.995732273553991
"""With this length, `decay` is exp(-t)."""


@dataclass(frozen=True)
class Gaussian(Model):
    def __post_init__(self) -> None:
        for field in fields(self):
            least = 1e-12 if field.name in ("length", "period", "growth") else -1e12
            value = checks.number(field.name, getattr(self, field.name), minimum=least, maximum=1e12)
            checks.set_fields(self, **{field.name: value})

    def _mean(self, t: np.ndarray) -> Any:
        return 0.0

    def _spread(self, t: np.ndarray) -> Any:
        """What the noise is multiplied by. Its size is the standard deviation."""
        return 1.0

    def _schedule(self, t: np.ndarray) -> np.ndarray:
        """A row (mean, spread) for each time."""
        return np.stack(np.broadcast_arrays(self._mean(t), self._spread(t), t)[:2], axis=1)

    def init(self, replications: int, rng: Any) -> Any:
        return np.zeros((replications, 0))

    def step(self, nothing: Any, rng: Any) -> tuple[Any, Any]:
        mean, spread = rng._scheduled(2)
        return nothing, rng.standard_normal(len(nothing)) * spread + mean

    def _kernel(self, dtype: Any, measure: str | None = None) -> Kernel:
        homogeneous_from = 0 if isinstance(self, WhiteNoise) else None
        # All share one program, which is traced once.
        return Kernel.of(WhiteNoise()._program(dtype), schedule=self._schedule, homogeneous_from=homogeneous_from)


# The schedules avoid NumPy's exp and sin, whose last bit depends on the machine.
def decay(t: np.ndarray, length: float) -> np.ndarray:
    """exp(t ln(0.05) / length)."""
    halvings = np.minimum(t / length * 4.321928094887363, 1000)
    whole = np.rint(halvings)
    series = tuple(1 / math.factorial(power) for power in range(14, -1, -1))
    return np.ldexp(polynomial((whole - halvings) * 0.6931471805599453, series), -whole.astype(np.int32))


def wave(t: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """The cosine and sine of 2 pi t / period."""
    cosine, sine = circle(t % period / period)
    return -cosine, -sine


@dataclass(frozen=True)
class _Transient(Gaussian):
    offset: float = 10.0
    length: float = 100.0

    def _time_scale(self) -> float:
        return self.length

    def _ramp(self, t: np.ndarray) -> np.ndarray:
        """From 1 at t = 0 down to 0 at t = length."""
        return np.maximum(1 - t / self.length, 0)


@dataclass(frozen=True)
class WhiteNoise(Gaussian):
    name = "white-noise"


@dataclass(frozen=True)
class LinearMean(_Transient):
    """Bause and Eickhoff (2003), eq. 2."""

    name = "linear-mean"

    def _mean(self, t: np.ndarray) -> np.ndarray:
        return self.offset * self._ramp(t)


@dataclass(frozen=True)
class LinearVariance(_Transient):
    """Bause and Eickhoff (2003), eq. 4."""

    name = "linear-variance"

    def _spread(self, t: np.ndarray) -> np.ndarray:
        return 1 + (self.offset - 1) * self._ramp(t)


@dataclass(frozen=True)
class ExponentialMean(_Transient):
    """Bause and Eickhoff (2003), eq. 6."""

    name = "exponential-mean"

    def _mean(self, t: np.ndarray) -> np.ndarray:
        return self.offset * decay(t, self.length)


@dataclass(frozen=True)
class Periodic(Gaussian):
    """Bause and Eickhoff (2003), eq. 9."""

    name = "periodic"

    amplitude: float = 1.0
    period: float = 50.0

    def _mean(self, t: np.ndarray) -> np.ndarray:
        return self.amplitude * wave(t, self.period)[1]


@dataclass(frozen=True)
class Quadratic(_Transient):
    """Eickhoff, McNickle and Pawlikowski (2007), with the misprinted term read as k (t - l)^2 / l^2."""

    name = "quadratic"

    def _mean(self, t: np.ndarray) -> np.ndarray:
        return self.offset * self._ramp(t) * self._ramp(t)


@dataclass(frozen=True)
class Damped(_Transient):
    """Eickhoff, McNickle and Pawlikowski (2007), with the misprinted damping read as k exp(t ln(0.05) / l)."""

    name = "damped"

    length: float = 250.0
    period: float = 50.0

    def _mean(self, t: np.ndarray) -> np.ndarray:
        return self.offset * decay(t, self.length) * wave(t, self.period)[0]


@dataclass(frozen=True)
class GrowingVariance(Gaussian):
    """Eickhoff, McNickle and Pawlikowski (2007), section 4, with the c of the non-ergodic process."""

    name = "growing-variance"

    growth: float = 0.01

    def _spread(self, t: np.ndarray) -> np.ndarray:
        return self.growth * t


@dataclass(frozen=True)
class NonErgodic(GrowingVariance, LinearMean):
    """Bause and Eickhoff (2003), eq. 10."""

    name = "non-ergodic"
