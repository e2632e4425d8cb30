"""Gaussian noise under an increasing transform. The cubic tails keep all distances, so those are found before them."""

import math

import numpy as np

from gpuwarm.models.base import Model
from gpuwarm.models.transformed import Transformed
from gpuwarm.stats.special import normal_cdf, normal_quantile
from gpuwarm.theory.gaussian import crossings
from gpuwarm.theory.law import Law, spread_out

_STEADY = np.array([[0.0, 1.0, 1.0]])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(40)
_REACH = 10
"""The noise beyond 10 standard deviations adds nothing to a moment."""


def _bent(rows: np.ndarray, z: np.ndarray) -> np.ndarray:
    """The y of noise z, under each row of the schedule."""
    return rows[:, :1] + np.where(z < 0, rows[:, 1:2], rows[:, 2:]) * z


def _unbent(rows: np.ndarray, y: np.ndarray) -> np.ndarray:
    return (y - rows[:, :1]) / np.where(y < rows[:, :1], rows[:, 1:2], rows[:, 2:])


def _distance(rows: np.ndarray) -> np.ndarray:
    """The largest gap from the steady state lies at the bend, or where a half's density crosses the steady one."""
    centre, slopes = rows[:, 0], rows.T[2:] if np.array_equal(rows[:, 1], rows[:, 2]) else rows.T[1:]
    points = np.vstack([centre, *(centre + slope * crossings(centre, slope) for slope in slopes)])
    y = np.nan_to_num(points.T, posinf=0, neginf=0)
    return np.abs(normal_cdf(_unbent(rows, y)) - normal_cdf(y)).max(axis=1)


class TransformedNoise(Law):
    def __init__(self, model: Model, process: Transformed) -> None:
        super().__init__(model)
        self.process, self.settles = process, process.profile.kind != "growing"

    def _rows(self, n: np.ndarray) -> np.ndarray:
        return self.process._schedule(n.astype(float))

    def _statistic(self, measure: str, rows: np.ndarray) -> np.ndarray:
        process = self.process
        if measure.startswith("q"):
            return process._observed(_bent(rows, np.array(normal_quantile(float(measure[1:])))))[:, 0]
        # The observation is a polynomial in z between the points where z and y change sign.
        bend = _unbent(rows, np.zeros(1)).clip(-_REACH, _REACH)
        edges = np.sort(np.hstack([bend, np.tile([-_REACH, 0, _REACH], (len(rows), 1))]))[:, :, None]
        half = np.diff(edges, axis=1) / 2
        z = (edges[:, :-1] + half * (1 + _NODES)).reshape(len(rows), 3 * _NODES.size)
        weights = (half * _WEIGHTS).reshape(z.shape) * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
        values = process._observed(_bent(rows, z)) - process.origin
        mean = (weights * values).sum(axis=1)
        if measure == "mean":  # Symmetric noise must not be left with a rounding error for its mean.
            return process.origin + np.where(np.abs(mean) < 1e-13 * process.unit, 0, mean)
        return (weights * (values - mean[:, None]) ** 2).sum(axis=1)

    def _noise_at(self, x: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """The z that gives each x. The cubic has one real root, here in its hyperbolic form."""
        cubic = (x - self.process.origin) / self.process.unit
        root = np.sqrt(3 * np.maximum(np.where(cubic < 0, *self.process.tails), 1e-100))
        return _unbent(rows, 2 / root * np.sinh(np.arcsinh(1.5 * root * cubic) / 3))

    def _statistic_at(self, measure: str, n: np.ndarray) -> np.ndarray:
        return self._statistic(measure, self._rows(n))

    def cdf(self, x: np.ndarray, n: np.ndarray) -> np.ndarray:
        return normal_cdf(self._noise_at(x, self._rows(n)))

    def distance(self, n: np.ndarray) -> np.ndarray:
        rows, result = self._rows(n), np.zeros(n.size)
        if (moved := np.abs(rows - _STEADY).max(axis=1) > 1e-13).any():
            result[moved] = _distance(rows[moved])
        return result

    def limit(self, measure: str) -> float:
        return float(self._statistic(measure, _STEADY)[0])

    def exceedance(self, x: float) -> float:
        return normal_cdf(-self._noise_at(np.array([x]), _STEADY)).item()

    def probes(self) -> np.ndarray:
        """Ringing is followed until it has fallen by e^-30. Under other profiles deviations are smooth."""
        profile = self.process.profile
        if profile.kind == "ringing":
            return np.arange(1, int(30 * profile.scale) + 2)
        return np.union1d(spread_out(2.0**40, 8), np.linspace(1, 1 + profile.scale, 512).astype(np.int64))
