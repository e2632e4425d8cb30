"""How a replication is made longer, and how what the function returns becomes its observations.

A function is called again with the same seed and a greater run length. Every replication uses the same sequence of
lengths, and each row is taken from the shortest run that has it. So even for a function whose longer runs do not
begin with its shorter ones, no value depends on threads, memory, the sizes of chunks or the other replications.
"""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message, Option
from gpuwarm.core.wording import reason
from gpuwarm.io.diagnostics import is_running_mean
from gpuwarm.io.results import ResultMeasure, ResultReader
from gpuwarm.sources.function.calls import Function, Resumption, Task
from gpuwarm.sources.function.runner import Runner
from gpuwarm.sources.usercode import agree, has_duplicates, numbers

Rows = tuple[np.ndarray | None, np.ndarray]
"""A measure's times, if it has them, and its values."""

_MAX_LENGTH_RATIO = 32
"""Give up on a replication once its run length is 32 times what its observations should need."""
_EXPECTED_ROWS = 500
"""An empty run is an error, and not chance, if more than 500 rows were expected."""


class Series(NamedTuple):
    """One measure of one replication."""

    observations: np.ndarray = np.empty(0)
    times: np.ndarray | None = None
    values: np.ndarray = np.empty(0)
    """`times` and `values` are the original rows."""
    end: float = -math.inf
    """The model time up to which the rows are complete."""


class Replication(NamedTuple):
    length: float
    """The run length of the latest call. It is 0 before the first."""
    series: tuple[Series, ...]


@dataclass
class Output:
    """What the pilot runs showed of one measure."""

    measure: ResultMeasure | None
    """None for a function that returns its observations themselves."""
    longest: int
    rate: float = 1.0
    """Observations per unit of run length."""
    censored: int = 0
    censored_share: float = 0.0
    """A run's last `censored` rows, plus this share of all its rows, may change in a longer run, and are not used."""
    interval: float | None = None
    start: float = 0.0
    """Where observations are evenly spaced: the model time between them, and the time at which the first starts."""
    clock: tuple[np.ndarray, np.ndarray] | None = None
    """For rows without times: the mean number that runs has by certain model times, and those times."""

    def length_for(self, observations: int) -> float:
        """A run length that will nearly always give this number of observations."""
        slack = 3 * math.sqrt(observations) if self.interval is None and self.rate != 1 else 0
        return (observations + slack + self.censored) / (1 - self.censored_share) / self.rate


@dataclass
class RunPlan:
    runner: Runner
    outputs: tuple[Output, ...]
    first: float
    last: float
    """Run lengths double from `first`, and include `last`, the longest that should be needed."""
    is_resumed: bool = False
    is_fixed: bool = False
    """Whether there is only one run length."""

    def next_length(self, replication: Replication, index: int, needed: int, seed: int) -> float:
        """The next run length for a replication whose measure `index` has fewer observations than are needed."""
        length = replication.length
        return min(2 * length or self.first, self.last) if length < self.last else 2 * length

    def task(self, together: int) -> Task:
        """The task that runs one replication, when `together` replications are being extended at once."""
        raise NotImplementedError

    def extended(self, replication: Replication, length: float, answer: Any, seed: int) -> Replication:
        """The replication with what a longer run adds to it."""
        raise NotImplementedError

    def inspect(self, replications: Sequence[Replication]) -> None:
        """Warn of anything suspect in an experiment's first runs."""

    def _resumption(self, together: int) -> Resumption:
        return Resumption(together, int(self.last)) if self.is_resumed else Resumption()

    def warn_of_splicing(self) -> None:
        if "simulator_not_repeatable" not in self.runner.warnings:
            option = Option("until" if self.runner.function.signature.is_timed else "observations")
            self.runner.warn("simulator_runs_spliced", option=option)


class ValuesPlan(RunPlan):
    """For a function that returns as many numbers as it is asked for."""

    def next_length(self, replication: Replication, index: int, needed: int, seed: int) -> float:
        if self.is_resumed:  # Nothing is run twice, so the steps can be small.
            return min(max(needed, replication.length * 9 // 8, self.first), self.last)
        return super().next_length(replication, index, needed, seed)

    def task(self, together: int) -> Task:
        return partial(read_values, resumption=self._resumption(together))

    def extended(self, replication: Replication, length: float, answer: Any, seed: int) -> Replication:
        (values, was_short), before = answer, replication.series[0].observations
        if was_short:
            self.runner.warn("simulator_length_doubled")
        if not agree(before, values[: len(before)]):
            self.warn_of_splicing()
        return Replication(length, (Series(np.concatenate([before, values[len(before) :]])),))

    def inspect(self, replications: Sequence[Replication]) -> None:
        runs = np.array([each.series[0].observations[: int(self.first)] for each in replications[:256]])
        if has_duplicates(runs):
            self.runner.warn("simulator_runs_identical", argument="seed")
        if is_running_mean("", runs[:30]):
            self.runner.warn("running_mean")


def read_values(function: Function, seed: int, count: int, resumption: Resumption) -> tuple[np.ndarray, bool]:
    """One replication's checked values, and whether the function has to be asked for more than that to give them."""
    title = function.code.description
    what, remedy = f"{title}, with seed {seed},", "return one number for each observation, as in its first run"
    values = numbers(resumption.call(function, seed, count), what, remedy)[:count]
    # A model that runs to a model time, or leaves entities unfinished, may return slightly too few.
    if was_short := len(values) < count:
        values = numbers(function.call(seed, 2 * count, count), what, remedy)[:count]
    if (has := len(values)) < count:
        name, limit = function.signature.length, Message("limit_max_observations", most=has) if has else ""
        hint = "" if name in (None, "observations", "n") else f"if {name} is a model time, call it until"
        raise InputError.of(
            "simulator_too_few_values", title=title, has=has, seed=seed, needed=count, limit=limit, hint=hint
        )
    if not (finite := np.isfinite(values)).all():
        place = f" as observation {finite.argmin() + 1:,} with seed {seed}"
        raise InputError.of("simulator_value_not_finite", title=title, value=values[finite.argmin()], place=place)
    return values.copy(), was_short  # The function may fill the same array each time.


@dataclass(kw_only=True)
class RowsPlan(RunPlan):
    """For a function whose output the readers turn into measures."""

    reader: ResultReader

    def next_length(self, replication: Replication, index: int, needed: int, seed: int) -> float:
        output, length = self.outputs[index], replication.length
        if not length or not (self.is_fixed or length > _MAX_LENGTH_RATIO * max(output.length_for(needed), self.first)):
            return super().next_length(replication, index, needed, seed)
        assert output.measure
        has, signature = len(replication.series[index].observations), self.runner.function.signature
        call = {"title": self.runner.title, "name": output.measure.name, "arguments": signature.describe(seed, length)}
        if not has:
            raise InputError.of("simulator_measure_empty", **call)
        may_end = signature.is_timed and not self.is_fixed
        remedy = Message("length_as_until") if may_end else Message("limit_observations", most=has)
        raise InputError.of("simulator_too_few_rows", has=has, needed=needed, remedy=remedy, **call)

    def task(self, together: int) -> Task:
        is_counted = not (self.is_fixed or self.runner.function.signature.is_timed)
        return partial(read_rows, reader=self.reader, resumption=self._resumption(together) if is_counted else None)

    def extended(self, replication: Replication, length: float, answer: Any, seed: int) -> Replication:
        expects_rows = self.is_fixed or max(output.rate for output in self.outputs) * length > _EXPECTED_ROWS
        if expects_rows and not any(len(values) for _, values in answer):
            arguments = self.runner.function.signature.describe(seed, length)
            raise InputError.of("simulator_no_rows", title=self.runner.title, arguments=arguments)
        parts = zip(self.outputs, replication.series, answer, strict=True)
        return Replication(length, tuple(self._joined(output, old, rows, length) for output, old, rows in parts))

    def _joined(self, output: Output, old: Series, rows: Rows, length: float) -> Series:
        assert output.measure
        times, values = rows
        is_timed = self.reader.until is not None
        kept = max(len(values) - output.censored - int(output.censored_share * len(values)), 0)
        if times is None:
            values = np.concatenate([old.values, values[len(old.values) : kept]])
            return Series(values, None, values)
        if is_timed and not self.is_fixed:
            end = max(float(times[kept]) if kept < len(times) else length, old.end)
            new = slice(*np.searchsorted(times, [old.end, end]))
        else:
            new, end = slice(len(old.values), kept), length
        # Two runs that are joined at a row number may differ in time at that row.
        times = np.maximum.accumulate(np.concatenate([() if old.times is None else old.times, times[new]]))
        values = np.concatenate([old.values, values[new]])
        if not is_timed:
            end = float(times[-1]) if len(times) else -math.inf
        observations = output.measure.resample(times, values, end) if math.isfinite(end) else values
        return Series(observations, times, values, end)


def read_rows(
    function: Function, seed: int, length: Any, reader: ResultReader, resumption: Resumption | None
) -> list[Rows]:
    """The rows of each measure in one replication. With a `resumption`, a generator is stopped after `length` rows."""
    returned = resumption.call(function, seed, length) if resumption else function.call(seed, length)
    with reading_output(function, returned, seed, length) as source:
        return reader.read(returned, source)


@contextmanager
def reading_output(function: Function, returned: Any, seed: int, length: Any) -> Iterator[str]:
    """Refuse what cannot be a replication's output, and otherwise give the name by which messages should call it."""
    title, arguments = function.code.description, function.signature.describe(seed, length)
    if returned is None or np.isscalar(returned) or not (hasattr(returned, "__iter__") or hasattr(returned, "columns")):
        kind = "nothing" if returned is None else f"a {type(returned).__name__}"
        kind = "a single number" if isinstance(returned, Real) else kind
        raise InputError.of("simulator_output_not_series", title=title, kind=kind, arguments=arguments)
    source = f"the output of {title} with {arguments}"
    try:
        yield source
    except InputError:
        raise
    except Exception as error:  # Looking into the user's objects runs their code.
        raise InputError.of("simulator_output_unreadable", source=source, reason=reason(error, 200)) from error
