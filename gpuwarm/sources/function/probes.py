"""Single calls that show what kind of function it is, and the time scale of its model."""

import time
from collections.abc import Mapping, Sized
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.io.dataset import TooFewRows
from gpuwarm.io.resampling import round_up
from gpuwarm.io.results import tabulate
from gpuwarm.io.wording import counted
from gpuwarm.sources.function.calls import Function
from gpuwarm.sources.function.plans import reading
from gpuwarm.sources.function.runner import Runner
from gpuwarm.sources.function.timeouts import TimedOut
from gpuwarm.sources.usercode import agree, numbers

_ROWS, _FEWEST_ROWS, _MOST_ROWS = 500, 16, 16_000
"""A pilot run is to have the first number of rows. For a sparse measure to have the second, it may have the third."""
_MAX_UNTIL = 10**15
_MAX_ITEMS = 10**6
_FRUITLESS_SECONDS = 1.0
"""The search for a time scale ends when a run that gives nothing takes this much longer than the shortest run."""


@dataclass(frozen=True)
class Probe:
    """What one call gave."""

    sizes: tuple[int, ...] = (0,)
    """The rows of each of its parts."""
    values: np.ndarray | None = None
    """The output, if it is a plain sequence of numbers."""
    is_generator: bool = False
    failure: InputError | None = None
    """What the function raised."""
    seconds: float = 0.0

    @property
    def rows(self) -> int:
        return max(self.sizes)


def probe(function: Function, seed: int, length: Any, items: int = _MAX_ITEMS) -> Probe:
    function.code.resolve()
    began = time.perf_counter()
    try:
        returned, is_generator = function.call_and_tell(seed, length, items)
    except TimedOut:
        raise
    except InputError as failure:
        return Probe(failure=failure, seconds=time.perf_counter() - began)
    seconds, values = time.perf_counter() - began, None
    with reading(function, returned, seed, length) as source:
        with suppress(InputError):
            values = numbers(returned, "", "").copy()
        if isinstance(returned, Mapping) and returned:
            with suppress(TooFewRows):
                tabulate(returned, source)  # This refuses a summary of the run.
        return Probe(_sizes(returned), values, is_generator, None, seconds)


def _sizes(returned: Any) -> tuple[int, ...]:
    """The lengths of a dict's measures or of a pair's columns, or else the number of rows."""
    parts = returned.values() if isinstance(returned, Mapping) else returned if isinstance(returned, tuple) else ()
    sizes = [_length(part) for part in parts if isinstance(part, Sized) and not isinstance(part, str)]
    return tuple(sizes) if 0 < len(sizes) <= 64 else (_length(returned),)


def _length(part: Any) -> int:
    try:
        return len(part)
    except TypeError:  # Such as a lazy table, or an array of no dimensions.
        return len(part.collect()) if hasattr(part, "collect") else 0


def successful_probe(runner: Runner, seed: int, length: Any, items: int = _MAX_ITEMS) -> Probe:
    found: Probe = runner.run_one(partial(probe, items=items), seed, length)
    if found.failure:
        raise found.failure
    return found


def is_run_length(runner: Runner, seed: int, value: float) -> bool:
    """Whether a second argument that has a default, such as `customers=1000` or `servers=3`, is the run length.

    It is if twice the value gives a longer output, which has about that many rows or begins with the shorter one.
    """
    task = partial(probe, items=int(4 * value) + _ROWS)
    try:
        short, long = runner.run(task, [(seed, value), (seed, 2 * value)])
    except TimedOut:
        raise
    except InputError:
        return False
    if short.failure or long.failure or short.rows < value / 2 or long.rows < 1.5 * short.rows:
        return False
    if short.rows <= 2 * value or short.values is None or long.values is None:
        return bool(short.rows <= 2 * value)
    return agree(short.values[: short.rows // 2], long.values[: short.rows // 2])


def time_scale(runner: Runner, seed: int) -> float:
    """A value of `until` that gives a few hundred rows, in whatever unit of time the model has.

    Until there are rows, the function may well fail, as in taking a column of an empty table.
    """
    until, base = 1, runner.run_one(probe, seed, 1)
    found, failures = base, dict[str, InputError]()
    if base.is_generator and base.rows == _MAX_ITEMS:
        raise InputError(f"{runner.title} yielded a million rows with until=1; make it stop at that model time")
    while True:
        gained = found.rows - base.rows
        if gained >= _MOST_ROWS or (gained >= _ROWS // 2 and min(found.sizes) >= _FEWEST_ROWS):
            break
        # Of the runs that fail in one way, the shortest is the one to report.
        failure = found.failure and failures.setdefault(str(found.failure).partition(": ")[2], found.failure)
        is_fruitless = gained <= 0 and found.seconds > _FRUITLESS_SECONDS + 4 * base.seconds
        if is_fruitless or until > _MAX_UNTIL:
            raise failure or _does_not_grow(runner.title, seed, found.rows, until)
        until *= 4
        found = runner.run_one(probe, seed, until)
        if found.failure and gained > 0:
            raise found.failure
    wanted = until * max(_ROWS / gained, min(_FEWEST_ROWS / max(min(found.sizes), 1), 1))
    if wanted >= 1 / 16 or runner.run_one(probe, seed, round_up(wanted)).failure:
        return max(round(wanted), 1)  # A model that counts its steps needs a whole number.
    return round_up(wanted)


def _does_not_grow(title: str, seed: int, rows: int, until: int) -> InputError:
    if not rows:
        return InputError(
            f"{title} returned no rows with seed {seed}, even with until={until}; return what it recorded"
        )
    return InputError(
        f"{title} returned only {counted(rows, 'row')} with seed {seed}, even with until={until}; "
        "run the model until that time and return every row, or fix the length with --until"
    )
