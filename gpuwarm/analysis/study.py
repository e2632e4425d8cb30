"""Runs many experiments, and describes the distribution of their truncation points."""

import math
import time
from collections.abc import Mapping
from contextlib import closing
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuwarm.analysis.estimation.experiments import score
from gpuwarm.analysis.estimation.options import _quantiles
from gpuwarm.analysis.estimation.procedure import Procedure
from gpuwarm.analysis.executor import Executor, Progress, prepare
from gpuwarm.analysis.origin import Origin
from gpuwarm.analysis.results import USUAL_LEVELS, Study
from gpuwarm.backends.protocol import Backend
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message, as_warnings
from gpuwarm.core.options import MAX_EXPERIMENTS, Numbers, Options, count, option
from gpuwarm.core.statuses import FOUND, NO_STEADY_STATE
from gpuwarm.engine.job import Verdicts
from gpuwarm.stats.order import at_ranks
from gpuwarm.stats.special import student_quantile


@dataclass(frozen=True)
class StudyOptions(Options):
    heading = "Study"

    experiments: int = option(1000, "Independent detections.", "N", count(MAX_EXPERIMENTS))


@dataclass(frozen=True)
class QuantileOptions(Options):
    """They change no row, so they are no part of a sweep's plan."""

    heading = StudyOptions.heading

    quantiles: tuple[float, ...] = option(
        (), "More quantiles of the cut, over all experiments, such as 0.5,0.999.", "Q,Q", _quantiles, takes=Numbers
    )


def prepare_study(source: Any, keywords: Mapping[str, Any], experiments: int = 1) -> Executor:
    executor = prepare(source, "study", keywords, experiments)
    if executor.inputs.measures[0].source.is_recorded:
        raise InputError.of("study_needs_model")
    if executor.scoring.statistic:
        with closing(executor):
            Procedure.of_study(executor)  # It refuses what cannot be estimated, before any worker starts.
    return executor


def run_experiments(
    executor: Executor, experiments: range, progress: Progress | None = None
) -> tuple[Verdicts, Backend]:
    """Some of a study's experiments, with their estimates if it has a statistic."""
    return (score if executor.scoring.statistic else Executor.run_experiments)(executor, experiments, progress)


def check_memory(experiments: int) -> None:
    """Refuse at once a study whose outcomes, at 17 bytes each and a few copies, would not fit in memory."""
    try:
        np.empty((experiments, 4 * 17), np.uint8)
    except MemoryError:
        raise InputError.of("study_exceeds_memory", experiments=experiments) from None


def study(executor: Executor, experiments: int, progress: Progress | None = None) -> Study:
    check_memory(experiments)
    began = time.perf_counter()
    with closing(executor):
        verdicts, backend = run_experiments(executor, range(experiments), progress)
    return summarise(executor, verdicts, backend.name, backend.device, time.perf_counter() - began)


def summarise(executor: Executor, verdicts: Verdicts, backend: str, device: str, seconds: float) -> Study:
    experiments, runs = len(verdicts.status), executor.inputs.measures[0].source
    found, unsteady, short = np.bincount(verdicts.status, minlength=3).tolist()
    warnings = [*executor.warnings, *verdicts.warnings]
    if unsteady and verdicts.exhausted:
        limit = verdicts.observations[verdicts.status == NO_STEADY_STATE].max()
        warnings.append(
            Message("experiments_gave_up", count=unsteady, experiments=experiments, limit=limit, remedy=runs.remedy)
        )
    for array in (verdicts.truncation_point, verdicts.observations):
        array.flags.writeable = False
    common = executor.common_fields(runs, verdicts, executor.backend)
    common.update(backend=backend, device=device)
    return Study(
        **common,
        **describe(*np.unique(verdicts.truncation_point[verdicts.status == FOUND], return_counts=True)),
        experiments=experiments,
        found=found,
        no_steady_state=unsteady,
        too_short=short,
        truncation_points=np.ma.masked_array(verdicts.truncation_point, verdicts.status != FOUND, fill_value=-1),
        observations=verdicts.observations,
        truncation_times=verdicts.times,
        mean_time=None
        if verdicts.times is None or not found
        else float(np.mean(verdicts.times[verdicts.status == FOUND])),
        _status=verdicts.status,
        statistic=executor.scoring.statistic,
        truth=verdicts.truth,
        _estimates=verdicts.estimates,
        **as_warnings(warnings),
        seconds=seconds,
        _origin=Origin(executor),
    )


def describe(values: np.ndarray, counts: np.ndarray) -> dict[str, Any]:
    """A study's figures, from its truncation points in order and the number of experiments at each."""
    size, by_point = int(counts.sum()), dict(zip(values.tolist(), counts.tolist(), strict=True))
    mean = deviation = interval = None
    if size:
        mean = float(values @ counts / size)
    if size > 1 and mean is not None:
        deviation = math.sqrt((values - mean) ** 2 @ counts / (size - 1))
        margin = student_quantile(size - 1) * deviation / math.sqrt(size)
        interval = mean - margin, mean + margin
    return {
        "counts": by_point,
        "mean": mean,
        "mean_interval": interval,
        "standard_deviation": deviation,
        "quantiles": {str(level): at_ranks(by_point, [level * size])[0] for level in USUAL_LEVELS if size},
    }


def with_quantiles(result: Study, levels: tuple[float, ...]) -> Study:
    """A level that is asked for counts all experiments. The other usual ones stay among the cuts that were found."""
    result = replace(result, _levels=levels)
    overall = result.overall_quantiles
    shown = result.quantiles | {str(level): overall[str(level)] for level in levels}
    return replace(result, quantiles={level: shown[level] for level in overall if level in shown})
