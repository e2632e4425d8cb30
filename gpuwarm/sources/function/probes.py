"""Single calls that show what kind of function it is, and the time scale of its model."""

import time
from collections.abc import Mapping, Sized
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.io.dataset import TooFewRows
from gpuwarm.io.resampling import round_up
from gpuwarm.io.results import tabulate
from gpuwarm.sources.function.calls import Function
from gpuwarm.sources.function.plans import reading_output
from gpuwarm.sources.function.runner import Runner
from gpuwarm.sources.function.signature import Signature
from gpuwarm.sources.timeouts import TimedOut
from gpuwarm.sources.usercode import agree, numbers

_ROWS, _FEWEST_ROWS, _MOST_ROWS = 500, 16, 16_000
"""A pilot run aims at 500 rows. It may have 16,000 to get 16 of a sparse measure."""
_MAX_UNTIL = 10**15
_MAX_ITEMS = 10**6
_FRUITLESS_SECONDS = 1.0
"""The search for a time scale ends when a run that adds no rows takes this much longer than the shortest run."""


@dataclass(frozen=True)
class Probe:
    """What one call gave."""

    sizes: tuple[int, ...] = (0,)
    """The number of rows in each part of the output."""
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
        returned, is_generator = function.call_and_classify(seed, length, items)
    except TimedOut:
        raise
    except InputError as failure:
        return Probe(failure=failure, seconds=time.perf_counter() - began)
    seconds, values = time.perf_counter() - began, None
    with reading_output(function, returned, seed, length) as source:
        with suppress(InputError):
            values = numbers(returned).copy()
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


def confirmed_signature(runner: Runner, seed: int, until: float | None) -> Signature:
    """The signature, once trial runs have shown what the second argument is. `until` is the option's value."""
    signature = runner.function.signature
    if signature.may_be_timed and (until or _is_model_time(runner, seed, signature.trial_length)):
        return replace(signature, is_timed=True)
    if signature.trial_length is not None and not _is_count(runner, seed, signature.trial_length):
        return replace(signature, length=None, positional=min(signature.positional, 1))
    return signature


def _doubled(runner: Runner, seed: int, value: float) -> tuple[Probe, Probe] | None:
    """Probes with `value` and twice `value` as the second argument, or None unless doubling lengthens the output."""
    try:
        short, long = runner.run(partial(probe, items=int(4 * value) + _ROWS), [(seed, value), (seed, 2 * value)])
    except TimedOut:
        raise
    except InputError:
        return None
    return None if short.failure or long.failure or long.rows < max(1.5 * short.rows, 1) else (short, long)


def _is_model_time(runner: Runner, seed: int, default: float | None) -> bool:
    """Whether an argument with the name of a time is the run's length in model time.

    It is not if it counts the rows, or if the function returns about as many plain numbers as it asks for.
    """
    if default is None:
        value, found = float(_ROWS), runner.run_one(probe, seed, _ROWS)
    elif runs := _doubled(runner, seed, default):
        value, found = default, runs[0]
    else:
        return False  # Such as the duration of a visit.
    return bool(found.rows != value and (found.values is None or found.rows < value / 2))


def _is_count(runner: Runner, seed: int, value: float) -> bool:
    """Whether a second argument that has a default, such as `customers=1000` or `servers=3`, is the run length.

    It is if twice the value gives a longer output, which has about that many rows or begins with the shorter one.
    """
    runs = _doubled(runner, seed, value)
    if runs is None or runs[0].rows < value / 2:
        return False
    short, long = runs
    if short.rows <= 2 * value or short.values is None or long.values is None:
        return short.rows <= 2 * value
    return agree(short.values[: short.rows // 2], long.values[: short.rows // 2])


def time_scale(runner: Runner, seed: int) -> float:
    """A value of `until` that gives a few hundred rows, in whatever unit of time the model has.

    Until there are rows, the function may well fail, as in taking a column of an empty table.
    """
    until, base = 1, runner.run_one(probe, seed, 1)
    found, failures = base, dict[str, InputError]()
    if base.is_generator and base.rows == _MAX_ITEMS:
        arguments = runner.function.signature.describe(seed, until)
        raise InputError.of("simulator_never_stops", title=runner.title, arguments=arguments)
    while True:
        gained = found.rows - base.rows
        if gained >= _MOST_ROWS or (gained >= _ROWS // 2 and min(found.sizes) >= _FEWEST_ROWS):
            break
        # Of the runs that fail for the same reason, report the shortest.
        failure = found.failure and failures.setdefault(dict(found.failure.message.parts)["reason"], found.failure)
        is_fruitless = gained <= 0 and found.seconds > _FRUITLESS_SECONDS + 4 * base.seconds
        if is_fruitless or until > _MAX_UNTIL:
            raise failure or _does_not_grow(runner, seed, found.rows, until)
        until *= 4
        found = runner.run_one(probe, seed, until)
        if found.failure and gained > 0:
            raise found.failure
    wanted = until * max(_ROWS / gained, min(_FEWEST_ROWS / max(min(found.sizes), 1), 1))
    if wanted >= 1 / 16 or runner.run_one(probe, seed, round_up(wanted)).failure:
        return max(round(wanted), 1)  # A model that counts its steps needs a whole number.
    return round_up(wanted)


def _does_not_grow(runner: Runner, seed: int, rows: int, until: int) -> InputError:
    arguments = f"seed {seed}, even with {runner.function.signature.length}={until}"
    if not rows:
        return InputError.of("simulator_no_rows", title=runner.title, arguments=arguments)
    return InputError.of("simulator_ignores_until", title=runner.title, rows=rows, arguments=arguments)
