"""The steps from a detection to its estimates, which `estimate`, `compare` and studies share."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import Any

from gpuwarm import backends
from gpuwarm.analysis.estimation.cut import Cut, Timeline, with_margin
from gpuwarm.analysis.estimation.intervals import Statistics
from gpuwarm.analysis.estimation.observations import MIN_CYCLES, MIN_KEPT
from gpuwarm.analysis.estimation.options import EstimateOptions
from gpuwarm.analysis.estimation.results import Estimation
from gpuwarm.analysis.estimation.sequential import Outcome, Start, StoppingRule, cap, longer, sequential
from gpuwarm.analysis.executor import Executor, Progress
from gpuwarm.analysis.results import Detection
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message, as_warnings
from gpuwarm.engine.job import Job
from gpuwarm.sources.base import Source

DEFAULT_ERROR = 0.05
"""The relative error to which a simulation runs, unless the user gives an error or a length."""

_MAX_REPLICATIONS = 100
"""The default for estimates. More replications would each be shorter, so the remaining bias would weigh more."""
_MIN_RATIO, _MIN_VALUES = 4, 20_000
"""Unless the method is a published one, a simulation keeps at least 4 times what it deleted, and 20,000 values."""


class Procedure:
    """A call's statistics, stopping rule and estimator, with the defaults that depend on its source."""

    def __init__(self, executor: Executor, asked: EstimateOptions, default_error: float | None) -> None:
        self.executor, self.warmup, self._asked = executor, asked.warmup, asked
        self.statistics = Statistics(asked.quantiles, asked.above, asked.sd)
        self.rule = StoppingRule(asked.confidence, asked.relative_error, asked.absolute_error)
        sources = [measure.source for measure in executor.inputs.measures]
        if asked.estimator == "replications" and any(source.replications == 1 for source in sources):
            raise InputError.of("estimator_needs_replications")
        if not (self.rule.has_error or self._has_fixed_length(sources[0])):
            self.rule = replace(self.rule, relative_error=default_error)
        if self.warmup is not None and self.warmup % 1 and any(source.time(0) is None for source in sources):
            raise InputError.of("warmup_not_whole", warmup=self.warmup)

    @classmethod
    def of_study(cls, executor: Executor) -> "Procedure":
        """That of a study with a statistic."""
        if len(measures := executor.inputs.measures) > 1:
            raise InputError.of(
                "statistic_needs_value", measures=[each.name for each in measures], first=measures[0].name
            )
        return cls(executor, executor.scoring.for_estimate, DEFAULT_ERROR)

    def _has_fixed_length(self, source: Source) -> bool:
        return bool(source.is_recorded or self.executor.options.observations or self.executor.options.until)

    def estimator(self, source: Source) -> str:
        return self._asked.estimator or ("spectral" if source.replications == 1 else "replications")

    def common_fields(self, source: Source) -> dict[str, Any]:
        """The fields that every result with estimates has."""
        return vars(self.rule) | {"estimator": self.estimator(source), "warmup": self.warmup}

    def replications(self, source: Source) -> int:
        """How many the estimates use."""
        if source.is_recorded or "replications" in self.executor.given:
            return source.replications
        return min(source.replications, _MAX_REPLICATIONS) if self.estimator(source) == "replications" else 1

    def job(self, source: Source, backend: str, progress: Progress | None = None) -> Job:
        """The job for the estimates, on the back end that the detection ended on (the CPU if the GPU was full)."""
        if (replications := self.replications(source)) != source.replications:
            source = source.resized(replications)
        job = self.executor.job(source, progress=progress)
        return (
            job if backend == job.backend.name else replace(job, backend=backends.on_cpu(self.executor.machine.threads))
        )

    def cut(
        self, timeline: Timeline, job: Job, point: int | None, time: float | None, period: float | None
    ) -> Cut | None:
        """The user's cut, or else the truncation point with its margin. None if there is neither."""
        if self.warmup is None:
            if point is None:
                return None
            deleted = with_margin(point, cap(job)) if self.executor.detector.needs_margin else point
            return timeline.detected_cut(point, time, period, deleted)
        cycle = timeline.cycle(period) if point is None else timeline.detected_cut(point, time, period, point).cycle
        cut = timeline.cut(self.warmup, cycle)
        if cut.deleted >= cap(job):
            end = f"time {timeline.position(cap(job)):,.6g}" if timeline.has_times else f"observation {cap(job):,}"
            raise InputError.of("warmup_leaves_nothing", warmup=self.warmup, end=end, longer=longer(job))
        return cut

    def cut_after(self, detection: Detection, source: Source, job: Job) -> Cut | None:
        timeline = Timeline(source, detection.observations)
        return self.cut(timeline, job, detection.truncation_point, detection.truncation_time, detection.period)

    def start(self, job: Job, cut: Cut, seen: int, settled: bool, values: int = 0) -> Start:
        """Set the run length at the first check. It has at least the observations that the detection has seen."""
        if self._has_fixed_length(job.source):
            return Start(cut, cap(job), can_grow=False)
        kept = cut.deleted
        if self.executor.detector.needs_margin or self.warmup is not None or values:
            kept = max(_MIN_RATIO * cut.deleted, max(values, _MIN_VALUES) // job.source.replications)
        # No length would make an interval narrow, or true, for output that has not been seen to settle.
        return Start(cut, max(seen, cut.deleted + kept), can_grow=settled)

    def run(self, job: Job, starts: Sequence[Start]) -> list[Outcome | None]:
        estimator = self.estimator(job.source)
        return self.executor.attempt(
            lambda fitted: sequential(fitted, starts, self.statistics, self.rule, estimator), job
        )[0]

    def without_estimates(self, detection: Detection, source: Source) -> Estimation:
        """The detection as an estimation, with the verdict on the user's own cut."""
        result = Estimation(
            **{each.name: getattr(detection, each.name) for each in fields(detection)},
            **self.common_fields(source),
            _asked=self._asked,
        )
        if self.warmup is None:
            return result
        enough, warning = self._judge_warmup(self.warmup, detection, Timeline(source, detection.observations))
        return replace(result, warmup_enough=enough, **as_warnings([*result._messages, *filter(None, [warning])]))

    @staticmethod
    def _judge_warmup(warmup: float, detection: Detection, timeline: Timeline) -> tuple[bool | None, Message | None]:
        if detection.status == "no_steady_state":
            return False, Message("warmup_without_steady_state")
        if detection.truncation_point is None:
            return None, Message("warmup_not_judged")
        needed = detection.truncation_point if detection.truncation_time is None else detection.truncation_time
        if not detection.truncation_point or warmup >= needed - 1e-9 * timeline.spacing:
            return True, None
        unit = "time units" if timeline.has_times else "observations"
        return False, Message("warmup_too_short", warmup=warmup, unit=unit, method=detection.method)

    def is_enough_for_all(self, results: Sequence[Estimation]) -> bool | None:
        """Whether the user's cut is enough for every measure that counts towards the overall verdict."""
        deciding = {measure.title for measure in self.executor.inputs.measures if measure.decides}
        verdicts = {result.warmup_enough for result in results if result.measure in deciding}
        return False if False in verdicts else None if None in verdicts else True

    def with_estimates(self, result: Estimation, job: Job, cut: Cut, outcome: Outcome | None) -> Estimation:
        if outcome is None:
            warnings = as_warnings([*result._messages, _too_little(job, cut, self.estimator(job.source))])
            return replace(result, status="too_short", truncation_point=None, truncation_time=None, **warnings)
        seen = {"detection_replications": result.replications, "detection_observations": result.observations}
        return replace(
            result,
            estimates=outcome.estimates,
            by_phase=outcome.by_phase,
            estimator=outcome.estimator,
            deleted=cut.deleted,
            deleted_time=cut.time,
            rows=outcome.rows,
            replications=job.source.replications,
            observations=outcome.observations,
            error_met=outcome.error_met,
            observations_needed=outcome.observations_needed,
            replications_needed=outcome.replications_needed,
            **as_warnings([*result._messages, *job.source.warnings(), *outcome.warnings]),
            details=result.details | seen,
            _cut=cut,
        )


def _too_little(job: Job, cut: Cut, estimator: str) -> Message:
    place = f"observation {cut.deleted:,}" if cut.time is None else f"time {cut.time:,.6g}"
    if cut.cycle:
        need = f"replications must keep a whole cycle, and a single run {MIN_CYCLES}"
    else:
        need = f"a single run must keep {MIN_KEPT.get(estimator, MIN_KEPT['spectral'])} observations"
    return Message("too_little_after_cut", place=place, need=need, longer=longer(job))
