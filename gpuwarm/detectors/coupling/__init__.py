"""A truncation point with an error bound, from pairs of copies that run on the same random numbers until they meet.

One copy starts a lag ahead of the other, as in the L-lag couplings of Biswas, Jacob and Vanetti (2019). The
differences between the two, a lag apart, add up to the distance from the steady state. Pairs that have met add
nothing, so the work grows as 1 / tolerance. docs/coupling.md gives the argument.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from gpuwarm.compiler.kernel import BLOCK
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message, Option
from gpuwarm.core.statuses import NO_STEADY_STATE, TOO_SHORT
from gpuwarm.core.values import Curve
from gpuwarm.detectors.base import Detector
from gpuwarm.detectors.coupling.bound import MAX_LAGS, Bound, count_crossings
from gpuwarm.detectors.coupling.pairs import Pairs
from gpuwarm.detectors.coupling.pilot import Pilot
from gpuwarm.engine.job import Job, Verdicts
from gpuwarm.engine.waves import waves
from gpuwarm.models.compiled import Compiled
from gpuwarm.sources.base import Source
from gpuwarm.sources.model import ModelSource

MIN_TOLERANCE = 0.0001

_PAIRS_TIMES_TOLERANCE, _MIN_PAIRS = 100, 2048
"""About 75 pairs may then differ at the cut, which leaves a true distance of about 0.7 of the tolerance."""
_ERROR_RATES = (0.035, 0.012, 0.003)
"""For the first run and for two repeats, with a longer lag or more pairs. They add up to 5%."""
_NOISY_CANCELLING, _MAX_GROWTH, _MAX_PAIRS = 0.5, 6, 1 << 21
"""Pairs that differ in opposite directions add only noise. From this share of them at the cut, in tolerances, the cut
is a third or more too late, and the run is repeated with more pairs, within these limits on its time and memory."""
_MIN_GROWTH, _REPEAT_WORK = 2, 5e5
"""That repeat must afford twice the pairs to gain anything, and may spend this much for each pair of the first run."""
_LOOSE_CANCELLING = 1
"""With this share of them and no repeat, or one that its cost holds back, the cut may be twice the exact one."""
_USABLE = 0.98
"""The share of the tolerance that the bound may reach. The rest is left for what it assumes to be negligible."""
_CLOSENESS, _MIN_CLOSENESS = 1e-3, 1e-6
"""States have met when they differ by this share of the tolerance, in units of their spread. The floor is a few
rounding errors of float32."""
_MIN_LAG = 16
_MIN_LEAD_WORK = 4e6
"""However soon pairs meet, the leaders' head start takes this much work, so that rare events have a chance to occur."""
_LAG_OVER_TIME_SCALE = 8
"""A stable built-in model needs a lag of up to about this many of its relaxation times."""
_WORK, _MIN_LIMIT, _MAX_LIMIT = 2e6, 256, 524_288
"""The default limit on a run is this work over the cost of a step. A model that is unstable, or whose copies meet only
by chance, then ends in seconds."""


@dataclass(frozen=True)
class Coupling(Detector):
    """Deletes up to the last step that coupled pairs do not show to be within `tolerance` of the steady state."""

    name = "coupling"
    one_by_one = True
    needs_margin = True
    needs_model = True

    tolerance: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("tolerance", self.tolerance, minimum=MIN_TOLERANCE)

    def default_replications(self) -> int:
        """Each is a pair. A repeat may take more, unless the user chose another number."""
        return max(_in_whole_vectors(_PAIRS_TIMES_TOLERANCE / self.tolerance), _MIN_PAIRS)

    def run(self, job: Job) -> Verdicts:
        source, verdicts = _checked(job.source), Verdicts.pending(job, TOO_SHORT, 0)
        limit = job.limit(int(np.clip(_WORK / _step_cost(job), _MIN_LIMIT, _MAX_LIMIT)))
        most = source.replications
        if most == self.default_replications():
            most = min(_MAX_GROWTH * most, _MAX_PAIRS)
        for wave in waves(job, 1):
            part = job.part(wave.positions, int(wave.positions[0]))
            verdicts.adopt(wave.positions, _Experiment(part, source, self.tolerance, limit).decide(most))
        return verdicts


def _step_cost(job: Job) -> float:
    """Each measure runs pairs of its own, so the limits on work are shared among them."""
    return job.source.cost * max(job.measures, 1)


def _in_whole_vectors(pairs: float) -> int:
    return math.ceil(pairs / 64) * 64


def _checked(source: Source) -> ModelSource:
    if not isinstance(source, ModelSource):
        raise InputError.of("coupling_needs_model")
    if source.kernel.homogeneous_from is None:
        raise InputError.of("coupling_depends_on_time", what="that", model=source.model, verb="does")
    return source


class _Experiment:
    """Chooses a lag with a few pairs, and then bounds the distance with many new ones."""

    def __init__(self, job: Job, source: ModelSource, tolerance: float, limit: int) -> None:
        self.job, self.source, self.tolerance, self.limit = job, source, tolerance, limit
        self.limit_option = Option("observations" if job.observations else "max_observations")
        self.threshold = _USABLE * tolerance
        self.longest_lag = limit // (2 * BLOCK) * BLOCK
        self.verdicts = Verdicts.pending(job, TOO_SHORT, limit)

    def decide(self, most_pairs: int) -> Verdicts:
        rates = [rate / max(self.job.measures, 1) for rate in _ERROR_RATES]
        bound = Bound(self.source.replications, self.tolerance, rates[0])
        needed = replace(bound, error_rate=rates[1]).pairs_needed  # A repeat must be able to pass too.
        self.verdicts.details["replications_needed"] = needed
        if self.source.replications < needed:
            self.verdicts.observations[0] = 0
            return self._refuse(
                Message("coupling_too_few_pairs", tolerance=self.tolerance, needed=needed, pairs=bound.pairs)
            )
        if self.longest_lag < _MIN_LAG:
            return self._refuse(
                Message("coupling_run_too_short", needed=2 * _MIN_LAG, length=self.limit, limit=self.limit_option)
            )
        lag = self._choose_lag()
        if lag is None:
            return self.verdicts
        affordable = _in_whole_vectors(bound.pairs * _REPEAT_WORK / (lag * _step_cost(self.job)))
        most_pairs = min(most_pairs, affordable)
        can_grow = most_pairs >= _MIN_GROWTH * bound.pairs
        for attempt, rate in enumerate(rates):
            bound = replace(bound, error_rate=rate)
            pairs = self._pairs(bound.pairs, lag, f"run {attempt}")
            crossings, upper = self._follow(pairs, bound)
            if pairs.apart:
                return self._refuse(Message("coupling_pairs_not_met", clause="", **self._unmet(pairs)))
            cut = int(np.flatnonzero(upper > self.threshold).max(initial=-1)) + 1
            net, straddling = np.maximum(crossings[:, cut - 1], bound.floor) / (bound.pairs * self.tolerance)
            noisy = attempt == 0 and cut > 0 and can_grow and straddling - net > _NOISY_CANCELLING
            if cut == upper.size or pairs.position > cut + MAX_LAGS * lag:
                lag = min(max(pairs.position, lag), self.longest_lag)
            elif not noisy:
                is_held_back = bound.pairs in (self.source.replications, affordable)
                if cut > 0 and is_held_back and straddling - net > _LOOSE_CANCELLING:
                    self.verdicts.warnings.append(Message("coupling_bound_loose"))
                return self._accept(cut, pairs, crossings[0] / pairs.count, upper)
            if noisy:
                # The new cut will be earlier, where about twice as many pairs straddle a level.
                more = min(_in_whole_vectors(2 * straddling * bound.pairs), most_pairs)
                bound = replace(bound, pairs=more, straddling=2 * straddling)
        return self._refuse(Message("coupling_long_meeting_times", limit=self.limit_option))

    def _pairs(self, count: int, lag: int, label: str) -> Pairs:
        closeness = max(_CLOSENESS * self.tolerance, _MIN_CLOSENESS)
        return Pairs(self.job, self.source.resized(count), lag, closeness, label)

    def _choose_lag(self) -> int | None:
        """If there is none, the refusal is recorded."""
        source, pilot = self.source, Pilot(self._pairs)
        enough_work = math.ceil(_MIN_LEAD_WORK / (source.cost * source.replications))
        shortest = max(_MIN_LAG, enough_work, (source.kernel.homogeneous_from or 0) + 1)
        if lag := pilot.choose_lag(shortest, self.longest_lag):
            return lag
        if pilot.shows_clock():
            raise InputError.of("coupling_depends_on_time", what="the state", model=source.model, verb="holds a clock")
        unmet = self._unmet(pilot.pairs)
        is_built_in = not isinstance(source.model, Compiled)  # Otherwise the time scale is only a guess.
        if is_built_in and _LAG_OVER_TIME_SCALE * source.time_scale > self.longest_lag:
            self._refuse(Message("coupling_model_too_slow", **unmet))
        elif pilot.shows_change():
            self._refuse(Message("coupling_still_changing", **unmet), NO_STEADY_STATE)
        else:
            self._refuse(Message("coupling_pairs_not_met", clause=", though their distributions look alike", **unmet))
        return None

    def _follow(self, pairs: Pairs, bound: Bound) -> tuple[np.ndarray, np.ndarray]:
        """The crossings and the bound on the distance at each step, up to the first at which all pairs have met.

        Nothing before a step that fails can move the cut. So unless the curve is wanted, only the last step of
        each chunk is counted until one passes, which saves most of the sorting.
        """
        backend = self.job.backend
        floor, failing = (0, False) if self.job.curve else (bound.floor, True)
        counted = []
        for output in pairs.advance((self.limit - pairs.lag) // BLOCK * BLOCK):
            steps = output.shape[1]
            if failing:
                last = count_crossings(backend, output[:, -1:], floor)
                failing = bound.upper(last)[0] > self.threshold
            counted.append(last.repeat(steps, axis=1) if failing else count_crossings(backend, output, floor))
            self.job.progress(1 - pairs.apart / pairs.count)
        crossings, apart = np.hstack([*counted, np.zeros((2, 1))]), pairs.apart_by_step()
        index = np.arange(apart.size)
        later = (apart.take(index + lags * pairs.lag, mode="clip") for lags in range(1, MAX_LAGS))
        return crossings, np.minimum(bound.upper(crossings, *later), 1)

    def _accept(self, cut: int, pairs: Pairs, estimate: np.ndarray, upper: np.ndarray) -> Verdicts:
        self.verdicts.found(0, cut, pairs.lag + max(pairs.position, pairs.lag))
        summary = (
            f"from there on every observation is within {self.tolerance:g} of the steady state, at 95% confidence; "
            f"all {pairs.count:,} pairs, {pairs.lag:,} steps apart, met within {pairs.position:,} steps"
        )
        details = {"pairs": pairs.count, "lag": pairs.lag, "last_meeting": pairs.position, "summary": summary}
        self.verdicts.details |= details
        if self.job.curve:
            steps, band = np.arange(upper.size) + 1, (np.maximum(2 * estimate - upper, 0), upper)
            self.verdicts.curve = Curve(steps, estimate, "distance from the steady state", self.threshold, band)
        return self.verdicts

    def _unmet(self, pairs: Pairs) -> dict[str, int | Option]:
        """A warning's parts. The counts go in the details instead, so that a study's experiments share one warning."""
        self.verdicts.details |= {"pairs": pairs.count, "pairs_apart": pairs.apart}
        return {"steps": pairs.position, "limit": self.limit_option}

    def _refuse(self, warning: Message, status: int = TOO_SHORT) -> Verdicts:
        self.verdicts.status[0] = status
        self.verdicts.details["summary"] = warning.cause
        self.verdicts.warnings.append(warning)
        return self.verdicts
