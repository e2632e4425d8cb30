"""`detect`: one truncation point."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gpuwarm import detectors
from gpuwarm.analysis.executor import Executor, Progress, prepare
from gpuwarm.analysis.results import Detection
from gpuwarm.core.statuses import FOUND, NO_STEADY_STATE, STATUSES, TOO_SHORT
from gpuwarm.engine.job import Job, Verdicts
from gpuwarm.report.outputs import OutputPath, Outputs
from gpuwarm.sources.inputs import Measure


def detect(
    source: Any,
    *,
    method: str | None = None,
    seed: int | None = None,
    curve: bool = False,
    out: OutputPath = None,
    plot: OutputPath = None,
    plot_kind: str | None = None,
    report: OutputPath = None,
    progress: Progress | None = None,
    **options: Any,
) -> Detection:
    """Find how many leading observations to delete.

    `source` is an array of (replications, observations) from NumPy or CuPy, a DataFrame, a path or a list of
    paths, a model, or your own simulator. `method` is "auto" unless `tolerance` is given. The other keywords
    are the options of `gpuwarm detect`, such as `replications`, `test`, `value` and `backend`. With `curve`,
    the result carries the curve that led to its decision. `progress` is called with the fraction done.
    """
    request = prepare(source, "detect", {"method": method, "seed": seed, **options})
    outputs = Outputs(Detection, out, plot, report, request.inputs.paths, plot_kind)
    result = overall(request, lambda measure: detect_measure(request, measure, curve, progress))
    outputs.write(result)
    return result


def overall(request: Executor, judge: Callable[[Measure], Detection]) -> Any:
    """The verdict on the measure that warms up last, with every measure's own if there are several."""
    measures = request.inputs.measures
    try:
        results = [judge(measure) for measure in measures]
    finally:
        for measure in measures:
            measure.source.close()
    if len(results) == 1:
        return replace(results[0], warnings=request.warnings + results[0].warnings)
    order = ("found", "too_short", "no_steady_state")
    deciding = max(
        (result for result, measure in zip(results, measures, strict=True) if measure.decides),
        key=lambda result: (order.index(result.status), result.truncation_time or 0, result.truncation_point or 0),
    )
    owners: dict[str, list[str]] = {}
    for result in results:
        for warning in result.warnings:
            owners.setdefault(warning, []).append(str(result.measure))
    warnings = tuple(
        warning if len(names) == len(results) or names[0] in warning else f"{', '.join(names)}: {warning}"
        for warning, names in owners.items()
    )
    seconds = sum(result.seconds for result in results)
    return replace(deciding, measures=tuple(results), warnings=request.warnings + warnings, seconds=seconds)


def detect_measure(request: Executor, measure: Measure, curve: bool, progress: Progress | None = None) -> Detection:
    source, began = measure.source, time.perf_counter()
    job = replace(request.job(source, progress=progress), curve=curve)
    verdicts, backend = request.run(job)
    if verdicts.exhausted and verdicts.status[0] != FOUND:
        _explain(request, replace(job, backend=backend, curve=False), verdicts)
    point = int(verdicts.truncation_point[0]) if verdicts.status[0] == FOUND else None
    return Detection(
        **request.common_fields(source, verdicts, backend),
        status=STATUSES[verdicts.status[0]],
        truncation_point=point,
        truncation_time=None if point is None else source.time(point),
        observations=job.limit(0) if source.is_recorded else int(verdicts.observations[0]),
        details=verdicts.details,
        curve=verdicts.curve,
        measure=measure.name,
        warnings=(*measure.warnings, *verdicts.warnings),
        seconds=time.perf_counter() - began,
    )


def _explain(request: Executor, job: Job, verdicts: Verdicts) -> None:
    """A sequential method ran out of observations. On data, `auto` tells a short run from an unsteady one."""
    ran_out = f"{request.detector.name} accepted no candidate within {verdicts.observations[0]:,} observations"
    if not job.source.is_recorded:
        verdicts.warnings.append(f"{ran_out}; if the model is only slow to settle, raise --max-observations")
    elif (
        verdicts.status[0] == NO_STEADY_STATE
        and request.attempt(detectors.default("detect")().run, job)[0].status[0] == NO_STEADY_STATE
    ):
        verdicts.warnings.append(f"{ran_out}, and the later part of the data is still changing")
    else:
        verdicts.status[0] = TOO_SHORT
        verdicts.warnings.append(f"{ran_out}; run longer, or use --method auto, which needs less data after the cut")
