"""Detects the warm-up of each measure, and gives the overall verdict."""

import time
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

from gpuwarm import detectors
from gpuwarm.analysis.executor import Executor, Progress
from gpuwarm.analysis.origin import Origin
from gpuwarm.analysis.results import Detection, Measures
from gpuwarm.core.messages import Message, as_warnings
from gpuwarm.core.statuses import FOUND, NO_STEADY_STATE, STATUSES, TOO_SHORT, latest
from gpuwarm.engine.job import Job, Verdicts
from gpuwarm.sources.inputs import Measure

_Verdict = TypeVar("_Verdict", bound=Detection)
_MAX_NAMED = 6
"""The measures that a warning names before it counts the rest."""


def detect(executor: Executor, progress: Progress | None) -> Detection:
    origin = Origin(executor)
    return overall(executor, lambda measure: detect_measure(executor, origin, measure, progress))


def overall(executor: Executor, judge: Callable[[Measure], _Verdict]) -> _Verdict:
    """Judge each measure, close the source, and give the combined verdict."""
    try:
        return combined(executor, [judge(measure) for measure in executor.inputs.measures])
    finally:
        executor.close()


def combined(executor: Executor, results: Sequence[_Verdict]) -> _Verdict:
    """The verdict on the measure that warms up last, with every measure's own if there are several."""
    if len(results) == 1:
        only = replace(results[0], **as_warnings(executor.warnings + results[0]._messages))
        return replace(only, measures=Measures.of_only(only))
    judged = [result for result, measure in zip(results, executor.inputs.measures, strict=True) if measure.decides]
    verdicts = [(STATUSES.index(x.status), x.truncation_point or 0, x.truncation_time or 0) for x in judged]
    deciding = judged[int(latest(*zip(*verdicts, strict=True)))]
    warnings = as_warnings([*executor.warnings, *_attributed(results)])
    return replace(deciding, measures=Measures(results), **warnings, seconds=sum(r.seconds for r in results))


def _attributed(results: Sequence[Detection]) -> Iterator[Message]:
    """Each distinct warning once, with the measures that it is about, unless that is all or it names them itself."""
    owners: dict[Message, list[str]] = {}
    for result in results:
        for warning in result._messages:
            owners.setdefault(warning, []).append(str(result.measure))
    for warning, names in owners.items():
        rest = f" and {len(names) - _MAX_NAMED:,} more" if len(names) > _MAX_NAMED else ""
        is_clear = len(names) == len(results) or warning.mentions(names[0])
        yield warning if is_clear else Message("in_place", place=", ".join(names[:_MAX_NAMED]) + rest, message=warning)


def detect_measure(executor: Executor, origin: Origin, measure: Measure, progress: Progress | None = None) -> Detection:
    source, began = measure.source, time.perf_counter()
    job = replace(executor.job(source, progress=progress), curve=executor.curve)
    verdicts, backend = executor.run(job)
    if verdicts.exhausted and verdicts.status[0] != FOUND:
        _explain_no_cut(executor, replace(job, backend=backend, curve=False), verdicts)
    elif source.has_fixed_length and verdicts.status[0] != FOUND:
        verdicts.warnings.append(Message("runs_not_extended", remedy=source.remedy))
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
        details={key: str(x) if isinstance(x, Message) else x for key, x in verdicts.details.items()},
        curve=verdicts.curve,
        measure=measure.title,
        scenario=measure.scenario,
        **as_warnings([*measure.warnings, *verdicts.warnings]),
        seconds=time.perf_counter() - began,
        _origin=origin,
    )


def _explain_no_cut(executor: Executor, job: Job, verdicts: Verdicts) -> None:
    """A sequential method ran out of observations. On data, the default method tells whether it is too short."""
    seen = {"method": executor.detector.name, "observations": verdicts.observations[0]}
    if not job.source.is_recorded:
        return verdicts.warn(Message("no_candidate_in_model", **seen, remedy=job.source.remedy))
    default = detectors.named(detectors.default("detect"))()
    if verdicts.status[0] == NO_STEADY_STATE and executor.attempt(default.run, job)[0].status[0] == NO_STEADY_STATE:
        return verdicts.warn(Message("no_candidate_still_changing", **seen))
    verdicts.status[0] = TOO_SHORT
    verdicts.warn(Message("no_candidate_in_data", **seen))
