"""Makes the plan for a function from a few short runs: its measures, and the run length that each one needs."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.options import RunOptions
from gpuwarm.io.dataset import TooFewRows
from gpuwarm.io.results import ResultMeasure, ResultReader, tabulate
from gpuwarm.sources.function.calls import Function, Resumption, is_resumable
from gpuwarm.sources.function.plans import Output, Rows, RowsPlan, RunPlan, ValuesPlan, read_rows, reading_output
from gpuwarm.sources.function.probes import confirmed_signature, probe, time_scale
from gpuwarm.sources.function.runner import Runner

FIRST_LENGTH = 500
DEFAULT_LIMIT = 32_000
"""The default for `max_observations`: about a minute of one core for 100 replications of a small SimPy model."""
PILOTS = 3
"""The number of replications from which the measures are inferred."""
_FIRST_OBSERVATIONS = 1024
"""The observations that the first run to a model time should give. Few methods can decide on fewer."""
_SPARSE_OBSERVATIONS, _SPARSE_FACTOR = 2000, 4
"""To get 2,000 observations of a sparse measure, allow 4 times `DEFAULT_LIMIT` rows of another."""
_CENSORED_SHARE = 0.05
"""The share of a run's rows, at its end, that are taken from a longer run where stopping may distort them."""
_SAME_UNIT, _PROPORTIONAL = 1.25, 1.7
"""Times are in another unit than `until` if the last time differs from `until` by a factor of 1.25 or more, and grows
by a factor of 1.7 or more when `until` doubles."""
_UNIT_CHECK_ROWS = 50
"""With fewer rows, the last time may be early by chance, so its unit is not checked."""


@dataclass
class Pilot:
    runner: Runner
    run: RunOptions
    files: FileOptions
    seeds: list[int]
    """The seeds of the first replications, at least eight."""

    def plan(self) -> tuple[RunPlan, list[list[Rows]]]:
        """The plan, and the rows of any replications that have been run in full."""
        runner, function, seed = self.runner, self.runner.function, self.seeds[0]
        function.signature = signature = confirmed_signature(runner, seed, self.run.until)
        if signature.is_timed:
            if until := self.run.until:
                return self._fixed(int(until) if until.is_integer() else until)
            return self._growing(time_scale(runner, seed)), []
        self.run.refuse("a function with an argument named until", f"{runner.title} has none", "until")
        count = min(self._limit or DEFAULT_LIMIT, FIRST_LENGTH)
        found = runner.run_one(partial(probe, items=count if signature.length else DEFAULT_LIMIT + 1), seed, count)
        if found.failure:
            raise found.failure
        if signature.length is None and not (found.is_generator and found.rows > DEFAULT_LIMIT):
            return self._fixed(1)
        first, last = self.run.observations or FIRST_LENGTH, self._limit or DEFAULT_LIMIT
        is_resumed = found.is_generator and first < last and runner.run_one(is_resumable, seed, 128)
        if found.values is None or self.files.given():
            return replace(self._growing(FIRST_LENGTH), is_resumed=is_resumed), []
        runner.verify(partial(probe, items=count), (seed, count), _head(found, count), partial(_head, count=count))
        return ValuesPlan(runner, (Output(None, last),), first, last, is_resumed), []

    @property
    def _limit(self) -> int | None:
        return min((n for n in (self.run.observations, self.run.max_observations) if n), default=None)

    def _fixed(self, length: float) -> tuple[RunPlan, list[list[Rows]]]:
        reader, runs = self._infer(length, is_counted=False)
        if all(len(values) <= 1 for run in runs for _, values in run):
            raise InputError.of("simulator_one_row", title=self.runner.title)
        outputs = tuple(_output(measure) for measure in reader.measures)
        plan = RowsPlan(self.runner, outputs, length, length, is_fixed=True, reader=reader)
        self.runner.verify(plan.task(1), (self.seeds[0], length), _flat(runs[0]), _flat)
        if self.runner.function.signature.is_timed:
            for index, output in enumerate(outputs):
                self._find_times(output, index, reader, length, [len(run[index][1]) for run in runs])
        return plan, runs

    def _growing(self, half: float) -> RowsPlan:
        """Runs of two lengths show how the rows grow, and how many at the end of a run are not yet final."""
        is_timed, seed = self.runner.function.signature.is_timed, self.seeds[0]
        for attempt in range(5):
            try:
                reader, runs = self._infer(2 * half, is_counted=not is_timed)
            except TooFewRows:
                if attempt == 4 or not (self.files.given() or is_timed):
                    raise
                half *= 4
                continue
            task = partial(read_rows, reader=reader, resumption=None if is_timed else Resumption())
            short = self.runner.run_one(task, seed, half)
            censored = [_censored_rows(*pair) for pair in zip(short, runs[0], strict=True)]
            if attempt >= 3 or all(2 * (n or 0) <= len(rows[1]) for n, rows in zip(censored, short, strict=True)):
                break
            half *= 2
        if len(_flat(runs[0])) <= len(_flat(short)):
            name = self.runner.function.signature.length
            raise InputError.of("simulator_ignores_length", title=self.runner.title, name=name)
        self.runner.verify(task, (seed, half), _flat(short), _flat)
        outputs = tuple(self._calibrated(reader, i, 2 * half, runs, n or 0) for i, n in enumerate(censored))
        peak_rate = max(len(values) for _, values in runs[0]) / (2 * half)
        first, last = self._length_range(outputs, DEFAULT_LIMIT / peak_rate, half)
        plan = RowsPlan(self.runner, outputs, first, last, reader=reader)
        if None in censored:
            plan.warn_of_splicing()
        return plan

    def _infer(self, length: float, is_counted: bool) -> tuple[ResultReader, list[list[Rows]]]:
        """Infer the measures from the pilot runs. They run in parallel, and each comes back as a table of numbers."""
        signature, seeds = self.runner.function.signature, self.seeds[:PILOTS]
        task = partial(_tabulated, items=int(length) if is_counted else None)
        tables, sources = zip(*self.runner.run(task, [(seed, length) for seed in seeds]), strict=True)
        for until in (length, None) if signature.is_timed else (None,):
            reader = ResultReader(tables, self.files, until, sources)
            runs = [reader.read(*pair) for pair in zip(tables, sources, strict=True)]
            if until is None or self._ends_at_until(reader, runs, until):
                break
        return reader, runs

    def _ends_at_until(self, reader: ResultReader, runs: list[list[Rows]], until: float) -> bool:
        """Whether the runs end at time `until`. They do not if it is in another unit, such as steps of a quarter day.

        Rows that merely stop coming, as when an epidemic dies out, still hold until the end.
        """
        last, rows = _last_time(runs), min(len(_flat(run)) for run in runs)
        if last <= 0 or rows < _UNIT_CHECK_ROWS or 1 / _SAME_UNIT < last / until < _SAME_UNIT:
            return True
        task = partial(read_rows, reader=reader, resumption=None)
        halves = self.runner.run(task, [(seed, _half(until)) for seed in self.seeds[:PILOTS]])
        return last < _PROPORTIONAL * _last_time(list(halves))

    def _calibrated(
        self, reader: ResultReader, index: int, length: float, runs: list[list[Rows]], censored: int
    ) -> Output:
        measure, is_timed = reader.measures[index], self.runner.function.signature.is_timed
        output, rows = _output(measure), [run[index] for run in runs]
        counts = [len(values) for _, values in rows]
        if is_timed:
            self._find_times(output, index, reader, length, counts)
        if is_timed and output.interval and (reader.until or not measure.is_timed):
            output.rate = 1 / output.interval
        else:
            output.rate = max(float(np.mean([len(measure.resample(*each)) for each in rows])), 1) / length
        output.censored = math.ceil(1.5 * censored)
        if censored or (is_timed and measure.is_timed and (measure.aggregate or not measure.interval)):
            output.censored_share = _CENSORED_SHARE
        return output

    def _length_range(self, outputs: tuple[Output, ...], longest_run: float, unit: float) -> tuple[float, float]:
        """Set each measure's limit from the longest affordable run. Give the first and the last run length."""
        for output in outputs:
            affordable = round(output.rate * longest_run)
            sparse = min(_SPARSE_FACTOR * affordable, _SPARSE_OBSERVATIONS)
            output.longest = self._limit or min(max(int(float(f"{affordable:.2g}")), sparse, 1), DEFAULT_LIMIT)
        first = last = max(output.length_for(output.longest) for output in outputs)
        if not self.run.observations and self.runner.function.signature.is_timed:
            lengths = [output.length_for(_FIRST_OBSERVATIONS) for output in outputs]
            first = max(length for length in lengths if length <= 4 * min(lengths))
        elif not self.run.observations:
            first = FIRST_LENGTH
        return (math.ceil(first), math.ceil(last)) if isinstance(unit, int) else (first, last)

    def _find_times(self, output: Output, index: int, reader: ResultReader, until: float, counts: list[int]) -> None:
        """Where a run to a model time gives rows without times, work them out from the rows that shorter runs give."""
        assert output.measure
        if output.measure.is_timed:
            return
        task = partial(_count, reader=reader, index=index)
        half = _half(until)
        if len(set(counts)) == 1:
            earlier = self.runner.run_one(task, self.seeds[0], half)
            if earlier and counts[0] - earlier > 1:
                output.interval = step = _roundest_step(until - half, counts[0] - earlier)
                missing = round(until / step - counts[0])
                output.start = missing * step if missing > 1 else 0.0
                return
        untils = sorted({type(until)(until / 2**halvings) for halvings in range(9)} - {0})
        found = list(self.runner.run(task, [(seed, each) for each in untils for seed in self.seeds[:8]]))
        means = np.maximum.accumulate(np.reshape(found, (len(untils), -1)).mean(axis=1))
        output.clock = np.append(0, means), np.append(0, untils)
        self.runner.warn("simulator_times_estimated")


def _half(until: float) -> float:
    return until // 2 if isinstance(until, int) else until / 2


def _last_time(runs: list[list[Rows]]) -> float:
    return max((float(times[-1]) for run in runs for times, _ in run if times is not None and len(times)), default=0)


def _output(measure: ResultMeasure) -> Output:
    return Output(measure, 0, interval=measure.interval, start=measure.start or 0.0)


def _tabulated(function: Function, seed: int, length: Any, items: int | None) -> tuple[Any, str]:
    returned = function.call(seed, length, items)
    with reading_output(function, returned, seed, length) as source:
        return tabulate(returned, source), source


def _count(function: Function, seed: int, until: float, reader: ResultReader, index: int) -> int:
    """The number of one measure's rows in a run. One that is too short for the function to finish has none."""
    try:
        return len(read_rows(function, seed, until, reader, None)[index][1])
    except InputError:
        return 0


def _head(found: Any, count: int) -> np.ndarray:
    """A probe's first values, in a form that can be compared even if some are not finite."""
    return np.empty(0) if found.values is None else np.nan_to_num(found.values[:count], posinf=0, neginf=0)


def _flat(run: list[Rows]) -> np.ndarray:
    return np.concatenate([values for _, values in run])


def _censored_rows(short: Rows, long: Rows) -> int | None:
    """How many of a run's last rows are not those of a longer run, or None if that is another run altogether.

    Entities that have not left when a run ends are missing from its rows, and they are the slow ones.
    """
    count = min(len(short[1]), len(long[1]))
    same = np.isclose(short[1][:count], long[1][:count], rtol=1e-9, atol=0)
    final = count if same.all() else int(same.argmin())
    if 2 * final >= count - 1:
        return len(short[1]) - final
    if short[0] is None or long[0] is None:
        return None
    return len(short[1]) - final if np.isin(short[0] + 1j * short[1], long[0] + 1j * long[1]).mean() > 0.9 else None


def _roundest_step(span: float, count: int) -> float:
    """The step with the fewest digits that fits into the span `count` times, give or take one."""
    candidates = (float(f"{span / count:.{digits}g}") for digits in range(1, 18))
    return next(step for step in candidates if abs(span / step - count) < 1)
