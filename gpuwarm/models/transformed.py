"""Stationary Gaussian noise under an increasing transform that changes with time. The test bed makes these."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuwarm.compiler.kernel import Kernel
from gpuwarm.compiler.variates import minus_log
from gpuwarm.models.base import Model
from gpuwarm.models.gaussian import LOG_20, decay, wave


@dataclass(frozen=True)
class Profile:
    """The course of a transient, in operations that give the same bits on every machine."""

    kind: str
    scale: float
    """In observations."""
    form: float = 1.0
    """The period of ringing, the share of a plateau that its fall takes, or a power."""

    def at(self, t: np.ndarray) -> np.ndarray:
        if self.kind in ("ramp", "plateau"):
            return np.clip((1 - t / self.scale) / self.form, 0, 1)
        if self.kind == "power-law":
            return decay(-self.form * minus_log(1 + t / self.scale), LOG_20)
        if self.kind == "growing":
            return decay(self.form * minus_log(t / self.scale), LOG_20)
        envelope = decay(t, self.scale * LOG_20)
        return envelope * wave(t, self.form)[0] if self.kind == "ringing" else envelope


@dataclass(frozen=True)
class Transformed(Model):
    """With z the noise, y = centre + slope * z, and the observation is origin + unit * (y + tail * y^3).

    The slope has one value for negative z and one for positive z, and the tail likewise for y. In the steady state
    the centre is 0 and both slopes are 1.
    """

    aspect: str
    """What the transient changes: the level, the spread or the shape."""
    amplitude: float
    profile: Profile
    memory: float
    """The noise's autoregressive coefficient. It is 0 if there are several `weights`."""
    weights: tuple[float, ...]
    """Of the noise's moving average, from lag 0. Their squares add up to 1."""
    tails: tuple[float, float]
    unit: float
    origin: float

    def _schedule(self, t: np.ndarray) -> np.ndarray:
        """A row (centre, lower slope, upper slope) for each time."""
        size = self.amplitude * self.profile.at(t)
        stretch, ones = np.where(size < 0, 1 / (1 + np.abs(size)), 1 + size), np.ones(t.size)
        if self.aspect != "shape":
            return np.stack((size, ones, ones) if self.aspect == "level" else (0 * ones, stretch, stretch), axis=1)
        # One half is stretched and the other is squeezed, while y keeps its mean of 0 and its variance of 1.
        lower, upper = 1 / stretch, stretch
        mean = (upper - lower) / math.sqrt(2 * math.pi)
        deviation = np.sqrt((lower * lower + upper * upper) / 2 - mean * mean)
        return np.stack([-mean, lower, upper], axis=1) / deviation[:, None]

    def _observed(self, y: Any) -> Any:
        if any(self.tails):
            y = y + np.where(y < 0, *self.tails) * y * y * y
        return y * self.unit + self.origin

    def init(self, replications: int, rng: Any) -> Any:
        lags = 1 if self.memory else len(self.weights) - 1
        return [rng.standard_normal(replications) for _ in range(lags)] or [np.zeros(replications)]

    def step(self, past: Any, rng: Any) -> tuple[Any, Any]:
        shock = rng.standard_normal(len(past[0]))
        if self.memory:
            shock = self.memory * past[0] + math.sqrt(1 - self.memory * self.memory) * shock
        shocks = [shock, *past]
        noise = sum(weight * each for weight, each in zip(self.weights, shocks, strict=False))
        centre, lower, upper = rng._scheduled(3)
        slope = np.where(noise < 0, lower, upper) if self.aspect == "shape" else upper
        return shocks[:-1], self._observed(noise * slope + centre)

    def _kernel(self, dtype: Any, measure: str | None = None) -> Kernel:
        return Kernel.of(self._program(dtype), schedule=self._schedule, homogeneous_from=None if self.amplitude else 0)
