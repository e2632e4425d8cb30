"""How a replication is made longer, and how what the function returns becomes its observations.

A function is called again with the same seed and a greater run length. Every replication climbs the same ladder of
lengths, and each row is taken from the first rung that holds it. So even for a function whose longer runs do not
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
from gpuwarm.io.diagnostics import is_running_mean
from gpuwarm.io.results import ResultMeasure, ResultReader
from gpuwarm.sources.function.calls import Function, Resumption
from gpuwarm.sources.function.runner import Runner
from gpuwarm.sources.function.workers import Task
from gpuwarm.sources.usercode import agree, has_twins, ignored_seed, numbers

Rows = tuple[np.ndarray | None, np.ndarray]
"""A measure's times, if it has them, and its values."""

_PATIENCE = 32
"""A replication is given up once it has run this many times as long as its observations should take."""
_SURE_ROWS = 500
"""A run that should give so many rows does not give none by chance."""


class Series(NamedTuple):
    """One measure of one replication."""

    observations: np.ndarray = np.empty(0)
    times: np.ndarray | None = None
    values: np.ndarray = np.empty(0)
    """These two are the original rows."""
    end: float = -math.inf
    """The model time up to which they are complete."""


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
    """The observations that a unit of run length gives."""
    censored: int = 0
    censored_share: float = 0.0
    """So many rows at a run's end, and this share of all, may change in a longer run, and are left for that one."""
    interval: float | None = None
    start: float = 0.0
    """The model time of an observation and of the first one's start, where observations are evenly spaced."""
    clock: tuple[np.ndarray, np.ndarray] | None = None
    """For rows without times: the mean number that runs had by certain model times, and those times."""

    def length_for(self, observations: int) -> float:
        """A run length that will nearly always give so many observations."""
        slack = 3 * math.sqrt(observations) if self.interval is None and self.rate != 1 else 0
        return (observations + slack + self.censored) / (1 - self.censored_share) / self.rate


@dataclass
class Plan:
    runner: Runner
    outputs: tuple[Output, ...]
    first: float
    last: float
    """The ladder doubles from `first`, and has a rung at `last`, the longest run that should be needed."""
    is_resumed: bool = False
    is_fixed: bool = False
    """Whether there is one rung only."""

    def next_length(self, replication: Replication, index: int, needed: int, seed: int) -> float:
        """The next rung for a replication whose measure `index` has fewer observations than are needed."""
        length = replication.length
        return min(2 * length or self.first, self.last) if length < self.last else 2 * length

    def task(self, live: int) -> Task:
        """What runs a replication, of which `live` are being extended together."""
        raise NotImplementedError

    def extended(self, replication: Replication, length: float, answer: Any, seed: int) -> Replication:
        """The replication with what a longer run adds to it."""
        raise NotImplementedError

    def inspect(self, replications: Sequence[Replication]) -> None:
        """Note what is odd about an experiment's first runs."""

    def _resumption(self, live: int) -> Resumption:
        return Resumption(live, int(self.last)) if self.is_resumed else Resumption()

    def note_restart(self) -> None:
        remedy = "--until T" if self.runner.function.signature.is_timed else "--observations N"
        self.runner.note(
            "seed",
            "does not begin a longer run with its shorter one, so each replication was pieced together from runs of "
            f"doubling length; that is sound unless the model itself depends on the length; {remedy} makes one run "
            "of each",
        )


class ValuesPlan(Plan):
    """For a function that returns as many numbers as it is asked for."""

    def next_length(self, replication: Replication, index: int, needed: int, seed: int) -> float:
        if self.is_resumed:  # Nothing is run twice, so the steps can be small.
            return min(max(needed, replication.length * 9 // 8, self.first), self.last)
        return super().next_length(replication, index, needed, seed)

    def task(self, live: int) -> Task:
        return partial(read_values, resumption=self._resumption(live))

    def extended(self, replication: Replication, length: float, answer: Any, seed: int) -> Replication:
        (values, was_short), before = answer, replication.series[0].observations
        if was_short:
            self.runner.note("short", "returned too few values, so it was asked for twice as many as were needed")
        if not agree(before, values[: len(before)]):
            self.note_restart()
        return Replication(length, (Series(np.concatenate([before, values[len(before) :]])),))

    def inspect(self, replications: Sequence[Replication]) -> None:
        runs = np.array([each.series[0].observations[: int(self.first)] for each in replications[:256]])
        if has_twins(runs):
            self.runner.notes["twins"] = ignored_seed(self.runner.title, "seed", alike=True)
        if is_running_mean("", runs[:30]):
            self.runner.note(
                "mean", "seems to return a running mean, which settles late; return the observations themselves"
            )


def read_values(function: Function, seed: int, count: int, resumption: Resumption) -> tuple[np.ndarray, bool]:
    """One replication's checked values, and whether the function had to be asked for more than that to give them."""
    title = function.code.description
    what, remedy = f"{title}, with seed {seed},", "return one number for each observation, as in its first run"
    values = numbers(resumption.call(function, seed, count), what, remedy)[:count]
    # A model that runs by the clock, or leaves entities unfinished, falls a little short.
    if was_short := len(values) < count:
        values = numbers(function.call(seed, 2 * count, count), what, remedy)[:count]
    if len(values) < count:
        cap = f", or give --max-observations {len(values)} or less" if len(values) else ""
        name = function.signature.length
        hint = "" if name in (None, "observations", "n") else f"; if {name} is a model time, call it until"
        raise InputError(
            f"{title} returned only {len(values):,} values with seed {seed}, and {count:,} are needed; "
            f"make it run until it has as many as it is asked for{cap}{hint}"
        )
    if not (finite := np.isfinite(values)).all():
        raise InputError(
            f"{title} returned {values[finite.argmin()]} as observation {finite.argmin() + 1:,} with seed {seed}; "
            "every value must be a finite number"
        )
    return values.copy(), was_short  # The function may fill the same array each time.


@dataclass(kw_only=True)
class RowsPlan(Plan):
    """For a function whose output the readers turn into measures."""

    reader: ResultReader

    def next_length(self, replication: Replication, index: int, needed: int, seed: int) -> float:
        output, length = self.outputs[index], replication.length
        if not length or not (self.is_fixed or length > _PATIENCE * max(output.length_for(needed), self.first)):
            return super().next_length(replication, index, needed, seed)
        assert output.measure
        had, signature = len(replication.series[index].observations), self.runner.function.signature
        if not had:
            raise InputError(
                f"{self.runner.title} gave no values of {output.measure.name} with {signature.describe(seed, length)}; "
                "return numbers for it from every replication, or name the other measures with --value"
            )
        remedy = f"give --observations {had} or less"
        if signature.is_timed and not self.is_fixed:
            remedy = "if the model comes to an end, give its length as --until"
        raise InputError(
            f"{self.runner.title} gave only {had:,} observations of {output.measure.name} with "
            f"{signature.describe(seed, length)}, and {needed:,} are needed; {remedy}"
        )

    def task(self, live: int) -> Task:
        is_counted = not (self.is_fixed or self.runner.function.signature.is_timed)
        return partial(read_rows, reader=self.reader, resumption=self._resumption(live) if is_counted else None)

    def extended(self, replication: Replication, length: float, answer: Any, seed: int) -> Replication:
        expects_rows = self.is_fixed or max(output.rate for output in self.outputs) * length > _SURE_ROWS
        if expects_rows and not any(len(values) for _, values in answer):
            raise InputError(
                f"{self.runner.title} returned no rows with {self.runner.function.signature.describe(seed, length)}; "
                "return what every replication recorded"
            )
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
        # Runs that are joined by the count of their rows may be at different times there.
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
    with reading(function, returned, seed, length) as source:
        return reader.read(returned, source)


@contextmanager
def reading(function: Function, returned: Any, seed: int, length: Any) -> Iterator[str]:
    """Refuse what cannot be a replication's output, and otherwise give the name by which messages should call it."""
    title, arguments = function.code.description, function.signature.describe(seed, length)
    if returned is None or np.isscalar(returned) or not (hasattr(returned, "__iter__") or hasattr(returned, "columns")):
        kind = "nothing" if returned is None else f"a {type(returned).__name__}"
        kind = "a single number" if isinstance(returned, Real) else kind
        raise InputError(
            f"{title} returned {kind} with {arguments}; return all that it recorded over time, such as a DataFrame, "
            "records, (time, value) pairs or a list of numbers"
        )
    source = f"the output of {title} with {arguments}"
    try:
        yield source
    except InputError:
        raise
    except Exception as error:  # Looking into the user's objects runs their code.
        reason = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise InputError(
            f"{source} cannot be read ({reason}); return a DataFrame, records, a list, or a dict of those"
        ) from error
