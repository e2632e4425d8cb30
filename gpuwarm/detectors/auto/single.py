"""The verdict on a single run: MSER-5's cut with a margin, if what it leaves passes for steady.

One run has no scatter among replications, so its errors come from batch means. It is all done on the host.
"""

import math
from dataclasses import replace

import numpy as np

from gpuwarm.core.messages import Message
from gpuwarm.core.statuses import FOUND
from gpuwarm.detectors.auto import margin, mixing, wander
from gpuwarm.detectors.auto.decay import ODDS_SECOND, ODDS_SEEN, ODDS_UNSEEN, Decay, Track
from gpuwarm.detectors.auto.finding import BRIEF, COARSE, Finding, about, periodic, too_short, unsteady
from gpuwarm.detectors.auto.later_half import step
from gpuwarm.detectors.auto.rank_scores import RECENT, SCORES, UNIT, Bins, grid, reference_indices
from gpuwarm.detectors.series.mser5 import MSER5
from gpuwarm.engine.job import Job
from gpuwarm.sources.data import DataSource
from gpuwarm.stats.periods import FALSE_ALARMS, find_cycle

_LATEST = 0.4
"""The share of the run that may be deleted."""
_CLEAR_FALL = 0.7
"""Deleting batches of steady output hardly ever lowers MSER's statistic to this share of itself."""
_TREND, _PLAIN_TREND = 0.5, 0.8
"""A straight line that explains this share of the batches' variance is a trend, however they are correlated.
From the second share on it is not taken for a wander, however small it is."""
_MIN_RELAXATION_TIMES, _AFTER_A_FALL = 14.5, 10
"""A single queue at load 1.02 seems to hold the first number about once in 50 runs. The second is enough for a run
whose transient has shown that it is drawn to a level."""
_FALL = 3.3
"""A transient shows that if it covers this many times the distance that a random walk would in the same time."""
_SLOPE = 3.3
"""The critical value of the slope's t statistic."""
_TAIL_WARNING, _TAIL_REFUSAL = 0.1, 0.4
"""The posterior probabilities of a decay that outlasts half the run, from which it warns and refuses."""
_WHITE = 3
"""The batches cannot tell a shorter autocorrelation time from that of white noise."""


def judge_single(job: Job, values: np.ndarray) -> Finding:
    if finding := _noiseless(values):
        return finding
    if values.size < BRIEF:
        return too_short(f"a single run needs at least {BRIEF} observations", 2 * BRIEF)
    source = DataSource(values[None])
    rule = MSER5().run(replace(job, source=source, experiments=np.zeros(1, np.uint32), progress=lambda _: None))
    finding = _confirm(values, int(rule.truncation_point[0]), job.measures)
    finding.curve, finding.method = rule.curve, "mser5"
    return finding


class _Rest:
    """What a cut leaves: its level and spread scores in batches, each with a straight line fitted to it."""

    def __init__(self, values: np.ndarray, cut: int) -> None:
        self.values, self.n, self.cut = values, values.size, cut
        self.marks = np.unique(np.linspace(cut, self.n, mixing.BATCHES + 1).round().astype(int))
        self.bins = Bins.of(values[reference_indices(cut, self.n, 1)])
        self._bin = np.searchsorted(self.bins.edges, values).astype(np.uint8)
        self.means = np.stack([self._cells(k, self.marks) / np.diff(self.marks) for k in (0, 1)], axis=1)
        self.means -= self.means.mean(axis=0)
        count, squares = len(self.means), (self.means**2).sum(axis=0) + 1e-9
        time = np.arange(count) - (count - 1) / 2
        slope = time @ self.means / (time @ time)
        self.explained = slope**2 * (time @ time) / squares
        """The share of each score's variance that its line explains."""
        self.relaxation_times = min(mixing.relaxation_times(column) for column in self.means.T)
        residuals = self.means - np.outer(time, slope)
        # The residuals are taken for an AR(1). Fitting the line lowers their correlation by about 2 / count.
        correlation = np.array([1 - (mixing.relaxation_times(column) - 2) / count for column in residuals.T]).clip(
            0, 0.9
        )
        variance = (residuals**2).sum(axis=0) / (count - 2) * (1 + correlation) / (1 - correlation) + 1e-12
        self.t = np.abs(slope) * np.sqrt(time @ time / variance)
        self.long_run = variance * (self.n - cut) / count
        self.resolution = min(3 * math.sqrt(2 * variance[0] / count), 1.0)

    def _cells(self, score: int, marks: np.ndarray) -> np.ndarray:
        return np.add.reduceat(self.bins.scores[:, score][self._bin], marks[:-1], dtype=np.int64) / UNIT

    def sums(self, score: int) -> np.ndarray:
        """Over the samples before each mark of the whole run's grid."""
        return np.append(0, self._cells(score, grid(self.n).marks).cumsum())

    def later_cut(self) -> int:
        """MSER on long batches of scores sees a faint tail, and the spread too."""
        means, kept = self.means[::-1], np.arange(1, len(self.means) + 1)[:, None]
        errors = (np.cumsum(means**2, axis=0) - np.cumsum(means, axis=0) ** 2 / kept) / kept**2
        errors = errors[::-1][: len(means) // 2] + 1e-12
        return int(self.marks[(errors.argmin(axis=0) * (errors.min(axis=0) < _CLEAR_FALL * errors[0])).max()])

    def autocorrelation_time(self) -> float:
        variance = (self.bins.scores[:, 0][self._bin[self.cut :]]).var() / UNIT**2
        return float(self.long_run[0] / variance) if variance else 1.0

    def mixes(self) -> bool:
        """Whether it forgets its past too quickly for a random walk."""
        # The cut was chosen to make the rest look steady, so more is asked of it the later it is.
        needed = _MIN_RELAXATION_TIMES * self.n / (self.n - self.cut)
        if not _AFTER_A_FALL <= self.relaxation_times < needed:
            return self.relaxation_times >= needed
        values, width = self.values / np.abs(self.values).max().astype(float), self.marks[1] - self.marks[0]
        means = np.add.reduceat(values, self.marks[:-1]) / np.diff(self.marks)
        # The steps between a walk's batch means have 2/3 of the variance that it gains in a batch.
        reach = math.sqrt(1.5 * np.mean(np.diff(means) ** 2) * (self.cut / width + 1))
        return bool(self.cut and abs(np.median(values[: max(self.cut // 8, 1)]) - means.mean()) > _FALL * reach)

    def tail(self, measures: int) -> Decay:
        """The slower of two decays in the level: the one that was cut, followed onwards, and any in what is left."""
        layout = grid(self.n)
        track = Track(layout, 0, self.sums(0), self.long_run[0], 1, self.cut, measures)
        if not self.cut:
            return track.fit(0, ODDS_UNSEEN)
        # A fit begins up to three marks before the index that it is given.
        second = track.fit(layout.marks[layout.marks.searchsorted(self.cut) + 2], ODDS_SECOND)
        first = track.fit(self.cut // 2, ODDS_SEEN)
        return max(first, second, key=lambda decay: decay.quantile(1 - _TAIL_WARNING))


def _confirm(values: np.ndarray, proposed: int, measures: int) -> Finding:
    n = values.size
    # MSER also deletes a late spell of congestion, with all before it. The tests then begin early in the run instead.
    ended = 0 <= proposed <= _LATEST * n
    rest = _Rest(values, proposed if ended else n // 8)
    while rest.cut < (later := rest.later_cut()) <= _LATEST * n:
        rest = _Rest(values, later)
    scores = rest.bins.score(values[max(rest.cut, n - RECENT) :])
    if cycle := find_cycle(scores[:, None], FALSE_ALARMS / measures, 4):
        return periodic(cycle, n)
    tail = rest.tail(measures)
    refusal = _doubt(rest, tail, measures)
    if refusal is None:
        return _accept(rest, tail)
    stride = n // (4 * wander.SAMPLES) + 1
    if rest.explained.max() < _PLAIN_TREND and (plain := wander.plain_transient(values[None, ::stride])):
        end = stride * int(plain.ends[0])
        cut = min(end + math.ceil(margin.FALLS * stride * plain.fall), n // 2)
        summary = f"a large transient ends by observation {end:,} of this single run"
        return Finding(FOUND, summary, cut, warnings=[plain.warning])
    refusal.cut = max(refusal.cut, rest.cut, proposed)
    return refusal


def _doubt(rest: _Rest, tail: Decay, measures: int) -> Finding | None:
    """Why what is left does not pass for steady, if it does not."""
    n, score = rest.n, int(rest.explained.argmax())
    after = f" after observation {rest.cut:,}" if rest.cut else ""
    if rest.explained[score] > _TREND:
        if place := step(grid(n).marks, rest.sums(score), rest.cut):
            seen = f"the {SCORES[score]} of this single run takes a step near observation {about(place):,}"
            return too_short(seen, 3 * place, place)
        return unsteady(f"the {SCORES[score]} of this single run has a trend{after}", n)
    if not rest.mixes():
        return too_short(f"this single run wanders too slowly{after} to tell it from a drift", 4 * n)
    if rest.t.max() ** 2 > _SLOPE**2 + 2.5 * math.log(measures):
        return too_short(f"the {SCORES[rest.t.argmax()]} of this single run seems to drift{after}", 3 * n)
    if tail.quantile(1 - _TAIL_REFUSAL) > n / 2:
        return too_short(
            f"the level of this single run seems to follow a decay{after} that is too slow for its length", 4 * n
        )
    return None


def _accept(rest: _Rest, tail: Decay) -> Finding:
    """MSER stops where the transient sinks into the noise, so its cut gets the margins that few replications get."""
    n, memory = rest.n, rest.autocorrelation_time()
    lingering = min(margin.MAX_UNSEEN * memory, margin.MAX_BLIND * n) if memory > _WHITE else 0
    cut = max(
        rest.cut,
        int(min(max(rest.cut + lingering, tail.faded if tail.quantile(0.5) > rest.cut else 0), margin.MAX_SEEN * n)),
    )
    summary = "the least marginal standard error of a single run"
    summary += f" is at {rest.cut:,}, and a transient could hide until {cut:,}" if cut > rest.cut else ""
    summary += (
        f"; the rest shows no trend in level or spread; smallest detectable shift: KS distance {rest.resolution:.2g}"
    )
    warnings = [Message("little_data")] if rest.resolution > COARSE else []
    if tail.quantile(1 - _TAIL_WARNING) > n / 2:
        warnings.append(Message("slow_tail_possible"))
    details = {"resolution": round(rest.resolution, 4), "autocorrelation_time": round(memory, 1)}
    return Finding(FOUND, summary, cut, details=details, warnings=warnings)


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
