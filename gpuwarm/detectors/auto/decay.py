"""Follows a transient beyond the point where it sinks into the noise, by fitting decay curves to it.

The curves are a + b exp(-(t / scale)^power), from an exponential decay to a step. Each has a posterior weight, from
weighted least squares on the cells' means, and a time at which it has faded. Their distribution is what is reported.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from gpuwarm.detectors.auto.evidence import Evidence
from gpuwarm.detectors.auto.rank_scores import Grid

_POWERS, _POWER_PRIOR = np.array([1, 2, 4, 16]), np.array([0.55, 0.15, 0.15, 0.15])
_SCALES = 56
"""The scales are evenly spaced in their logarithm, from half a cell to twice the run."""
_AMPLITUDE = 0.5
"""The prior standard deviation of b. The scores run from -1 to 1."""
ODDS_SEEN, ODDS_SECOND, ODDS_UNSEEN = 1.0, 3.0, 10.0
"""The prior odds against a decay: after a transient that was seen, after a first decay, and with none in sight."""
_REVERSAL = 0.1
"""The prior probability that a decay comes from the other side than the one on which the run starts."""
_FEW = 10
_FADED = 0.01, 0.05
"""The distance at which a decay has faded: the second up to _FEW replications, falling as 1 / sqrt(p) to the first."""


class Decay(NamedTuple):
    """The posterior distribution of the time at which the transient in one score has faded."""

    score: int
    ends: np.ndarray
    """In rising order."""
    chances: np.ndarray
    """Cumulative."""

    def quantile(self, level: float) -> float:
        return float(self.ends[self.chances.searchsorted(level)])

    @property
    def faded(self) -> float:
        """Where to cut: a little after the median, since an early cut costs more than a late one."""
        return self.quantile(0.6)


class _Curves(NamedTuple):
    shapes: np.ndarray
    """(curves, cells): each curve less its mean."""
    squares: np.ndarray
    scale: np.ndarray
    power: np.ndarray
    log_prior: np.ndarray


@lru_cache(maxsize=128)
def _curves(layout: Grid, first: int) -> _Curves:
    marks = layout.marks[first:] - layout.marks[first]
    widths, times = np.diff(marks), (marks[:-1] + marks[1:] - 1) / 2
    scale = np.tile(np.geomspace(widths[0] / 2, 2 * layout.n, _SCALES), _POWERS.size)
    power, prior = np.repeat(_POWERS, _SCALES), np.repeat(_POWER_PRIOR, _SCALES) / _SCALES
    # A plateau that ends in the later half is no decay. The later half has its own test for that.
    kept = (power == 1) | (layout.marks[first] + scale < layout.half)
    scale, power, prior = scale[kept], power[kept], prior[kept]
    shapes = np.exp(-np.minimum((times / scale[:, None]) ** power[:, None], 50))
    shapes -= (shapes @ widths / marks[-1])[:, None]
    return _Curves(shapes, shapes**2 @ widths, scale, power, np.log(prior))


@dataclass(frozen=True)
class Track:
    """One score along a run, to which decays are fitted."""

    grid: Grid
    score: int
    sums: np.ndarray
    """The mean score over the replications, summed over the samples before each mark."""
    long_run: float
    """The noise is taken as white, with this variance. That is right for slow curves, and cautious for brief ones."""
    replications: int
    seen: int
    """The index up to which a transient is known, or 0."""
    measures: int

    def fit(self, start: int, odds: float) -> Decay:
        """From about index `start` on, with these prior odds against there being any transient there."""
        layout, sums = self.grid, self.sums
        first = int(layout.marks.searchsorted(start)) // 3 * 3  # Fewer starting points make better use of the cache.
        curves, variance = _curves(layout, first), max(self.long_run, 1 / (layout.half * self.replications**2))
        products = np.einsum("ij,j->i", curves.shapes, sums[first + 1 :] - sums[first:-1])
        precision = curves.squares + variance / _AMPLITUDE**2
        log_odds = products**2 / (2 * variance * precision) - np.log(precision * (_AMPLITUDE**2 / variance)) / 2
        if self.seen:
            place, level = layout.marks.searchsorted(self.seen), (sums[-1] - sums[layout.middle])
            side = sums[place] / layout.marks[place] - level / (layout.n - layout.half)
            log_odds += np.where(side * products > 0, math.log(2 - 2 * _REVERSAL), math.log(2 * _REVERSAL))
        log_odds = np.append(log_odds + curves.log_prior, math.log(odds * self.measures))
        weights = np.exp(log_odds - log_odds.max())
        # A normal distribution that moves by a distance D moves the mean of the level score by D sqrt(2).
        faded = math.sqrt(2) * min(max(_FADED[1] * math.sqrt(_FEW / self.replications), _FADED[0]), _FADED[1])
        lasting = np.log(np.maximum(np.abs(products) / precision / faded, 1)) ** (1 / curves.power)
        ends = layout.marks[first] + np.append(curves.scale * lasting, 0)
        order = np.argsort(ends, kind="stable")
        return Decay(self.score, ends[order], np.cumsum(weights[order]) / weights.sum())


def remaining_decay(evidence: Evidence) -> Decay:
    """The slowest of the decays in the level, in the spread, and in the level once those are over."""
    scores, (end, score, *_) = evidence.scores, evidence.transient
    level, spread = (
        Track(
            scores.grid, k, scores.totals[:, k], evidence.noise.long_run[k], scores.replications, end, evidence.measures
        )
        for k in (0, 1)
    )
    # The more replications there are, the less likely is a decay that matters and that the windows did not show.
    doubt = max(scores.replications / _FEW, 1) ** 2
    if not end:
        return level.fit(0, doubt * ODDS_UNSEEN)
    # The skew and the tails move only while the level or the spread is far off, and so they fade sooner.
    decays = [track.fit(end // 2, ODDS_SEEN) for track in ((level, spread) if score else (level,))]
    start = max(end, *(decay.quantile(0.5) for decay in decays))
    if start < evidence.n / 4:
        second = level.fit(int(start), doubt * ODDS_SECOND)
        decays += [second] if second.faded > start else []
    return max(decays, key=lambda decay: decay.faded)
