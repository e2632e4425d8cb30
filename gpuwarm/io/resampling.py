"""Gives replications a common index, by order or by intervals of time (Bause and Eickhoff 2002, section 3.2).

The common index is for detection. Each measure keeps its original rows, from which estimates are made.
"""

import math
from dataclasses import replace

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.core.records import Records, run_start
from gpuwarm.core.wording import listed
from gpuwarm.io.dataset import Measure, Stream, TooFewRows, titled
from gpuwarm.io.diagnostics import examine
from gpuwarm.io.inference.kinds import regular_step
from gpuwarm.io.limits import check_size

_ROWS_PER_INTERVAL = 5  # the default interval holds about 5 rows
_MIN_INTERVALS = 25  # and is shortened until a run has about 25 intervals
_MAX_EMPTY = 0.25  # the largest share of intervals that may be empty, and repeat the previous mean
_AGGREGATES = {"events": "rate", "level": "time-average"}


def resample(
    records: Records, width: float, aggregate: str | None = None, start: float | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """Values of shape (replications, intervals), and the start of each interval, up to the shortest run's end.

    `aggregate` is `mean`, `time-average` or `rate` (the sum for each unit of time); the default suits the records'
    kind. The mean of an interval without a row is NaN. `start` is by default the start of the runs.
    """
    aggregate = aggregate or _AGGREGATES.get(records.kind, "mean")
    start = _start(list(records.times)) if start is None else start
    intervals = max(0.0, float(np.min(records.ends)) - start) / width
    check_size(Message("data_at_interval", width=width), cells=int(min(intervals, 1e18)) * len(records.ends))
    edges = start + width * np.arange(math.floor(intervals + 1e-9) + 1)
    if len(edges) == 1:
        return np.empty((len(records.ends), 0)), edges[:0]
    reduce = {"mean": _means, "time-average": _time_averages, "rate": _sums}[aggregate]
    values = np.array([reduce(times, run, edges) for times, run in zip(records.times, records.values, strict=True)])
    return values / width if aggregate == "rate" else values, edges[:-1]


def aggregate_for(stream: Stream, options: FileOptions) -> str | None:
    """How the rows in an interval are aggregated, or None if its rows are taken by order."""
    return options.aggregate or _AGGREGATES.get(stream.kind, "mean" if options.interval or stream.width else None)


def to_measure(stream: Stream, options: FileOptions) -> tuple[Measure, str]:
    """The stream as a matrix of (replications, observations), and a clause on how it was made."""
    warnings: list[Message] = []
    aggregate = aggregate_for(stream, options)
    stream = _without_summary_run(stream, warnings)
    if aggregate is None:
        measure = _by_order(stream, warnings)
        how = "in order of time" if measure.times is not None and measure.interval is None else ""
    else:
        measure = _by_interval(stream, options.interval or stream.width, aggregate, warnings)
        how = f"{aggregate} per interval of {measure.interval:g}"
        how = how if options.interval else str(Message("interval_was_chosen", how=how))
    found, is_running_mean = examine(stream.title, measure.values, measure.labels)
    name = titled(stream.name, [tag for tag in stream.tags if not tag.scenario])
    scenario = ", ".join(tag.scenario for tag in stream.tags if tag.scenario) or None
    measure = replace(measure, name=name, title=stream.title, scenario=scenario)
    return replace(measure, warnings=(*warnings, *found), running_mean=is_running_mean), how


def _without_short_runs(stream: Stream, extents: np.ndarray, warnings: list[Message]) -> Stream:
    """All runs are cut to the shortest, so a few that stopped very early are left out instead."""
    short = extents < 0.5 * np.median(extents)
    if short.sum() > max(1, 0.2 * len(extents)) or len(extents) < 3:
        short = extents <= 0
    if short.all() or not short.any():
        return stream
    gone = [stream.labels[at] for at in np.flatnonzero(short)]
    warnings.append(Message("short_replications_left_out", count=len(gone), labels=listed(gone)))
    return stream.only(np.flatnonzero(~short).tolist())


def _without_summary_run(stream: Stream, warnings: list[Message]) -> Stream:
    """A first or last run that is the mean or the sum of the others is left out, whatever its name."""
    if isinstance(stream.values, np.ndarray) or not 3 <= len(stream.values) <= 2000:
        return stream
    length = min(100, *map(len, stream.values))
    heads = np.array([run[:length] for run in stream.values])
    for at in (len(heads) - 1, 0) if length >= 20 else ():
        others = np.delete(heads, at, axis=0)
        spread = min(others.std(axis=axis).mean() for axis in (0, 1)) / np.sqrt(len(others))
        for factor in (1, len(others)):
            if np.abs(heads[at] / factor - others.mean(axis=0)).max() < 0.2 * spread:
                warnings.append(Message("summary_replication_left_out", label=stream.labels[at]))
                return stream.only([other for other in range(len(heads)) if other != at])
    return stream


def _by_order(stream: Stream, warnings: list[Message]) -> Measure:
    """The n-th row of each replication is its n-th observation."""
    if isinstance(stream.values, np.ndarray) and stream.times is None:
        return Measure(stream.name, stream.values, labels=tuple(stream.labels))
    stream = _without_short_runs(stream, np.array([len(run) for run in stream.values]), warnings)
    lengths = np.array([len(run) for run in stream.values])
    length = int(lengths.min())
    if not length:
        raise TooFewRows.of("measure_empty", title=stream.title)
    step = regular_step(stream)
    if (most := lengths.max()) > length:
        scope = " to find the warm-up" if stream.times is not None and step is None else ""
        lost, total = (lengths - length).sum(), lengths.sum()
        warnings.append(
            Message("replications_cut_to_shortest", least=length, most=most, scope=scope, lost=lost, total=total)
        )
    measure = Measure(stream.name, np.array([run[:length] for run in stream.values]), labels=tuple(stream.labels))
    if stream.times is None:
        return measure
    records = None if step else Records("tally", stream.times, list(stream.values), _spans(stream)[:, 1])
    return replace(measure, times=_common_times(stream, length, step, warnings), records=records, interval=step)


def _common_times(stream: Stream, length: int, step: float | None, warnings: list[Message]) -> np.ndarray:
    """The time of each observation, as a mean over the replications where they differ."""
    first, *others = runs = [times[:length] for times in stream.times or ()]
    odd = next((at for at, times in enumerate(others, 1) if not np.array_equal(times, first)), None)
    if odd is None:
        return first.copy()
    if step and stream.kind != "tally":
        warnings.append(Message("replication_times_differ", first=stream.labels[0], other=stream.labels[odd]))
    return np.sum(runs, axis=0) / len(runs)


def _spans(stream: Stream) -> np.ndarray:
    """Each run's first and last time."""
    if stream.spans is not None:
        return stream.spans
    first = min(times[0] for times in stream.times or () if len(times))
    return np.array([(times[0], times[-1]) if len(times) else (first, first) for times in stream.times or ()])


def _usual_gap(runs: list[np.ndarray]) -> float:
    runs = [times for times in runs if len(times)]
    span = np.median([times[-1] for times in runs]) - min(times[0] for times in runs)
    return float(span / max(1, np.median([len(times) for times in runs]) - 1))


def _start(runs: list[np.ndarray], known: float = math.inf) -> float:
    """The time at which the runs start. `known` is a time at which they are known to have been under way."""
    return run_start(float(min(known, *(times[0] for times in runs if len(times)))), _usual_gap(runs))


def _by_interval(stream: Stream, width: float | None, aggregate: str, warnings: list[Message]) -> Measure:
    if stream.times is None:
        raise InputError.of("intervals_need_times", title=stream.title)
    if not any(map(len, stream.times)):
        raise TooFewRows.of("measure_empty", title=stream.title)
    spans = _spans(stream)
    if aggregate != "rate":  # a rate is 0 in a run without rows
        has_rows = np.array([len(times) > 0 for times in stream.times])
        stream = _without_short_runs(stream, (spans[:, 1] - spans[:, 0].min()) * has_rows, warnings)
    elif stream.spans is None:
        stream = _without_short_runs(stream, spans[:, 1] - spans[:, 0].min(), warnings)
    records, start = _records(stream, aggregate)
    span = float(records.ends.min()) - start
    if not 1e-300 < span < 1e300:
        raise TooFewRows.of("time_span_unusable", title=stream.title, span=span)
    usual = _ROWS_PER_INTERVAL * _usual_gap(stream.times or [])
    width = width or round_up(min(usual, span / _MIN_INTERVALS) or span / _MIN_INTERVALS)
    values, starts = resample(records, width, aggregate, start)
    if not len(starts):
        raise TooFewRows.of("interval_longer_than_runs", width=width, span=span)
    if (longest := records.ends.max()) > starts[-1] + 3 * width:
        scope = "" if aggregate == "rate" else " to find the warm-up"
        warnings.append(
            Message("replications_cut_at_earliest_end", end=starts[-1] + width, scope=scope, longest=longest)
        )
    values = _fill_empty(stream, values, width, warnings)
    kept = None if aggregate == "rate" else records
    return Measure(stream.name, values, starts, records=kept, interval=width, labels=tuple(stream.labels))


def _records(stream: Stream, aggregate: str) -> tuple[Records, float]:
    """The stream's rows, and the time at which its runs start. A level gets a row at that time."""
    times, values, spans = list(stream.times or ()), list(stream.values), _spans(stream)
    if step := stream.width or (stream.spans is None and regular_step(stream)):
        start = float(min(run[0] for run in times if len(run)))
        ends = np.array([run[-1] + step if len(run) else start for run in times])
    else:
        start, ends = _start(times, math.inf if stream.spans is None else spans[:, 0].min()), spans[:, 1]
    if aggregate != "time-average":
        return Records("tally", times, values, ends), start
    runs = [level_from(start, *run) for run in zip(times, values, strict=True)]
    return Records("level", [run[0] for run in runs], [run[1] for run in runs], ends), start


def level_from(start: float, times: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A level's rows, with one at the start of the run if they begin later."""
    if not len(times) or times[0] <= start:
        return times, values
    before = 0.0 if start == 0 and values[0] in (0, 1) else values[0]  # the system was empty before its first arrival
    return np.append(start, times), np.append(before, values)


def round_up(width: float) -> float:
    """The next width of 1, 2 or 5 times a power of ten."""
    unit = 10.0 ** math.floor(math.log10(width))
    return next(step * unit for step in (1, 2, 5, 10) if step * unit >= width * (1 - 1e-9))


def _binned(times: np.ndarray, values: np.ndarray, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The interval [a, b) of each row within the edges, and its value. A time within rounding of b is b."""
    which = np.searchsorted(edges, times + 1e-9 * (edges[1] - edges[0]), side="right") - 1
    inside = slice(*np.searchsorted(which, [0, len(edges) - 1]))
    return which[inside], values[inside]


def _sums(times: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.bincount(*_binned(times, values, edges), len(edges) - 1).astype(float)


def _means(times: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    count = len(edges) - 1
    which, values = _binned(times, values, edges)
    # Summed as offsets from the interval's first value, so that equal values keep their exact ties.
    base = np.append(values, 0.0)[np.searchsorted(which, np.arange(count))]
    with np.errstate(invalid="ignore"):
        return base + np.bincount(which, values - base[which], count) / np.bincount(which, None, count)


def _time_averages(times: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    cuts = np.union1d(edges, times[(edges[0] < times) & (times < edges[-1])])
    levels = values[np.maximum(np.searchsorted(times, cuts[:-1], side="right") - 1, 0)]
    starts = np.searchsorted(cuts, edges[:-1])
    base = levels[starts]
    offsets = levels - np.repeat(base, np.diff(starts, append=len(levels)))
    return base + np.add.reduceat(offsets * np.diff(cuts), starts) / np.diff(edges)


def _fill_empty(stream: Stream, means: np.ndarray, width: float, warnings: list[Message]) -> np.ndarray:
    empty = np.isnan(means)
    if not empty.any():
        return means
    if empty.mean() > _MAX_EMPTY or empty.all(axis=1).any():
        wider = round_up(max(2 * width, 3 * width * means.size / sum(map(len, stream.values))))
        raise InputError.of(
            "too_many_empty_intervals", share=empty.mean(), width=width, title=stream.title, wider=wider
        )
    warnings.append(Message("empty_intervals_filled", count=empty.sum(), total=empty.size))
    return carried_forward(means)


def carried_forward(means: np.ndarray) -> np.ndarray:
    """Each NaN replaced by the value before it in its row, or by the row's first value."""
    empty = np.isnan(means)
    latest = np.maximum.accumulate(np.where(empty, 0, np.arange(means.shape[1])), axis=1)
    return np.take_along_axis(means, np.maximum(latest, (~empty).argmax(axis=1)[:, None]), axis=1)
