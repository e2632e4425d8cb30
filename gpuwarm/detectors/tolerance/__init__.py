"""A truncation point with an error bound: an equivalence test of every sample against the run's later half.

The published methods accept a sample that a test fails to reject. This one accepts a sample only when it is
shown to be near. To delete too little, it must pass the last sample that is truly too far, so one test at
5% bounds the error of them all. The number of samples only matters for the power, and so for the
replications. docs/tolerance.md gives the reasoning.
"""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.core.statuses import FOUND, NO_STEADY_STATE, TOO_SHORT
from gpuwarm.core.values import Curve
from gpuwarm.detectors import periodic
from gpuwarm.detectors.auto import Auto
from gpuwarm.detectors.base import Detector
from gpuwarm.detectors.options import MAX_TOLERANCE
from gpuwarm.detectors.tolerance.envelopes import Envelopes, extend
from gpuwarm.detectors.tolerance.phases import PhaseGrids
from gpuwarm.engine.job import Job, Verdicts
from gpuwarm.engine.waves import waves
from gpuwarm.sources.model import ModelSource

MIN_TOLERANCE = 0.002
SHORTEST, FIRST_HORIZON, GIVE_UP = 20, 1536, 200_000

_GRID = 0.05
"""The share of the tolerance that can hide between the order statistics that are kept."""
_MARGIN = 0.87
"""Over sqrt(p): the one-sided 95% error of a share, 1.645 / 2, with a tenth more variance for the reference."""
_MAX_THRESHOLD = 0.75
"""However many replications there are, the rest of the tolerance is left for the reference's own bias."""
_RESOLUTION = 3.75
"""The tolerance times sqrt(p) by default. Noise then passes the threshold in one sample of a million."""
_RATIO, _LAST_RATIO = 5, 4
"""The horizon over the truncation point: while the run can be extended, and when it cannot."""
_DRIFT_SCORE, _MIN_DRIFT = 3.3, 0.02
"""A drift counts from this many standard errors, and from this share of the tolerance."""
_STEP_SHARE, _STEP_RANGE, _AMPLE_RATIO = 0.3, (0.025, 0.08), 20
"""The run's second quarter must be shown to be near its later half, within this share of the tolerance, or the
horizon be ample. Otherwise a coarse tolerance would pass a queue that grows like the root of time."""
_MAX_WANDER = 0.2
"""No horizon is ample while a replication's own shares move by more than this. A random walk's move by 0.3."""
_MAX_IN_WAVE = 64
"""Summaries are on the host, whose memory a GPU's budget says nothing about."""
_COSTLY = 0.02
"""From this tolerance down, coupling takes a tenth of the time or less on a queue."""
_AMPLE_CYCLES = 20
"""From 20 cycles on, each phase's reference adds no more variance than `_MARGIN` allows for."""
_GIVE_UP_WITH_CYCLES = 32_768
"""With a period every sample's order statistics are kept, so a growing run is given up sooner."""
_MAX_REPEAT = 12
"""The most cycles that may pass before the observations fall on the same phases again."""
_PILOT = 64
"""The replications in which `auto` looks for a period."""


def _noise(length: int, chance: float) -> float:
    """Over sqrt(p): the distance that any of `length` steady samples exceeds with at most this chance (DKW)."""
    return math.sqrt(math.log(2 * length / chance) / 2)


def _resolution(length: int) -> float:
    """The least tolerance times sqrt(p) at which noise stays under the threshold in 98% of runs this long."""
    noise = _noise(length, 0.02)
    return max((noise + _MARGIN) / (1 - _GRID), noise / _MAX_THRESHOLD)


@dataclass(frozen=True)
class Tolerance(Detector):
    """Deletes up to the last sample that is not shown to be within `tolerance` of the steady state."""

    name = "tolerance"
    one_by_one = True
    needs_margin = True

    tolerance: float = 0.05
    period: float | str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.tolerance < MIN_TOLERANCE:
            needed = int((_RESOLUTION / MIN_TOLERANCE) ** 2)
            raise InputError.of("tolerance_too_small", tolerance=self.tolerance, needed=needed, least=MIN_TOLERANCE)

    def default_replications(self) -> int:
        return -(-self._replications(_RESOLUTION) // 64) * 64  # Whole SIMD vectors and warps.

    def _replications(self, resolution: float) -> int:
        return math.ceil((resolution / self.tolerance) ** 2)

    def _threshold(self, replications: float) -> float:
        return min((1 - _GRID) * self.tolerance - _MARGIN / math.sqrt(replications), _MAX_THRESHOLD * self.tolerance)

    def run(self, job: Job) -> Verdicts:
        period = Auto("auto").run(_pilot(job)).period if isinstance(self.period, str) else self.period
        verdicts = self._judge(job.comparable(), period)
        if period is None and self.period:
            verdicts.warnings.append(Message("period_not_found"))
        elif period is None and len(job.experiments) == 1 and verdicts.status[0] == NO_STEADY_STATE:
            pilot = replace(_pilot(job), observations=int(verdicts.observations[0]))
            if "cycle" in (seen := Auto().run(pilot).details):
                verdicts.details |= {"summary": seen["summary"], "cycle": seen["cycle"]}
        can_couple = isinstance(job.source, ModelSource) and job.source.kernel.homogeneous_from is not None
        if can_couple and self.tolerance <= _COSTLY:
            verdicts.warnings.append(Message("coupling_is_faster"))
        return verdicts

    def _judge(self, job: Job, period: float | None) -> Verdicts:
        p, steps = job.source.replications, _whole_steps(job, period) if period else 0
        # Fine tolerances and costly models give up sooner, so that an unstable one ends in seconds.
        affordable = min(
            max(int(4e9 / (p * (job.source.cost + 2))), 16_384), _GIVE_UP_WITH_CYCLES if steps else GIVE_UP
        )
        first, shortest = max(FIRST_HORIZON, _AMPLE_CYCLES * steps), max(SHORTEST, periodic.MIN_CYCLES * steps)
        limit = job.limit(max(affordable, first))
        first = limit if job.source.is_recorded or job.observations else min(first, limit)
        verdicts = Verdicts.pending(job, TOO_SHORT, first)
        verdicts.period, resolution = period, min(_resolution(first), _RESOLUTION) * _inflation(first, steps) ** 0.5
        needed, supported = self._replications(resolution), _rounded_up(resolution / math.sqrt(p))
        verdicts.details = {
            "horizon": first,
            "replications_needed": needed,
            "supported_tolerance": supported if supported <= MAX_TOLERANCE else None,
        }
        if p < needed:
            offer = f"a tolerance of {supported:g}" if supported <= MAX_TOLERANCE else "no tolerance"
            parts = {"replications": p, "verb": "support" if p > 1 else "supports", "offer": offer, "needed": needed}
            verdicts.warnings.append(Message("tolerance_too_few_replications", tolerance=self.tolerance, **parts))
        elif first < shortest:
            verdicts.warn(Message("run_too_short_for_method", method=self.name, least=shortest, observations=first))
        elif steps:
            for wave in waves(job, 1):
                self._double_until_stable(job, verdicts, int(wave.positions[0]), steps, first, limit)
        else:
            room = job.memory // (2 * np.dtype(job.source.dtype).itemsize * Envelopes.size(p, self._points, limit))
            for wave in waves(job, min(job.backend.lanes // p, room, _MAX_IN_WAVE)):
                self._extend_until_stable(job, verdicts, wave.positions, first, limit)
        return verdicts

    @property
    def _points(self) -> int:
        return math.ceil(1 / (_GRID * self.tolerance))

    def _double_until_stable(
        self, job: Job, verdicts: Verdicts, position: int, steps: int, horizon: int, limit: int
    ) -> None:
        """With a period, the samples that are probed depend on the horizon, so each horizon starts afresh."""
        p, chunk = job.source.replications, min(job.memory // 32, 32 * job.backend.lanes)
        while True:
            summary = PhaseGrids(job.start(np.array([position])), p, self._points, horizon, steps, chunk)
            if self._look(job, verdicts, position, summary, horizon == limit, _inflation(horizon, steps)):
                return
            horizon = min(2 * horizon, limit)

    def _extend_until_stable(
        self, job: Job, verdicts: Verdicts, positions: np.ndarray, horizon: int, limit: int
    ) -> None:
        runs, active = job.start(positions), np.arange(positions.size, dtype=np.int32)
        summaries = [Envelopes(job.backend, job.source.replications, self._points) for _ in positions]
        chunk = min(job.memory // 32, 32 * job.backend.lanes)
        while active.size:
            extend(runs, active, [summaries[slot] for slot in active], horizon, chunk)
            ended = [self._look(job, verdicts, positions[slot], summaries[slot], horizon == limit) for slot in active]
            active = active[~np.array(ended)]
            if len(job.experiments) == 1:
                job.progress(horizon / limit)
            horizon = min(horizon + (1 << horizon.bit_length()) // 4, limit)

    def _look(
        self,
        job: Job,
        verdicts: Verdicts,
        position: int,
        summary: Envelopes | PhaseGrids,
        last: bool,
        inflation: float = 1,
    ) -> bool:
        """Whether the experiment ends at this horizon. If so, its verdict is recorded."""
        p, horizon, reference = summary.replications, summary.length, summary.reference()
        threshold, noise = self._threshold(p / inflation), _noise(horizon, 1e-3) / (p / inflation) ** 0.5
        cut = summary.last_beyond(reference, threshold)
        settled = cut * (_LAST_RATIO if last else _RATIO) <= horizon
        if not (settled or last):
            return False
        (change, error), (step, step_error) = summary.drifts(reference)
        drifting, stepping = self._drifts(change, error), self._drifts(step, step_error)
        near = (step + 1.645 * step_error).max() <= np.clip(_STEP_SHARE * self.tolerance, *_STEP_RANGE)
        mixes = step_error.max() * math.sqrt(p) <= _MAX_WANDER
        settled &= near or (cut * _AMPLE_RATIO <= horizon and mixes and not stepping)
        if not last and (drifting or stepping or not settled):
            return False
        verdicts.observations[position] = horizon
        if settled and not drifting:
            verdicts.found(position, cut, horizon)
            target = "the steady state at its phase" if verdicts.period else "the steady state"
            basis = f"from there on every observation is within {self.tolerance:g} of {target}, at 95% confidence"
        elif drifting or 2 * summary.last_beyond(reference, max(threshold, noise)) > horizon:
            verdicts.status[position] = NO_STEADY_STATE
            basis = "the distribution still changes in the later half"
        else:
            basis = "the run has not been shown to settle within its first quarter"
        if verdicts.status[position] != FOUND:
            advice = self._advice(job, verdicts.status[position] == TOO_SHORT, horizon)
            verdicts.warnings += [advice] * (advice not in verdicts.warnings)
        if position == 0:
            summary_line = f"{basis}; the horizon is {horizon:,} observations, and nothing later was seen"
            verdicts.details |= {"horizon": horizon, "threshold": threshold, "summary": summary_line}
        if job.curve:
            verdicts.curve = Curve(*summary.distances(reference), "distance from the later half", threshold)
        return True

    def _drifts(self, change: np.ndarray, error: np.ndarray) -> bool:
        return bool((change > np.maximum(_DRIFT_SCORE * error, _MIN_DRIFT * self.tolerance)).any())

    def _advice(self, job: Job, short: bool, horizon: int) -> Message:
        longer = "run longer" if job.source.is_recorded or job.observations else job.source.remedy
        if not short:
            return Message("tolerance_still_changing", length=horizon, remedy=longer)
        needed = self._replications(_resolution(horizon))
        more = f", with {needed:,} replications or more" if needed > job.source.replications else ""
        return Message("tolerance_inconclusive", length=horizon, remedy=longer, more=more)


def _pilot(job: Job) -> Job:
    source = job.source.resized(min(job.source.replications, _PILOT))
    return replace(job, source=source, experiments=job.experiments[:1], curve=False, progress=lambda _: None)


def _whole_steps(job: Job, period: float) -> int:
    """The observations after which the phases repeat. The bound is only exact for samples of one and the same phase."""
    source = job.source
    if source.interval is None and source.time(0) is not None:
        raise InputError.of("tolerance_needs_equal_times", period=period)
    steps = periodic.Clock(source.interval).steps(period)
    ratio = Fraction(steps).limit_denominator(_MAX_REPEAT)
    if not math.isclose(ratio, steps, rel_tol=1e-6):
        raise InputError.of("tolerance_needs_whole_period", period=period, steps=steps)
    return ratio.numerator


def _inflation(horizon: int, steps: int) -> float:
    """The factor on the variance of a distance, beyond the usual, when a phase's reference has few cycles."""
    return max((1 + 1 / max(horizon // steps // 2, 1)) / (1 + 2 / _AMPLE_CYCLES), 1) if steps else 1


def _rounded_up(value: float) -> float:
    """To two significant digits, so that it can be given back as a tolerance."""
    digits = 1 - math.floor(math.log10(value))
    return round(math.floor(value * 10**digits + 1) / 10**digits, digits)
