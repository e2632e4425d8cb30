"""A truncation point with an error bound: an equivalence test of every sample against the run's later half.

The published methods accept a sample that a test fails to reject. This one accepts a sample only when it is
shown to be near. To delete too little, it must pass the last sample that is truly too far, so one test at
5% bounds the error of them all. The number of samples only matters for the power, and so for the
replications. docs/tolerance.md gives the reasoning.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.options import option
from gpuwarm.core.statuses import FOUND, NO_STEADY_STATE, TOO_SHORT
from gpuwarm.core.values import Curve
from gpuwarm.detectors.base import Detector
from gpuwarm.detectors.tolerance.envelopes import Envelopes, extend
from gpuwarm.engine.job import Job, Verdicts
from gpuwarm.engine.waves import waves
from gpuwarm.sources.model import ModelSource

MIN_TOLERANCE, MAX_TOLERANCE = 0.002, 0.5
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


def _noise(length: int, chance: float) -> float:
    """Over sqrt(p): the distance that any of so many steady samples passes with at most this chance (DKW)."""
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
    implied_by = "tolerance"
    needs_margin = True

    tolerance: float = option(0.05, "The distance from the steady state that may remain, at 95% confidence.")

    def __post_init__(self) -> None:
        hint = "it is a Kolmogorov distance, such as 0.05"
        value = checks.number("tolerance", self.tolerance, above=0, maximum=MAX_TOLERANCE, hint=hint)
        if value < MIN_TOLERANCE:
            raise InputError(
                f"tolerance {value:g} would need more than {int((_RESOLUTION / MIN_TOLERANCE) ** 2):,} "
                f"replications; use at least {MIN_TOLERANCE}, or --method coupling on a model"
            )
        checks.set_fields(self, tolerance=value)

    def default_replications(self) -> int:
        return -(-self._replications(_RESOLUTION) // 64) * 64  # Whole SIMD vectors and warps.

    def _replications(self, resolution: float) -> int:
        return math.ceil((resolution / self.tolerance) ** 2)

    def _threshold(self, replications: int) -> float:
        return min((1 - _GRID) * self.tolerance - _MARGIN / math.sqrt(replications), _MAX_THRESHOLD * self.tolerance)

    def run(self, job: Job) -> Verdicts:
        job = job.comparable()
        p = job.source.replications
        # Fine tolerances and costly models give up sooner, so that an unstable one ends in seconds.
        limit = job.limit(min(max(int(4e9 / (p * (job.source.cost + 2))), 16_384), GIVE_UP))
        first = limit if job.source.is_recorded or job.observations else min(FIRST_HORIZON, limit)
        verdicts = Verdicts.pending(job, TOO_SHORT, first)
        resolution = min(_resolution(first), _RESOLUTION)
        needed, supported = self._replications(resolution), _rounded_up(resolution / math.sqrt(p))
        verdicts.details = {
            "horizon": first,
            "replications_needed": needed,
            "supported_tolerance": supported if supported <= MAX_TOLERANCE else None,
        }
        if p < needed:
            offer = f"a tolerance of {supported:g}" if supported <= MAX_TOLERANCE else "no tolerance"
            verdicts.warnings.append(
                f"{p:,} replication{'s support' if p > 1 else ' supports'} {offer}, and {self.tolerance:g} needs "
                f"{needed:,}; give more replications, or use --method auto"
            )
        elif first < SHORTEST:
            verdicts.warnings.append(f"tolerance needs at least {SHORTEST} observations, got {first}; run longer")
        else:
            points, width = math.ceil(1 / (_GRID * self.tolerance)), np.dtype(job.source.dtype).itemsize
            room = job.memory // (2 * width * Envelopes.size(p, points, limit))
            for wave in waves(job, min(job.backend.lanes // p, room, _MAX_IN_WAVE)):
                self._extend_until_stable(job, verdicts, wave.positions, points, first, limit)
        can_couple = isinstance(job.source, ModelSource) and job.source.kernel.homogeneous_from is not None
        if can_couple and self.tolerance <= _COSTLY:
            verdicts.warnings.append("--method coupling gives the same bound, on most models in a fraction of the time")
        return verdicts

    def _extend_until_stable(
        self, job: Job, verdicts: Verdicts, positions: np.ndarray, points: int, horizon: int, limit: int
    ) -> None:
        runs, active = job.start(positions), np.arange(positions.size, dtype=np.int32)
        summaries = [Envelopes(job.backend, job.source.replications, points) for _ in positions]
        chunk = min(job.memory // 32, 32 * job.backend.lanes)
        while active.size:
            extend(runs, active, [summaries[slot] for slot in active], horizon, chunk)
            ended = [self._look(job, verdicts, positions[slot], summaries[slot], horizon == limit) for slot in active]
            active = active[~np.array(ended)]
            if len(job.experiments) == 1:
                job.progress(horizon / limit)
            horizon = min(horizon + (1 << horizon.bit_length()) // 4, limit)

    def _look(self, job: Job, verdicts: Verdicts, position: int, summary: Envelopes, last: bool) -> bool:
        """Whether the experiment ends at this horizon. If so, its verdict is recorded."""
        p, horizon, reference = summary.replications, summary.length, summary.reference()
        threshold = self._threshold(p)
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
            basis = (
                f"from there on every observation is within {self.tolerance:g} of the steady state, at 95% confidence"
            )
        elif drifting or 2 * summary.last_beyond(reference, max(threshold, _noise(horizon, 1e-3) / p**0.5)) > horizon:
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

    def _advice(self, job: Job, short: bool, horizon: int) -> str:
        longer = "run longer" if job.source.is_recorded or job.observations else "raise --max-observations"
        if not short:
            return f"the output was still changing at {horizon:,} observations; if it is only slow to settle, {longer}"
        needed = self._replications(_resolution(horizon))
        more = f", with {needed:,} replications or more" if needed > job.source.replications else ""
        return f"{horizon:,} observations are too few to show that their later half is steady; {longer}{more}"


def _rounded_up(value: float) -> float:
    """To two significant digits, so that it can be given back as a tolerance."""
    digits = 1 - math.floor(math.log10(value))
    return round(math.floor(value * 10**digits + 1) / 10**digits, digits)
