"""A coverage study: repeats the whole procedure on a built-in model, and compares its intervals with theory."""

import time
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace

import numpy as np

from gpuwarm.analysis.estimate import DEFAULT_ERROR
from gpuwarm.analysis.estimation.cut import Timeline
from gpuwarm.analysis.estimation.intervals import Statistics
from gpuwarm.analysis.estimation.observations import experiments_at_once
from gpuwarm.analysis.estimation.options import EstimateOptions
from gpuwarm.analysis.estimation.procedure import Procedure
from gpuwarm.analysis.estimation.results import Coverage, CoverageStudy, Estimate
from gpuwarm.analysis.estimation.sequential import Outcome
from gpuwarm.analysis.executor import Executor, Progress
from gpuwarm.analysis.origin import Origin
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message, as_warnings
from gpuwarm.core.statuses import FOUND
from gpuwarm.engine.job import Job, Verdicts
from gpuwarm.engine.waves import waves
from gpuwarm.models.base import Model


def coverage_study(
    executor: Executor, asked: EstimateOptions, experiments: int, progress: Progress | None
) -> CoverageStudy:
    """An experiment counts only if every measure gave estimates in it."""
    procedure, model, measures = Procedure(executor, asked, DEFAULT_ERROR), executor.model, executor.inputs.measures
    if model is None:
        raise InputError.of("coverage_needs_truth")
    truths = [_truths(model, measure.name, procedure.statistics) for measure in measures]
    if all(truth is None for each in truths for truth in each):
        raise InputError.of("coverage_without_theory", model=model)
    began, warnings, by_measure = time.perf_counter(), list(executor.warnings), []

    def stage(number: int) -> Progress | None:
        return progress and (lambda fraction: progress((number + fraction) / (2 * len(measures))))

    for index, measure in enumerate(measures):
        with closing(executor):
            verdicts, backend = executor.run(executor.job(measure.source, range(experiments), stage(2 * index)))
        job = procedure.job(measure.source, backend.name, stage(2 * index + 1))
        by_measure.append(_outcomes(procedure, job, verdicts))
        warnings += verdicts.warnings
    complete = [[each[n] for each in by_measure] for n in by_measure[0] if all(n in each for each in by_measure)]
    outcomes = [outcome for experiment in complete for outcome in experiment]
    warnings += _missing_truths(procedure.statistics, truths)
    return CoverageStudy(
        **executor.common_fields(job.source, replace(verdicts, replications=None), backend),
        **procedure.common_fields(job.source),
        experiments=experiments,
        found=len(complete),
        error_met=sum(all(outcome.error_met for outcome in experiment) for experiment in complete),
        mean_deleted=_mean([outcome.cut.deleted for outcome in outcomes]),
        mean_observations=_mean([outcome.observations for outcome in outcomes]),
        coverage=tuple(_coverages(complete, truths, [measure.name for measure in measures])),
        **as_warnings([*warnings, *_commonest_warnings(complete)]),
        _origin=Origin(executor),
        seconds=time.perf_counter() - began,
    )


def _truths(model: Model, output: str | None, statistics: Statistics) -> list[float | None]:
    from gpuwarm import theory

    names = statistics.names[: 1 + len(statistics.quantiles)]
    truths = [theory.steady_state(model, name, output) for name in names]
    return truths + [theory.exceedance(model, threshold, output) for threshold in statistics.above]


def _outcomes(procedure: Procedure, job: Job, verdicts: Verdicts) -> dict[int, Outcome]:
    """The outcomes of the experiments that gave estimates, by their numbers."""
    starts = {}
    for number, (status, seen) in enumerate(zip(verdicts.status.tolist(), verdicts.observations.tolist(), strict=True)):
        point = int(verdicts.truncation_point[number]) if status == FOUND else None
        if cut := procedure.cut(Timeline(job.source, seen), job, point, None, verdicts.period):
            starts[number] = procedure.start(job, cut, seen, status == FOUND)
    job = replace(job, experiments=np.array(list(starts), np.uint32))
    outcomes: dict[int, Outcome] = {}
    for wave in waves(job, experiments_at_once(job, procedure.statistics, procedure.estimator(job.source))):
        part = replace(job, experiments=job.experiments[wave.positions], progress=lambda _: None)
        numbers = part.experiments.tolist()
        found = procedure.run(part, [starts[number] for number in numbers])
        outcomes |= {number: outcome for number, outcome in zip(numbers, found, strict=True) if outcome}
    return outcomes


def _missing_truths(statistics: Statistics, truths: Sequence[Sequence[float | None]]) -> list[Message]:
    names = (name for each in truths for name, truth in zip(statistics.names, each, strict=True) if truth is None)
    return [Message("statistic_without_theory", statistic=name) for name in names]


def _coverages(
    experiments: Sequence[Sequence[Outcome]], truths: Sequence[Sequence[float | None]], outputs: Sequence[str | None]
) -> Iterator[Coverage]:
    for index, output in enumerate(outputs if experiments else ()):
        for place, truth in enumerate(truths[index]):
            yield _coverage([each[index].estimates[place] for each in experiments], truth, output)


def _mean(values: Sequence[int]) -> float | None:
    return float(np.mean(values)) if values else None


def _commonest_warnings(experiments: Sequence[Sequence[Outcome]]) -> list[Message]:
    counts = Counter(w for each in experiments for w in dict.fromkeys(w for outcome in each for w in outcome.warnings))
    return [Message("in_experiments", count=count, message=warning) for warning, count in counts.most_common(3)]


def _coverage(estimates: Sequence[Estimate], truth: float | None, output: str | None) -> Coverage:
    """The coverage of one statistic. An interval with an open end is open on that side."""
    value, error = np.mean([(e.value, e.error) for e in estimates], axis=0).tolist()
    summary = estimates[0].measure, value, error
    if truth is None:
        return Coverage(*summary, output=output)
    covered = sum((e.low is None or e.low <= truth) and (e.high is None or truth <= e.high) for e in estimates)
    return Coverage(*summary, truth, covered, covered / len(estimates), share_interval(covered, len(estimates)), output)


def share_interval(count: int, total: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval for a share."""
    from scipy.special import betaincinv

    low = betaincinv(count, total - count + 1, 0.025) if count else 0
    high = betaincinv(count + 1, total - count, 0.975) if count < total else 1
    return float(low), float(high)
