"""Detects the warm-up of each measure, and gives the overall verdict."""

import time
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

from gpuwarm import detectors
from gpuwarm.analysis.executor import Executor, Progress
from gpuwarm.analysis.origin import Origin
from gpuwarm.analysis.results import Detection, Measures
from gpuwarm.core import checks
from gpuwarm.core.statuses import FOUND, NO_STEADY_STATE, SEVERITY, STATUSES, TOO_SHORT
from gpuwarm.engine.job import Job, Verdicts
from gpuwarm.sources.inputs import Measure

_Verdict = TypeVar("_Verdict", bound=Detection)
_MAX_NAMED = 6
"""The measures that a warning names before it counts the rest."""


def detect(executor: Executor, curve: bool, progress: Progress | None) -> Detection:
    origin, curve = Origin(executor), checks.flag("curve", curve or False)
    return overall(executor, lambda measure: detect_measure(executor, origin, measure, curve, progress))


def overall(executor: Executor, judge: Callable[[Measure], _Verdict]) -> _Verdict:
    """Judge each measure, close the source, and give the combined verdict."""
    try:
        return combined(executor, [judge(measure) for measure in executor.inputs.measures])
    finally:
        executor.inputs.close()


def combined(executor: Executor, results: Sequence[_Verdict]) -> _Verdict:
    """The verdict on the measure that warms up last, with every measure's own if there are several."""
    if len(results) == 1:
        only = replace(results[0], warnings=executor.warnings + results[0].warnings)
        return replace(only, measures=Measures.of_only(only))
    deciding = max(
        (result for result, measure in zip(results, executor.inputs.measures, strict=True) if measure.decides),
        key=lambda each: (SEVERITY[STATUSES.index(each.status)], each.truncation_time or 0, each.truncation_point or 0),
    )
    warnings = executor.warnings + _attributed(results)
    return replace(deciding, measures=Measures(results), warnings=warnings, seconds=sum(r.seconds for r in results))


def _attributed(results: Sequence[Detection]) -> tuple[str, ...]:
    """Each distinct warning once, after the measures that it is about unless that is plain."""
    owners: dict[str, list[str]] = {}
    for result in results:
        for warning in result.warnings:
            owners.setdefault(warning, []).append(str(result.measure))
    lines = []
    for warning, names in owners.items():
        rest = f" and {len(names) - _MAX_NAMED:,} more" if len(names) > _MAX_NAMED else ""
        plain = (
            len(names) == len(results)
            or names[0] in warning.replace(":", " ").split()
            or warning.startswith(names[0] + " ")
        )
        lines.append(warning if plain else f"{', '.join(names[:_MAX_NAMED])}{rest}: {warning}")
    return tuple(lines)


def detect_measure(
    executor: Executor, origin: Origin, measure: Measure, curve: bool, progress: Progress | None = None
) -> Detection:
    source, began = measure.source, time.perf_counter()
    job = replace(executor.job(source, progress=progress), curve=curve)
    verdicts, backend = executor.run(job)
    if verdicts.exhausted and verdicts.status[0] != FOUND:
        _explain(executor, replace(job, backend=backend, curve=False), verdicts)
    elif source.has_fixed_length and verdicts.status[0] != FOUND:
        verdicts.warnings.append(
            f"the runs have a fixed length, so they were not extended; to see more, {source.remedy}"
        )
    point = moment = None
    if verdicts.status[0] == FOUND:
        point = int(verdicts.truncation_point[0])
        moment = source.time(point) if verdicts.truncation_time is None else verdicts.truncation_time
    return Detection(
        **executor.common_fields(source, verdicts, backend),
        status=STATUSES[verdicts.status[0]],
        truncation_point=point,
        truncation_time=moment,
        period=verdicts.period,
        observations=job.limit(0) if source.is_recorded else int(verdicts.observations[0]),
        details=verdicts.details,
        curve=verdicts.curve,
        measure=measure.title,
        scenario=measure.scenario,
        warnings=(*measure.warnings, *verdicts.warnings),
        seconds=time.perf_counter() - began,
        _origin=origin,
    )


def _explain(executor: Executor, job: Job, verdicts: Verdicts) -> None:
    """A sequential method ran out of observations. On data, the default method tells short from unsteady."""
    ran_out = f"{executor.detector.name} accepted no candidate within {verdicts.observations[0]:,} observations"
    default = detectors.default("detect")()
    if not job.source.is_recorded:
        verdicts.warnings.append(f"{ran_out}; if the model is only slow to settle, {job.source.remedy}")
    elif verdicts.status[0] == NO_STEADY_STATE and executor.attempt(default.run, job)[0].status[0] == NO_STEADY_STATE:
        verdicts.warnings.append(f"{ran_out}, and the later part of the data is still changing")
    else:
        verdicts.status[0] = TOO_SHORT
        remedy = f"run longer, or use --method {default.name}, which needs less data after the cut"
        verdicts.warnings.append(f"{ran_out}; {remedy}")
