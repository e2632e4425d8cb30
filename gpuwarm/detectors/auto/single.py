"""The verdict on a single run: MSER-5's cut, if what it leaves passes for steady. It is all done on the host."""

import math
from dataclasses import replace

import numpy as np

from gpuwarm.core.statuses import FOUND
from gpuwarm.detectors.auto import mixing, wander
from gpuwarm.detectors.auto.finding import COARSE, LITTLE_DATA, Finding, periodic, too_short, unsteady, wander_warning
from gpuwarm.detectors.auto.outliers import FALSE_ALARMS
from gpuwarm.detectors.auto.rank_scores import RECENT, SCORES, Bins, reference_indices
from gpuwarm.detectors.series.mser5 import MSER5
from gpuwarm.engine.job import Job
from gpuwarm.sources.data import DataSource
from gpuwarm.stats.periods import find_cycle

_SHORTEST = 50
_LATEST = 0.4
"""The share of the run that may be deleted."""
_CLEAR_FALL = 0.7
"""Deleting batches of steady output hardly ever lowers MSER's statistic to this share of itself."""
_TREND = 0.5
"""A straight line that explains this share of the batches' variance is a trend, however they are correlated."""


def judge_single(job: Job, values: np.ndarray) -> Finding:
    n = values.size
    if finding := _noiseless(values):
        return finding
    if n < _SHORTEST:
        return too_short(f"a single run needs at least {_SHORTEST} observations", 2 * _SHORTEST)
    source = DataSource(values[None])
    rule = MSER5().run(replace(job, source=source, experiments=np.zeros(1, np.uint32), progress=lambda _: None))
    finding = _confirm(values, int(rule.truncation_point[0]), job.measures)
    finding.curve, finding.method = rule.curve, "mser5"
    return finding


class _Batches:
    """The level and spread scores of what a cut leaves, in batches."""

    def __init__(self, values: np.ndarray, cut: int) -> None:
        self.marks = np.unique(np.linspace(cut, values.size, mixing.BATCHES + 1).round().astype(int))
        self.bins = Bins.of(values[reference_indices(cut, values.size, 1)])
        bins = np.searchsorted(self.bins.edges, values[cut:]).astype(np.uint8)
        sums = [np.add.reduceat(table[bins], self.marks[:-1] - cut, dtype=np.int64) for table in self.bins.scores.T[:2]]
        self.means = np.stack(sums, axis=1) / (127 * np.diff(self.marks)[:, None])
        self.means -= self.means.mean(axis=0)
        self.count, self.squares = len(self.means), (self.means**2).sum(axis=0) + 1e-9
        time = np.arange(self.count) - (self.count - 1) / 2
        self.explained = (time @ self.means) ** 2 / (time @ time) / self.squares
        """The share of each score's variance that a straight line explains."""
        self.mixing = np.array([mixing.mixing(column) for column in self.means.T])
        self.correlation = np.clip(1 - self.mixing / self.count, 0, 0.9)
        """Between neighbouring batches."""

    def later_cut(self) -> int:
        """MSER on long batches of scores sees a faint tail, and the spread too."""
        means, kept = self.means[::-1], np.arange(1, self.count + 1)[:, None]
        errors = (np.cumsum(means**2, axis=0) - np.cumsum(means, axis=0) ** 2 / kept) / kept**2
        errors = errors[::-1][: self.count // 2] + 1e-12
        return int(self.marks[(errors.argmin(axis=0) * (errors.min(axis=0) < _CLEAR_FALL * errors[0])).max()])

    @property
    def resolution(self) -> float:
        correlation = self.correlation[0]
        return min(3 * math.sqrt(2 * self.squares[0] * (1 + correlation) / (1 - correlation)) / self.count, 1.0)


def _confirm(values: np.ndarray, proposed: int, measures: int) -> Finding:
    n = values.size
    # MSER also deletes a late spell of congestion, with all before it. The first half alone then shows the warm-up.
    ended = 0 <= proposed <= _LATEST * n
    cut = proposed if ended else n // 8
    batches = _Batches(values, cut)
    while cut < (later := batches.later_cut()) <= _LATEST * n:
        cut, batches = later, _Batches(values, later)
    cycle = find_cycle(batches.bins.score(values[max(cut, n - RECENT) :])[:, None], FALSE_ALARMS / measures, 4)
    refusal = periodic(cycle, n) if cycle else _doubt(batches, n, ended, measures)
    if refusal and not cycle and batches.explained.max() < 0.8:
        stride = n // (4 * wander.SAMPLES) + 1
        if plain := wander.plain_transient(values[None, ::stride]):
            end = stride * int(plain.ends[0])
            cut = min(end + math.ceil(1.5 * stride * plain.fall), n // 2)
            summary = f"a large transient ends by observation {end:,} of this single run"
            return Finding(FOUND, summary, cut, warnings=[wander_warning(plain.wander)])
    if refusal:
        refusal.cut = cut if ended else max(cut, proposed)
        return refusal
    resolution = batches.resolution
    summary = (
        "the least marginal standard error of a single run; the rest shows no trend in level or spread; "
        f"smallest detectable shift: KS distance {resolution:.2g}"
    )
    return Finding(FOUND, summary, cut, details={"resolution": round(resolution, 4)}, warnings=_cautions(batches, cut))


def _doubt(batches: _Batches, n: int, ended: bool, measures: int) -> Finding | None:
    """Why what is left does not pass for steady, if it does not."""
    explained, correlation = batches.explained, batches.correlation
    if explained.max() > _TREND:
        return unsteady(f"the {SCORES[explained.argmax()]} of this single run has a trend", n)
    if batches.mixing.min() < 13:
        return too_short("this single run wanders too slowly to tell it from a drift", 4 * n)
    # The square of a t statistic for the slope, with the batches taken for an AR(1).
    slope = (batches.count - 2) * explained / (1 - explained) * (1 - correlation) / (1 + correlation)
    if slope.max() > 3**2 + 2.5 * math.log(measures):
        return too_short(f"the {SCORES[slope.argmax()]} of this single run seems to drift", 3 * n)
    return None


def _cautions(batches: _Batches, cut: int) -> list[str]:
    cautions = [LITTLE_DATA] if batches.resolution > COARSE else []
    return cautions


def _noiseless(values: np.ndarray) -> Finding | None:
    """Output that comes to rest, as a deterministic model's does, needs no statistics."""
    n, later = values.size, values[values.size // 2 :]
    if (later[1:] > later[:-1]).any() and (later[1:] < later[:-1]).any():
        return None
    gaps = np.abs(values / np.float64(2) - values[-1] / np.float64(2))  # Halved, so that they cannot overflow.
    moving = gaps > (1e-4 * gaps.max() if gaps[n // 2 :].any() else 0)
    cut = n - int(moving[::-1].argmax()) if moving.any() else 0
    if cut > n // 2 or 2 * moving.sum() < cut:  # Rare events also leave long stretches at rest.
        return None
    summary = "the output is constant after the cut" if cut else "the output is constant"
    return Finding(FOUND, summary, cut, details={"resolution": 0.0})
