"""Detects the warm-up, deletes it, and estimates from what follows."""

import time
from collections import Counter
from dataclasses import dataclass, fields, replace
from functools import partial
from typing import Any

import numpy as np

from gpuwarm import backends
from gpuwarm.analysis.detect import detect_measure, overall
from gpuwarm.analysis.estimation.coverage import coverage
from gpuwarm.analysis.estimation.results import CoverageStudy, Estimation
from gpuwarm.analysis.estimation.sequential import Outcome, StoppingRule, cap, sequential
from gpuwarm.analysis.estimation.tally import ESTIMATORS
from gpuwarm.analysis.executor import Executor, Progress
from gpuwarm.analysis.origin import Origin
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.options import Options, count, option
from gpuwarm.core.statuses import FOUND
from gpuwarm.engine.job import Job
from gpuwarm.sources.base import Source
from gpuwarm.sources.inputs import Measure

_MAX_QUANTILES, _MAX_EXPERIMENTS = 100, 10**6
_MAX_REPLICATIONS = 100
"""Unless the user says otherwise. More would be shorter, and what bias is left would weigh more."""
_MARGIN, _MIN_RATIO, _MIN_VALUES = 2, 4, 20_000
"""After our own methods a simulation loses this multiple of the truncation point, keeps so many times what it
lost, and keeps so many values in all. An interval sees far less bias than a test of one sample does."""


@dataclass(frozen=True)
class EstimateOptions(Options):
    heading = "Estimates"

    quantiles: tuple[float, ...] | None = option(
        None,
        "Quantiles to estimate as well as the mean, such as 0.5,0.9.",
        "Q,Q",
        lambda name, value: _checked_quantiles(value),
    )
    relative_error: float | None = option(
        None,
        "Run until each interval is within this share of its estimate. Default: 0.05.",
        "R",
        partial(checks.probability, hint="write 5% as 0.05"),
    )
    absolute_error: float | None = option(
        None,
        "Run until each interval is within this much. With both, either is enough.",
        "A",
        partial(checks.number, above=0, hint="it is in the output's own unit"),
    )
    confidence: float = option(
        0.95,
        "The level of each interval. Default: 0.95.",
        "C",
        partial(checks.number, minimum=0.5, below=1, hint="write 95% as 0.95"),
    )
    estimator: str | None = option(
        None,
        "replications, or spectral for one long run. Default: spectral only for one.",
        "NAME",
        partial(checks.choice, known=ESTIMATORS),
    )
    experiments: int | None = option(
        None, "Repeat on a built-in model, and count the intervals that cover the truth.", "N", count(_MAX_EXPERIMENTS)
    )


def estimate(
    executor: Executor, asked: EstimateOptions, curve: bool, progress: Progress | None
) -> Estimation | CoverageStudy:
    curve, origin = checks.flag("curve", curve), Origin(executor)
    goal = StoppingRule(
        asked.quantiles or (), asked.confidence, asked.relative_error, asked.absolute_error, asked.estimator or ""
    )
    goal = _completed(goal, executor)
    if asked.experiments is None:
        return overall(executor, lambda measure: _estimate_measure(executor, origin, measure, goal, curve, progress))
    if curve:
        raise InputError("a coverage study has no curve; leave --curve out, or --experiments")
    return _coverage_study(executor, goal, asked.experiments, progress or (lambda _: None))


def _checked_quantiles(quantiles: Any) -> tuple[float, ...]:
    levels = dict.fromkeys(() if quantiles is None else checks.numbers("a quantile", quantiles))
    checks.integer("the number of quantiles", len(levels), maximum=_MAX_QUANTILES)
    return tuple(checks.probability("a quantile", level, hint="write the 90th percentile as 0.9") for level in levels)


def _completed(goal: StoppingRule, executor: Executor) -> StoppingRule:
    """With the defaults that depend on the source."""
    source = executor.inputs.measures[0].source
    if goal.estimator == "replications" and source.replications == 1:
        raise InputError("independent replications need at least 2, got 1; give more, or use --estimator spectral")
    if not (goal.has_error or source.is_recorded or executor.options.observations):
        goal = replace(goal, relative_error=0.05)
    return replace(goal, estimator=goal.estimator or ("spectral" if source.replications == 1 else "replications"))


def _estimated_source(executor: Executor, source: Source, goal: StoppingRule) -> Source:
    if source.is_recorded or "replications" in executor.given:
        return source
    return source.resized(1 if goal.estimator == "spectral" else min(source.replications, _MAX_REPLICATIONS))


def _after_detection(executor: Executor, job: Job, goal: StoppingRule, point: int, seen: int) -> Outcome | None:
    """Choose what to delete and where to look first, and go on from there."""
    longest, deleted, kept = cap(job), point, point
    if executor.detector.needs_margin and not job.source.is_recorded:
        deleted = max(min(_MARGIN * point, longest // 2), point)
        kept = max(_MIN_RATIO * deleted, _MIN_VALUES // job.source.replications)
    return sequential(
        job, goal, deleted, longest if job.source.is_recorded or job.observations else max(seen, deleted + kept)
    )


def _goal_fields(goal: StoppingRule) -> dict[str, Any]:
    return {field.name: getattr(goal, field.name) for field in fields(goal) if field.name != "quantiles"}


def _job(executor: Executor, source: Source, backend: str, progress: Progress | None = None) -> Job:
    """On the back end that the detection ended on, which is the CPU if the GPU had no room."""
    job = executor.job(source, progress=progress)
    return job if backend == job.backend.name else replace(job, backend=backends.on_cpu(executor.machine.threads))


def _estimate_measure(
    executor: Executor, origin: Origin, measure: Measure, goal: StoppingRule, curve: bool, progress: Progress | None
) -> Estimation:
    began, detection = time.perf_counter(), detect_measure(executor, origin, measure, curve, progress)
    result = Estimation(**{f.name: getattr(detection, f.name) for f in fields(detection)}, **_goal_fields(goal))
    if detection.truncation_point is None:
        return result
    job = _job(executor, _estimated_source(executor, measure.source, goal), detection.backend, progress)
    outcome = _after_detection(executor, job, goal, detection.truncation_point, detection.observations)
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


def _coverage_study(executor: Executor, goal: StoppingRule, experiments: int, progress: Progress) -> CoverageStudy:
    from gpuwarm.theory import steady_state

    names = "mean", *(f"q{q}" for q in goal.quantiles)
    if executor.model is None:
        raise InputError("a coverage study needs the true values, so a built-in model; leave --experiments out")
    truths = {name: steady_state(executor.model, name) for name in names}
    if all(truth is None for truth in truths.values()):
        raise InputError(f"theory gives {executor.model} no steady-state values to cover; leave --experiments out")
    source, began = executor.inputs.measures[0].source, time.perf_counter()
    verdicts, backend = executor.run(executor.job(source, range(experiments), lambda f: progress(f / 2)))
    job = _job(executor, _estimated_source(executor, source, goal), backend.name)
    outcomes = []
    for number in np.flatnonzero(verdicts.status == FOUND).tolist():
        point, seen = int(verdicts.truncation_point[number]), int(verdicts.observations[number])
        one = replace(job, experiments=np.array([number], np.uint32))
        if outcome := _after_detection(executor, one, goal, point, seen):
            outcomes.append(outcome)
        progress((1 + (number + 1) / experiments) / 2)
    warnings = [*executor.warnings, *verdicts.warnings]
    warnings += [f"theory does not give {name} for this model" for name, truth in truths.items() if truth is None]
    warnings += [
        f"in {times:,} of the experiments, {warning}"
        for warning, times in Counter(w for outcome in outcomes for w in outcome.warnings).most_common(3)
    ]
    verdicts.replications = job.source.replications
    return CoverageStudy(
        **executor.common_fields(source, verdicts, backend),
        **_goal_fields(goal),
        experiments=experiments,
        found=len(outcomes),
        error_met=sum(bool(outcome.error_met) for outcome in outcomes),
        mean_deleted=float(np.mean([outcome.deleted for outcome in outcomes])) if outcomes else None,
        mean_observations=float(np.mean([outcome.observations for outcome in outcomes])) if outcomes else None,
        coverage=tuple(map(coverage, zip(*(outcome.estimates for outcome in outcomes), strict=True), truths.values())),
        warnings=tuple(warnings),
        _origin=Origin(executor),
        seconds=time.perf_counter() - began,
    )
