"""Repeats the whole of `estimate` in many experiments. A study with a statistic and a coverage study both do."""

import math
from collections.abc import Iterator, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from gpuwarm.analysis.estimation.cut import Timeline
from gpuwarm.analysis.estimation.intervals import Statistics
from gpuwarm.analysis.estimation.observations import experiments_at_once
from gpuwarm.analysis.estimation.procedure import Procedure
from gpuwarm.analysis.estimation.sequential import Outcome, Start, longer
from gpuwarm.analysis.executor import BATCH, Executor, Progress, report_share
from gpuwarm.backends.protocol import Backend
from gpuwarm.core.messages import Message
from gpuwarm.core.statuses import FOUND, NO_STEADY_STATE, TOO_SHORT
from gpuwarm.engine.job import ESTIMATES, Job, Verdicts
from gpuwarm.engine.waves import waves
from gpuwarm.models.base import Model
from gpuwarm.sources.base import Source

_SAME_TRUTH = 5e-3
"""A truth that was typed with three digits is within this share of theory's."""


class Group(NamedTuple):
    """Consecutive experiments that were run together."""

    positions: slice
    verdicts: Verdicts
    job: Job
    """That of the estimates."""
    outcomes: dict[int, Outcome | None]
    """Those that have a cut, by their positions in the group. None means that too little follows it."""


def repeat(procedure: Procedure, source: Source, experiments: range, progress: Progress | None) -> Iterator[Group]:
    """Detect and then estimate, for one group of consecutive experiments at a time."""
    executor = procedure.executor
    # Verdicts hold one cycle and one cut within it, and each experiment needs its own.
    size = 1 if executor.detector.parameters.get("period") else source.experiments_kept or BATCH
    for first in range(0, len(experiments), size):
        group = experiments[first : first + size]
        detecting, estimating = (
            progress and partial(report_share, progress, 2 * first + done, len(group), 2 * len(experiments))
            for done in (0, len(group))
        )
        detection = executor.job(source, group, detecting)
        verdicts, backend = executor.run(detection)
        verdicts.times = source.cut_times(executor.seed, detection.experiments, verdicts.truncation_point)
        job = replace(procedure.job(source, backend.name, estimating), experiments=detection.experiments)
        outcomes = _outcomes(procedure, job, dict(_starts(procedure, detection, job, verdicts)))
        yield Group(slice(first, first + size), verdicts, job, outcomes)


def _starts(procedure: Procedure, detection: Job, job: Job, verdicts: Verdicts) -> Iterator[tuple[int, Start]]:
    time = verdicts.truncation_time if len(verdicts.status) == 1 else None
    columns = verdicts.status, verdicts.truncation_point, verdicts.observations
    for position, (status, point, seen) in enumerate(zip(*(column.tolist() for column in columns), strict=True)):
        timeline = Timeline(detection.source, seen, partial(detection.time, position))
        if cut := procedure.cut(timeline, job, point if status == FOUND else None, time, verdicts.period):
            yield position, procedure.start(job, cut, seen, status == FOUND)


def _outcomes(procedure: Procedure, job: Job, starts: dict[int, Start]) -> dict[int, Outcome | None]:
    positions, outcomes = np.array(list(starts), int), dict[int, Outcome | None]()
    job = replace(job, experiments=job.experiments[positions])
    for wave in waves(job, experiments_at_once(job, procedure.statistics, procedure.estimator(job.source))):
        part = replace(job, experiments=job.experiments[wave.positions], progress=lambda _: None)
        chosen = positions[wave.positions].tolist()
        outcomes.update(zip(chosen, procedure.run(part, [starts[position] for position in chosen]), strict=True))
    return outcomes


def true_values(model: Model, output: str | None, statistics: Statistics) -> list[float | None]:
    """The true value of each of `statistics.names`, where theory gives it."""
    from gpuwarm import theory

    names = statistics.names[: 1 + len(statistics.quantiles)]
    values = [theory.steady_state(model, name, output) for name in names]
    values += [theory.exceedance(model, threshold, output) for threshold in statistics.above]
    if statistics.sd:
        variance = theory.steady_state(model, "variance", output)
        values.append(variance and math.sqrt(variance))
    return values


def score(executor: Executor, experiments: range, progress: Progress | None) -> tuple[Verdicts, Backend]:
    """A study's verdicts, with each experiment's estimate of its statistic. The source is then closed."""
    scoring, inputs, [measure] = executor.scoring, executor.inputs, executor.inputs.measures
    procedure = Procedure.of_study(executor)
    whole = Verdicts.pending(executor.job(measure.source, experiments), TOO_SHORT, 0)
    with closing(inputs):
        for positions, verdicts, job, outcomes in repeat(procedure, measure.source, experiments, progress):
            verdicts.estimates = np.full(len(verdicts.status), np.nan, ESTIMATES)
            for position, outcome in outcomes.items():
                verdicts.warn(*(Message("in_some_experiments", message=each) for each in _warnings(outcome, job)))
                if outcome:
                    verdicts.estimates[position] = _row(outcome)
                    verdicts.observations[position] = outcome.observations
            whole.adopt(positions, verdicts)
    if scoring.warmup is not None and (whole.status == NO_STEADY_STATE).any():
        whole.warn(Message("in_some_experiments", message=Message("warmup_without_steady_state")))
    model = inputs.model if inputs.digest is None else None
    exact = true_values(model, measure.name, procedure.statistics)[-1] if model else None
    whole.truth = exact if scoring.truth is None else scoring.truth
    if whole.truth is None:
        whole.warn(Message("truth_unknown", statistic=scoring.statistic))
    elif exact is not None and not math.isclose(whole.truth, exact, rel_tol=_SAME_TRUTH, abs_tol=1e-12):
        whole.warn(Message("truth_differs_from_theory", truth=whole.truth, statistic=scoring.statistic, exact=exact))
    return whole, job.backend


def _row(outcome: Outcome) -> tuple[float, float, float, int]:
    """The mean is always estimated, so a study's statistic is the last."""
    last = outcome.estimates[-1]
    low, high = -math.inf if last.low is None else last.low, math.inf if last.high is None else last.high
    return last.value, low, high, outcome.cut.deleted


def _warnings(outcome: Outcome | None, job: Job) -> Sequence[Message]:
    """They are without an experiment's own numbers, so that a study has few of them."""
    if outcome is None:
        return [Message("cut_leaves_too_little", longer=longer(job))]
    return [Message("error_missed", longer=longer(job)) if x.key == "error_not_met" else x for x in outcome.warnings]
