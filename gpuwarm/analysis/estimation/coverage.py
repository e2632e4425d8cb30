"""A coverage study: repeats the whole procedure on a built-in model, and compares its intervals with theory."""

import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial

import numpy as np

from gpuwarm.analysis.estimation.experiments import repeat, true_values
from gpuwarm.analysis.estimation.intervals import Statistics
from gpuwarm.analysis.estimation.options import EstimateOptions
from gpuwarm.analysis.estimation.procedure import DEFAULT_ERROR, Procedure
from gpuwarm.analysis.estimation.results import Coverage, CoverageStudy, Estimate
from gpuwarm.analysis.estimation.sequential import Outcome
from gpuwarm.analysis.executor import Executor, Progress, report_share
from gpuwarm.analysis.origin import Origin
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message, as_warnings


def coverage_study(
    executor: Executor, asked: EstimateOptions, experiments: int, progress: Progress | None
) -> CoverageStudy:
    """An experiment counts only if every measure gave estimates in it."""
    procedure, measures = Procedure(executor, asked, DEFAULT_ERROR), executor.inputs.measures
    truths = _truths(executor, procedure.statistics)
    began, warnings = time.perf_counter(), list(executor.warnings)
    by_experiment: defaultdict[int, list[Outcome]] = defaultdict(list)
    with closing(executor):
        for index, measure in enumerate(measures):
            stage = progress and partial(report_share, progress, index, 1, len(measures))
            for group in repeat(procedure, measure.source, range(experiments), stage):
                for position, outcome in group.outcomes.items():
                    by_experiment[group.positions.start + position] += filter(None, [outcome])
                warnings += group.verdicts.warnings
    complete = [each for each in by_experiment.values() if len(each) == len(measures)]
    outcomes = [outcome for experiment in complete for outcome in experiment]
    warnings += _missing_truths(procedure.statistics, truths)
    return CoverageStudy(
        **executor.common_fields(group.job.source, replace(group.verdicts, replications=None), group.job.backend),
        **procedure.common_fields(group.job.source),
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


def _truths(executor: Executor, statistics: Statistics) -> list[list[float | None]]:
    if executor.model is None:
        raise InputError.of("coverage_needs_truth")
    truths = [true_values(executor.model, measure.name, statistics) for measure in executor.inputs.measures]
    if all(truth is None for each in truths for truth in each):
        raise InputError.of("coverage_without_theory", model=executor.model)
    return truths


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
