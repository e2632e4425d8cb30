"""Follows a transient beyond the point where it sinks into the noise, by fitting decay curves to it.

The curves are a + b exp(-(t / scale)^power), from an exponential decay to a step. Each has a posterior weight, from
weighted least squares on the cells' means, and a time at which it has faded. Their distribution is what is reported.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuwarm.detectors.auto.noise import Noise
from gpuwarm.detectors.auto.rank_scores import Grid, Scores

_POWERS, _POWER_PRIOR = np.array([1, 2, 4, 16]), np.array([0.55, 0.15, 0.15, 0.15])
_SCALES = 56
"""The scales are evenly spaced in their logarithm, from half a cell to twice the run."""
_AMPLITUDE = 0.5
"""The prior standard deviation of b. The scores run from -1 to 1."""
STEP_POWER = 16


class Decay(NamedTuple):
    """The posterior distribution of the time at which the transient has faded."""

    ends: np.ndarray
    """In rising order."""
    chances: np.ndarray
    """Cumulative."""
    scale: float
    power: int
    """These two describe the likeliest curve. Its scale is counted from the start of the run."""

    def quantile(self, level: float) -> float:
        return float(self.ends[self.chances.searchsorted(level)])


class _Curves(NamedTuple):
    weighted: np.ndarray
    """(curves, cells): each curve less its mean."""
    squares: np.ndarray
    scale: np.ndarray
    power: np.ndarray
    log_prior: np.ndarray


@lru_cache(maxsize=64)
def _curves(layout: Grid, first: int) -> _Curves:
    marks = layout.marks[first:] - layout.marks[first]
    widths, times = np.diff(marks), (marks[:-1] + marks[1:] - 1) / 2
    scale = np.tile(np.geomspace(widths[0] / 2, 2 * layout.n, _SCALES), _POWERS.size)
    power = np.repeat(_POWERS, _SCALES)
    shapes = np.exp(-np.minimum((times / scale[:, None]) ** power[:, None], 50))
    shapes -= (shapes @ widths / marks[-1])[:, None]
    log_prior = np.log(np.repeat(_POWER_PRIOR, _SCALES) / _SCALES)
    return _Curves(shapes, shapes**2 @ widths, scale, power, log_prior)


def fit_decay(scores: Scores, noise: Noise, score: int, start: int, faded: float, odds: float) -> Decay:
    """Fit one score from about index `start` on. It has faded once it is within `faded` of its limit.

    `odds` is the prior against there being any transient after `start`. The noise is taken to be white, with the
    long-run variance. That is right for slow curves, and cautious for those briefer than the autocorrelation time.
    """
    layout = scores.grid
    first = int(layout.marks.searchsorted(start)) // 3 * 3  # Fewer starting points make better use of the cache.
    curves, totals = _curves(layout, first), np.diff(scores.sums[first:, score].mean(axis=1))
    variance = max(noise.long_run[score], 1 / (layout.half * scores.replications**2))
    products, precision = np.einsum("ij,j->i", curves.weighted, totals), curves.squares + variance / _AMPLITUDE**2
    log_odds = products**2 / (2 * variance * precision) - np.log(precision * _AMPLITUDE**2 / variance) / 2
    log_odds = np.append(log_odds + curves.log_prior, math.log(odds))
    weights, best = np.exp(log_odds - log_odds.max()), int(log_odds[:-1].argmax())
    lasting = np.log(np.maximum(np.abs(products) / precision / faded, 1)) ** (1 / curves.power)
    ends = layout.marks[first] + np.append(curves.scale * lasting, 0)
    order = np.argsort(ends, kind="stable")
    scale = layout.marks[first] + curves.scale[best]
    return Decay(ends[order], np.cumsum(weights[order]) / weights.sum(), float(scale), int(curves.power[best]))
