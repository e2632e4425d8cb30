"""Whether rows at irregular times are a tally, whose rows have equal weight, or a level, which is weighted by time.

The values decide where they can, and a name only confirms what they suggest. If the kind stays in doubt and would
change the mean, the measure is refused.
"""

from collections.abc import Sequence

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.io.dataset import Kind, Stream
from gpuwarm.io.inference.evidence import is_autocorrelated, is_even
from gpuwarm.io.names import means

_SAMPLE = 50_000  # rows looked at
_BATCHES = 20
_CLOSE_SHARE = 0.05  # two means within this share of each other are close; about a typical confidence interval
# Waits are long when arrivals are frequent. In M/M/c queues, that puts the time-weighted mean wait up to 0.2 standard
# deviations below the plain mean.
_WAIT_BIAS_SDS = 0.2
_SMOOTH_RATIO = 0.4  # var(steps) / var(values) at a lag-1 autocorrelation of 0.8


class UnknownKind(InputError):
    """The rows could be a tally or a level, and the two have different means."""


def regular_step(stream: Stream) -> float | None:
    """The time from one row to the next, if the rows are evenly spaced in time."""
    if stream.times is None:
        return None
    steps = np.diff(max(stream.times, key=len))
    if len(steps) and 0 < steps.min() == steps.max():
        return float(steps[0])
    return float(np.median(steps[:: 1 + len(steps) // _SAMPLE])) if is_even(steps) else None


def infer_kind(stream: Stream, others: Sequence[Stream], warnings: list[Message]) -> Kind:
    """The stream's kind. `others` may hold further columns of the same rows."""
    if stream.kind == "entities":  # the queue that arrivals see is a tally: its steps are often 0, or below -1
        is_level = stream.times is not None and not regular_step(stream) and _is_count(stream, strictly=True)
        return "level" if is_level else "tally"
    if stream.kind == "unknown" and stream.times is None and _is_count(stream, strictly=True):
        warnings.append(Message("level_without_times", title=stream.title))
    if stream.kind != "unknown" or stream.times is None or regular_step(stream):
        return stream.kind
    return _timed_kind(stream, others, warnings)


def _timed_kind(stream: Stream, others: Sequence[Stream], warnings: list[Message]) -> Kind:
    values, steps = _sample(stream)
    if len(steps) < 2 or not steps.any():
        return "tally"
    if _counts_up_and_down(values, steps):
        return "level"
    is_level_name = means(stream.name, "level") and not means(stream.name, "duration", "summary")
    if 2 * len(np.unique(values[values != 0])) > np.count_nonzero(values):  # continuous values: most are distinct
        if _is_fifo_duration(stream, -1) or (not is_level_name and _is_fifo_duration(stream, 1)):
            return "tally"
        if not (is_level_name or _moves_like_a_level(stream, values, steps)):
            _check_tally(stream, values, warnings)
            return "tally"
    elif means(stream.name, "duration"):
        return "tally"
    elif _is_state(stream, others, values, steps, is_level_name):
        return "level"
    if difference := _differing_means(stream):
        raise UnknownKind.of("measure_kind_unclear", title=stream.title, by_rows=difference[0], by_time=difference[1])
    return "level" if is_level_name else "tally"


def _sample(stream: Stream) -> tuple[np.ndarray, np.ndarray]:
    """Values from the first runs, and the steps between them."""
    runs, size = [], 0
    for run in stream.values:
        runs.append(run[:_SAMPLE])
        size += len(run)
        if size >= _SAMPLE:
            break
    return np.concatenate(runs), np.concatenate([np.diff(run) for run in runs])


def _counts_up_and_down(values: np.ndarray, steps: np.ndarray) -> bool:
    """Whether it moves by one unit at a time, as a number present does. The unit may be a share of the servers."""
    moves = np.abs(steps[steps != 0])
    unit = np.median(moves)
    by_one = np.count_nonzero(np.abs(moves - unit) < 0.02 * unit)
    if by_one < 10 or min((steps > 0).sum(), (steps < 0).sum()) < 0.25 * len(moves):
        return False
    if np.count_nonzero(values > values.min() + 1.5 * unit) < 10:  # a 0/1 tally also moves by one
        return bool(by_one > 0.95 * len(steps))
    return bool(by_one > 0.995 * len(moves) or by_one > max(0.9 * len(moves), 0.6 * len(steps)))


def _is_fifo_duration(stream: Stream, sign: int) -> bool:
    """Whether the values are first-in, first-out durations, recorded at their start (`sign` 1) or their end (-1).

    The time plus a wait is then a service's start, and the time minus a sojourn is an arrival. Neither ever falls,
    though it often would if the gaps between rows were shifted against the values.
    """
    run = int(np.argmax([len(values) for values in stream.values]))
    steps, gaps = sign * np.diff(stream.values[run][:_SAMPLE]), np.diff((stream.times or ())[run][:_SAMPLE])
    slack = 0.02 * gaps.mean()  # for rounding
    return bool((steps + gaps >= -slack).all() and np.count_nonzero(steps + np.roll(gaps, 7) < -slack) >= 10)


def _moves_like_a_level(stream: Stream, values: np.ndarray, steps: np.ndarray) -> bool:
    """Whether the values are smooth or form a sawtooth, in a column that is not named as a duration or a summary."""
    is_smooth = steps.var() < _SMOOTH_RATIO * values.var()
    return not means(stream.name, "duration", "summary") and (is_smooth or _is_sawtooth(steps))


def _is_sawtooth(steps: np.ndarray) -> bool:
    """Whether many small steps one way alternate with a few large ones back, as in an inventory."""
    up = (steps > 0).sum() / np.count_nonzero(steps)
    return bool(len(steps) >= 30 and 0.02 < min(up, 1 - up) < 0.25)


def _is_state(
    stream: Stream, others: Sequence[Stream], values: np.ndarray, steps: np.ndarray, is_level_name: bool
) -> bool:
    """Whether a column of few distinct values is part of a state that is recorded whenever it changes."""
    same_rows = (other for other in others[:50] if other.values is not stream.values and other.times is stream.times)
    if any(map(_is_count, same_rows)):
        return is_level_name or steps.var() < values.var()
    return is_level_name and (steps != 0).mean() > 0.9 and (steps.var() < values.var() or _is_sawtooth(steps))


def _is_count(stream: Stream, *, strictly: bool = False) -> bool:
    values, steps = _sample(stream)
    if not steps.any() or (strictly and (np.abs(steps) == 1).mean() < 0.95):
        return False
    return _counts_up_and_down(values, steps)


def _check_tally(stream: Stream, values: np.ndarray, warnings: list[Message]) -> None:
    """If the plain and time-weighted means differ, warn where they are close or look like waits, and else refuse."""
    if means(stream.name, "duration", "summary") or not (difference := _differing_means(stream)):
        return
    by_rows, by_time = difference
    is_slight = abs(by_time - by_rows) < _WAIT_BIAS_SDS * values.std()
    is_close = is_slight and abs(by_time - by_rows) < _CLOSE_SHARE * abs(by_rows)
    is_like_waits = is_slight and by_time < by_rows and values.min() >= 0 and is_autocorrelated(values)
    if not (is_close or is_like_waits):
        raise UnknownKind.of("measure_kind_unclear", title=stream.title, by_rows=by_rows, by_time=by_time)
    warnings.append(Message("read_as_tally", title=stream.title, by_rows=by_rows, by_time=by_time))


def _differing_means(stream: Stream) -> tuple[float, float] | None:
    """The plain mean and the time-weighted mean, if they differ by 3.5 standard errors and 0.01 standard deviations."""
    values = np.concatenate([run[:-1] for run in stream.values])
    weights = np.concatenate([np.diff(times) for times in stream.times or ()])
    if len(values) < 2 * _BATCHES or not weights.any():
        return None
    terms = (values - values.mean()) * (weights / weights.mean() - 1)
    batches = np.array([batch.mean() for batch in np.array_split(terms, _BATCHES)])
    if abs(terms.mean()) <= max(3.5 * batches.std(ddof=1) / np.sqrt(_BATCHES), 0.01 * values.std()):
        return None
    return float(values.mean()), float(values.mean() + terms.mean())
