"""`estimate`: the steady-state mean and quantiles, with confidence intervals."""

import time
from collections import Counter
from collections.abc import Iterable
from dataclasses import fields, replace
from typing import Any, overload

import numpy as np

from gpuwarm import backends
from gpuwarm.analysis.estimation.coverage import coverage
from gpuwarm.analysis.estimation.results import CoverageStudy, Estimation
from gpuwarm.analysis.estimation.sequential import Outcome, StoppingRule, cap, sequential
from gpuwarm.analysis.estimation.tally import ESTIMATORS
from gpuwarm.analysis.executor import Executor, Progress, prepare
from gpuwarm.api.detect import detect_measure, overall
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.statuses import FOUND
from gpuwarm.engine.job import Job
from gpuwarm.report.outputs import OutputPath, Outputs
from gpuwarm.sources.base import Source
from gpuwarm.sources.inputs import Measure

_MAX_QUANTILES, _MAX_EXPERIMENTS = 100, 10**6
_MAX_REPLICATIONS = 100
"""Unless the user says otherwise. More would be shorter, and what bias is left would weigh more."""
_MARGIN, _MIN_RATIO, _MIN_VALUES = 2, 4, 20_000
"""After our own methods a simulation loses this multiple of the truncation point, keeps so many times what it
lost, and keeps so many values in all. An interval sees far less bias than a test of one sample does."""


@overload
def estimate(source: Any, *, experiments: None = None, **options: Any) -> Estimation: ...
@overload
def estimate(source: Any, *, experiments: int, **options: Any) -> CoverageStudy: ...
def estimate(
    source: Any,
    *,
    quantiles: float | Iterable[float] | None = None,
    relative_error: float | None = None,
    absolute_error: float | None = None,
    confidence: float = 0.95,
    estimator: str | None = None,
    experiments: int | None = None,
    method: str | None = None,
    seed: int | None = None,
    out: OutputPath = None,
    plot: OutputPath = None,
    plot_kind: str | None = None,
    report: OutputPath = None,
    progress: Progress | None = None,
    **options: Any,
) -> Estimation | CoverageStudy:
    """Detect the warm-up, delete it, and estimate the steady-state mean and any `quantiles`.

    `source` and the other keywords are those of `detect`. A simulation is extended until each interval is within
    `relative_error` of its estimate or within `absolute_error`; if neither is given, within 5%. Data is used as
    it is. `estimator` is "replications", or "spectral" for one long run. With `experiments`, the result is a
    study of how often the intervals cover a built-in model's true values.
    """
    curve = checks.flag("curve", options.pop("curve", False))
    goal = StoppingRule(
        _checked_quantiles(quantiles),
        checks.number("confidence", confidence, minimum=0.5, below=1, hint="write 95% as 0.95"),
        _checked_error("relative_error", relative_error, below=1, hint="write 5% as 0.05"),
        _checked_error("absolute_error", absolute_error, hint="it is in the output's own unit"),
        "" if estimator is None else checks.choice("estimator", estimator, ESTIMATORS),
    )
    request = prepare(source, "estimate", {"method": method, "seed": seed, **options})
    goal = _completed(goal, request)
    result: Estimation | CoverageStudy
    if experiments is None:
        outputs = Outputs(Estimation, out, plot, report, request.inputs.paths, plot_kind)
        result = overall(request, lambda measure: _estimate_measure(request, measure, goal, curve, progress))
    else:
        if plot is not None or report is not None or curve:
            raise InputError("a coverage study has no plot, curve or report; leave that out, or --experiments")
        outputs = Outputs(CoverageStudy, out, None, None, request.inputs.paths, plot_kind)
        count = checks.integer("experiments", experiments, minimum=1, maximum=_MAX_EXPERIMENTS)
        result = _coverage_study(request, goal, count, progress or (lambda _: None))
    outputs.write(result)
    return result


def _checked_quantiles(quantiles: Any) -> tuple[float, ...]:
    levels = dict.fromkeys(() if quantiles is None else checks.numbers("a quantile", quantiles))
    checks.integer("the number of quantiles", len(levels), maximum=_MAX_QUANTILES)
    return tuple(checks.probability("a quantile", level, hint="write the 90th percentile as 0.9") for level in levels)


def _checked_error(name: str, value: Any, **bounds: Any) -> float | None:
    return None if value is None else checks.number(name, value, above=0, **bounds)


def _completed(goal: StoppingRule, request: Executor) -> StoppingRule:
    """With the defaults that depend on the source."""
    source = request.inputs.measures[0].source
    if goal.estimator == "replications" and source.replications == 1:
        raise InputError("independent replications need at least 2, got 1; give more, or use --estimator spectral")
    if not (goal.has_error or source.is_recorded or request.options.observations):
        goal = replace(goal, relative_error=0.05)
    return replace(goal, estimator=goal.estimator or ("spectral" if source.replications == 1 else "replications"))


def _estimated_source(request: Executor, source: Source, goal: StoppingRule) -> Source:
    if source.is_recorded or "replications" in request.given:
        return source
    return source.resized(1 if goal.estimator == "spectral" else min(source.replications, _MAX_REPLICATIONS))


def _after_detection(request: Executor, job: Job, goal: StoppingRule, point: int, seen: int) -> Outcome | None:
    """Choose what to delete and where to look first, and go on from there."""
    longest, deleted, kept = cap(job), point, point
    if request.detector.needs_margin and not job.source.is_recorded:
        deleted = max(min(_MARGIN * point, longest // 2), point)
        kept = max(_MIN_RATIO * deleted, _MIN_VALUES // job.source.replications)
    return sequential(
        job, goal, deleted, longest if job.source.is_recorded or job.observations else max(seen, deleted + kept)
    )


def _goal_fields(goal: StoppingRule) -> dict[str, Any]:
    return {field.name: getattr(goal, field.name) for field in fields(goal) if field.name != "quantiles"}


def _job(request: Executor, source: Source, backend: str, progress: Progress | None = None) -> Job:
    """On the back end that the detection ended on, which is the CPU if the GPU had no room."""
    job = request.job(source, progress=progress)
    return job if backend == job.backend.name else replace(job, backend=backends.on_cpu(request.machine.threads))


def _estimate_measure(
    request: Executor, measure: Measure, goal: StoppingRule, curve: bool, progress: Progress | None
) -> Estimation:
    began, detection = time.perf_counter(), detect_measure(request, measure, curve, progress)
    result = Estimation(**{f.name: getattr(detection, f.name) for f in fields(detection)}, **_goal_fields(goal))
    if detection.truncation_point is None:
        return result
    job = _job(request, _estimated_source(request, measure.source, goal), detection.backend, progress)
    outcome = _after_detection(request, job, goal, detection.truncation_point, detection.observations)
    if outcome is None:
        warning = (
            f"too little follows the truncation point, {detection.truncation_point:,}, for an interval; "
            f"run longer (a single run must keep {ESTIMATORS['spectral'].least} observations)"
        )
        warnings = (*result.warnings, warning)
        return replace(result, status="too_short", truncation_point=None, truncation_time=None, warnings=warnings)
    seen = {"detection_replications": detection.replications, "detection_observations": detection.observations}
    return replace(
        result,
        estimates=outcome.estimates,
        observations=outcome.observations,
        error_met=outcome.error_met,
        observations_needed=outcome.observations_needed,
        warnings=tuple(dict.fromkeys((*result.warnings, *job.source.warnings(), *outcome.warnings))),
        estimator=outcome.estimator,
        deleted=outcome.deleted,
        replications=job.source.replications,
        details=detection.details | seen,
        seconds=time.perf_counter() - began,
    )


def _coverage_study(request: Executor, goal: StoppingRule, experiments: int, progress: Progress) -> CoverageStudy:
    from gpuwarm.theory import steady_state

    names = "mean", *(f"q{q}" for q in goal.quantiles)
    if request.model is None:
        raise InputError("a coverage study needs the true values, so a built-in model; leave --experiments out")
    truths = {name: steady_state(request.model, name) for name in names}
    if all(truth is None for truth in truths.values()):
        raise InputError(f"theory gives {request.model} no steady-state values to cover; leave --experiments out")
    source, began = request.inputs.measures[0].source, time.perf_counter()
    verdicts, backend = request.run(request.job(source, range(experiments), lambda f: progress(f / 2)))
    job = _job(request, _estimated_source(request, source, goal), backend.name)
    outcomes = []
    for number in np.flatnonzero(verdicts.status == FOUND).tolist():
        point, seen = int(verdicts.truncation_point[number]), int(verdicts.observations[number])
        one = replace(job, experiments=np.array([number], np.uint32))
        if outcome := _after_detection(request, one, goal, point, seen):
            outcomes.append(outcome)
        progress((1 + (number + 1) / experiments) / 2)
    warnings = [*request.warnings, *verdicts.warnings]
    warnings += [f"theory does not give {name} for this model" for name, truth in truths.items() if truth is None]
    warnings += [
        f"in {count:,} of the experiments, {warning}"
        for warning, count in Counter(w for outcome in outcomes for w in outcome.warnings).most_common(3)
    ]
    verdicts.replications = job.source.replications
    return CoverageStudy(
        **request.common_fields(source, verdicts, backend),
        **_goal_fields(goal),
        experiments=experiments,
        found=len(outcomes),
        error_met=sum(bool(outcome.error_met) for outcome in outcomes),
        mean_deleted=float(np.mean([outcome.deleted for outcome in outcomes])) if outcomes else None,
        mean_observations=float(np.mean([outcome.observations for outcome in outcomes])) if outcomes else None,
        coverage=tuple(map(coverage, zip(*(outcome.estimates for outcome in outcomes), strict=True), truths.values())),
        warnings=tuple(warnings),
        seconds=time.perf_counter() - began,
    )
