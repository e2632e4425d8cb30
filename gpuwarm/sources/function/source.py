"""Each measure of the user's function as a source."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from gpuwarm.backends.protocol import Array, Backend
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.core.options import RunOptions
from gpuwarm.core.records import Records
from gpuwarm.sources.base import Runs, Source
from gpuwarm.sources.function.calls import Function
from gpuwarm.sources.function.experiments import Experiment, Experiments, seeds
from gpuwarm.sources.function.pilot import PILOTS, Pilot
from gpuwarm.sources.function.plans import RowsPlan, Series
from gpuwarm.sources.function.runner import Runner
from gpuwarm.sources.inputs import Inputs, Measure

_SAMPLED_RUNS, _DEVIATIONS = 16, 7
"""A study of runs that cannot be extended uses the mean less 7 standard deviations of 16 runs' lengths."""
_REPLICATIONS_KEPT = 128
"""Enough to keep the workers busy, and few enough to stay in memory until every measure has been judged."""


class FunctionRuns(Runs):
    def __init__(self, backend: Backend, source: "FunctionSource", seed: int, numbers: list[int]) -> None:
        super().__init__(backend)
        self.source, self.seed, self.numbers = source, seed, numbers
        self._live: dict[int, Experiment] = {}

    def draw(self, active: np.ndarray, steps: int) -> Array:
        source, p, end = self.source, self.source.replications, self.position + steps
        self._live = {
            slot: self._live.get(slot) or source.experiments.get(self.seed, self.numbers[slot], p)
            for slot in active.tolist()
        }
        source.experiments.extend(list(self._live.values()), p, source.index, end)
        samples = np.empty((len(active), steps, p))
        for sample, experiment in zip(samples, self._live.values(), strict=True):
            runs = (each.series[source.index].observations for each in experiment.replications[:p])
            sample.T[:] = [run[self.position : end] for run in runs]
        self.position = end
        return self.backend.upload(samples)


@dataclass
class FunctionSource(Source):
    experiments: Experiments
    index: int
    """The index of this measure among the function's measures."""
    replications: int
    seed: int
    """The first experiment of this seed gives the times of entities, and the length of runs that are fixed."""
    is_study: bool = False
    _times: np.ndarray = field(default_factory=lambda: np.empty(0), init=False)
    is_function = True
    cost = 4000.0  # A small SimPy model. A measured figure would make results depend on the machine.

    def __post_init__(self) -> None:
        self.output = self.experiments.plan.outputs[self.index]
        self.interval, self.has_fixed_length = self.output.interval, self.experiments.plan.is_fixed
        if self.output.measure:
            self.experiments_kept = max(_REPLICATIONS_KEPT // self.replications, 1)
        if self.has_fixed_length:
            is_timed = self.experiments.plan.runner.function.signature.is_timed
            self.remedy = Message("extend_by_until" if is_timed else "extend_in_simulator")

    @cached_property
    def longest(self) -> int:  # type: ignore[override]
        if not self.has_fixed_length:
            return self.output.longest
        count = _SAMPLED_RUNS if self.is_study else self.replications
        lengths = np.array([len(series.observations) for series in self._series(self.seed, 0, 1, count)])
        shortest, median = int(lengths.min()), float(np.median(lengths))
        if shortest < median / 2:
            self.experiments.plan.runner.warn("simulator_short_replication", shortest=shortest, median=median)
        if not self.is_study or (shortest == lengths.max() and not self._ends_at_random):
            return shortest
        deviation = max(lengths.std(ddof=1), 1 if self.interval else math.sqrt(median))
        return int(max(min(lengths.mean() - _DEVIATIONS * deviation, shortest), shortest / 4, 1))

    @property
    def _ends_at_random(self) -> bool:
        """Whether its intervals end at each run's last row, because the run's end time is unknown."""
        plan, measure = self.experiments.plan, self.output.measure
        return bool(measure and measure.aggregate and isinstance(plan, RowsPlan) and plan.reader.until is None)

    def start(self, backend: Backend, seed: int, experiments: np.ndarray) -> FunctionRuns:
        return FunctionRuns(backend, self, seed, experiments.tolist())

    def resized(self, replications: int) -> "FunctionSource":
        return replace(self, replications=replications)

    def time(self, deleted: int) -> float | None:
        output = self.output
        if output.interval is not None:
            return output.start + deleted * output.interval
        if output.clock is not None:
            counts, times = output.clock
            beyond = max(deleted - counts[-1], 0) * (times[-1] - times[-2]) / max(counts[-1] - counts[-2], 1)
            return float(np.interp(deleted, counts, times) + beyond) if deleted else 0.0
        if not self._has_entities or deleted >= self.longest:
            return None
        if deleted >= len(self._times):
            self._times = self._mean_times(self.seed, 0, deleted + 1)
        return float(self._times[deleted])

    def cut_times(self, seed: int, experiments: np.ndarray, deleted: np.ndarray) -> np.ndarray | None:
        if not self._has_entities:
            return super().cut_times(seed, experiments, deleted)
        pairs = zip(experiments.tolist(), deleted.tolist(), strict=True)
        return np.array([self._mean_times(seed, k, n + 1)[n] if 0 <= n < self.longest else np.nan for k, n in pairs])

    @property
    def _has_entities(self) -> bool:
        """Whether its observations are rows with times of their own, which differ between replications."""
        return self.interval is None and bool(self.output.measure and self.output.measure.is_timed)

    def _mean_times(self, seed: int, number: int, needed: int) -> np.ndarray:
        runs = [series.times for series in self._series(seed, number, needed) if series.times is not None]
        length = min(map(len, runs))
        return sum((times[:length] for times in runs), np.zeros(length)) / len(runs)

    def records(self, seed: int, experiment: int, observations: int) -> Records | None:
        measure = self.output.measure
        if not (measure and measure.keeps_rows):
            return None
        count = 1 if self.has_fixed_length else max(min(observations, self.longest), 1)
        times, values, ends = [], [], []
        for series in self._series(seed, experiment, count):
            assert series.times is not None
            # A run may have been extended for another measure, which must not change this one's records.
            if self.has_fixed_length:
                end = series.end if measure.kind == "level" else min(series.end, series.times[-1])
            else:
                end = series.times[count - 1] if self.interval is None else self.output.start + count * self.interval
            rows = slice(np.searchsorted(series.times, end, side="right"))
            times.append(series.times[rows])
            values.append(series.values[rows])
            ends.append(end)
        return Records(measure.kind, times, values, np.array(ends, float))

    def _series(self, seed: int, number: int, needed: int, replications: int | None = None) -> list[Series]:
        count = replications or self.replications
        experiment = self.experiments.get(seed, number, count)
        self.experiments.extend([experiment], count, self.index, needed)
        return [each.series[self.index] for each in experiment.replications[:count]]

    def warnings(self) -> list[Message]:
        return list(self.experiments.plan.runner.warnings.values())

    def close(self) -> None:
        self.experiments.plan.runner.close()


def open_function(
    function: Function, run: RunOptions, files: FileOptions, replications: int, threads: int, study: bool
) -> Inputs:
    files.refuse("files", "each call of a simulator is one replication", "replication", "scenario", "format")
    runner, seed = Runner(function, threads), run.seed or 0
    try:
        plan, finished = Pilot(runner, run, files, seeds(seed, 0, 8).tolist()).plan()
        experiments = Experiments(plan)
        for row, rows in enumerate(finished):
            experiments.add(experiments.get(seed, 0, len(finished)), row, plan.first, rows)
    except BaseException:
        runner.close()
        raise
    if not isinstance(plan, RowsPlan):
        return Inputs(function.code.description, (Measure(FunctionSource(experiments, 0, replications, seed)),))
    reader, measures = plan.reader, []
    for index, measure in enumerate(reader.measures):
        name = None if measure.name == "value" and len(reader.measures) == 1 else measure.name
        decides = not measure.running_mean or all(other.running_mean for other in reader.measures)
        source = FunctionSource(experiments, index, replications, seed, study)
        measures.append(Measure(source, name, measure.warnings, decides))
    seed_name, *length = function.signature.names
    call = function.code.describe_call(seed_name, *([f"{length[0]}={plan.first}"] if run.until else length))
    warnings = tuple(Message("in_pilot_runs", message=warning, runs=PILOTS) for warning in reader.warnings)
    return Inputs(call, tuple(measures), warnings=warnings, reading=reader.description)
