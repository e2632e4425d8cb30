"""Event streams to samples, by order or by intervals of time (Bause and Eickhoff 2002, section 3.2)."""

import math
from dataclasses import replace

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.io.dataset import Measure, Options, Stream, check_size, counted, listed
from gpuwarm.io.diagnostics import examine
from gpuwarm.io.names import means
from gpuwarm.io.ordering import is_even

_EVENTS_PER_INTERVAL = 5  # where no interval is given
_MAX_EMPTY = 0.25  # the share of intervals that may borrow their mean from a neighbour


def sample(stream: Stream, options: Options) -> tuple[Measure, str]:
    """The stream as a sample at each index, and a few words on how it was made."""
    warnings: list[str] = []
    is_regular = stream.times is not None and is_even(np.diff(_longest(stream.times)))
    aggregate = options.aggregate or _natural_aggregate(stream, is_regular)
    if options.interval is None and options.aggregate is None and aggregate == "mean":
        values, times, labels = _by_order(stream, is_regular, warnings)
        how = "" if times is None or is_regular else "in order of time"
    else:
        values, times, labels, width = _by_interval(stream, options.interval, aggregate, is_regular, warnings)
        how = f"{aggregate} per interval of {width:g}" + ("" if options.interval else " (--interval sets it)")
    return examine(stream.title, values, times, labels, warnings), how


def _longest(runs: list[np.ndarray]) -> np.ndarray:
    return runs[int(np.argmax([len(run) for run in runs]))]


def _natural_aggregate(stream: Stream, is_regular: bool) -> str:
    """A level that is recorded when it changes must be weighted by time, as brief states fill many rows."""
    if stream.kind == "events":
        return "rate"
    if stream.times is None or stream.kind == "entities" or is_regular:
        return "mean"
    if stream.kind == "steps":
        return "time-average"
    if means(stream.name, "duration"):
        return "mean"
    run = _longest(list(stream.values))
    steps = np.abs(np.diff(run))
    ones = np.count_nonzero(steps == 1)
    is_count = (run % 1 == 0).all() and ones > max(0.9 * np.count_nonzero(steps), 0.4 * len(steps))
    is_level = means(stream.name, "level") and not means(stream.name, "summary")
    return "time-average" if is_level or is_count else "mean"


def _without_stubs(stream: Stream, extents: np.ndarray, warnings: list[str]) -> Stream:
    """All runs are cut to the shortest, so a few that stopped very early go instead."""
    short = extents < 0.5 * np.median(extents)
    if short.sum() > max(1, 0.2 * len(extents)) or len(extents) < 3:
        short = extents <= 0
    if short.all() or not short.any():
        return stream
    gone = [label for label, is_short in zip(stream.labels, short, strict=True) if is_short]
    warnings.append(f"left out {counted(len(gone), 'replication')} under half the usual length ({listed(gone)})")
    kept = np.flatnonzero(~short)
    times = None if stream.times is None else [stream.times[at] for at in kept]
    return replace(
        stream, labels=[stream.labels[at] for at in kept], values=[stream.values[at] for at in kept], times=times
    )


def _by_order(stream: Stream, is_regular: bool, warnings: list[str]) -> tuple[np.ndarray, np.ndarray | None, list[str]]:
    if isinstance(stream.values, np.ndarray) and stream.times is None:
        return stream.values, None, stream.labels
    stream = _without_stubs(stream, np.array([len(run) for run in stream.values]), warnings)
    lengths = np.array([len(run) for run in stream.values])
    length = int(lengths.min())
    if not length:
        raise InputError(f"{stream.title} has no values; give --value another column")
    if lengths.max() > length:
        warnings.append(
            f"replications have {length:,} to {lengths.max():,} observations, so all were cut to {length:,}, "
            f"which leaves out {lengths.sum() - length * len(lengths):,} of {lengths.sum():,}"
        )
    values = np.array([run[:length] for run in stream.values])
    if stream.times is None:
        return values, None, stream.labels
    first = stream.times[0][:length]
    odd = [at for at, times in enumerate(stream.times) if not np.array_equal(times[:length], first)]
    if not odd:
        return values, first.copy(), stream.labels
    if is_regular and stream.kind != "entities":
        warnings.append(
            f"replications {stream.labels[0]} and {stream.labels[odd[0]]} differ in their times, and are "
            "matched by order; look for missing or repeated rows, or give --interval to match them by time"
        )
    return values, np.sum([times[:length] for times in stream.times], axis=0) / len(values), stream.labels


def _by_interval(
    stream: Stream, width: float | None, aggregate: str, is_regular: bool, warnings: list[str]
) -> tuple[np.ndarray, np.ndarray, list[str], float]:
    if stream.times is None:
        raise InputError(f"--interval and --aggregate need times, and {stream.title} has none; give --time")
    first = min(times[0] for times in stream.times if len(times))
    stream = _without_stubs(stream, np.array([t[-1] - first if len(t) else 0 for t in stream.times]), warnings)
    runs = list(zip(stream.times or (), stream.values, strict=True))
    ends = [times[-1] if len(times) else first for times, _ in runs]
    gap = (np.median(ends) - first) / max(1, np.median([len(times) for times, _ in runs]) - 1)
    # A run starts at 0, unless its first record is so late that the start must have been cut off.
    start = 0.0 if 0 <= first <= 10 * gap and not is_regular else float(first)
    span = min(ends) + (gap if is_regular else 0) - start
    if not 1e-300 < span < 1e300:
        raise InputError(f"{stream.title} spans a time of {span:g}, so it has no intervals; check --time")
    width = width or _round_up(min(_EVENTS_PER_INTERVAL * gap, span / 25) or span / 25)
    check_size(f"{stream.title} at --interval {width:g}", cells=int(min(span / width, 1e18)) * len(runs))
    count = math.floor(span / width + 1e-9)
    if not count:
        raise InputError(f"--interval {width:g} is longer than the runs, which span {span:g}; give a shorter one")
    edges = start + width * np.arange(count + 1)
    if max(ends) > edges[-1] + 2 * width:
        warnings.append(
            f"left out all after time {edges[-1]:g}, where the shortest run ends (the longest: {max(ends):g})"
        )
    if aggregate == "time-average":
        values = np.array([_time_average(times, run, edges) for times, run in runs])
    else:
        values = np.array([_total(times, run, edges, is_mean=aggregate == "mean") for times, run in runs])
        values = values / width if aggregate == "rate" else _fill_empty(stream, values, width, warnings)
    return values, edges[:-1], stream.labels, width


def _round_up(width: float) -> float:
    unit = 10.0 ** math.floor(math.log10(width))
    return next(step * unit for step in (1, 2, 5, 10) if step * unit >= width * (1 - 1e-9))


def _total(times: np.ndarray, values: np.ndarray, edges: np.ndarray, *, is_mean: bool) -> np.ndarray:
    """The sum or the mean in each interval [a, b), where a time that is b but for rounding counts as b."""
    count = len(edges) - 1
    which = np.minimum(np.searchsorted(edges, times + 1e-9 * (edges[1] - edges[0]), side="right") - 1, count)
    if not is_mean:
        return np.bincount(which, values, count + 1)[:count]
    # Summed as offsets from the interval's first value, so that equal values keep their exact ties.
    base = values[np.minimum(np.searchsorted(which, np.arange(count + 1)), len(values) - 1)]
    with np.errstate(invalid="ignore"):
        return (base + np.bincount(which, values - base[which], count + 1) / np.bincount(which, None, count + 1))[
            :count
        ]


def _time_average(times: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The average over each interval of a level that holds from one record to the next."""
    before = 0.0 if edges[0] == 0 and values[0] in (0, 1) else values[0]  # the first arrival found it empty
    cuts = np.union1d(edges, times[times < edges[-1]])
    levels = np.append(before, values)[np.searchsorted(times, cuts[:-1], side="right")]
    starts = np.searchsorted(cuts, edges[:-1])
    base = levels[starts]
    offsets = levels - np.repeat(base, np.diff(starts, append=len(levels)))
    return base + np.add.reduceat(offsets * np.diff(cuts), starts) / np.diff(edges)


def _fill_empty(stream: Stream, means: np.ndarray, width: float, warnings: list[str]) -> np.ndarray:
    empty = np.isnan(means)
    if not empty.any():
        return means
    if empty.mean() > _MAX_EMPTY or empty.all(axis=1).any():
        wider = _round_up(max(2 * width, 3 * width * means.size / sum(map(len, stream.values))))
        raise InputError(
            f"{empty.mean():.0%} of the intervals of {width:g} hold no value of {stream.title}; "
            f"give --interval {wider:g} or more, or --aggregate time-average if it is a level that holds"
        )
    warnings.append(f"{empty.sum():,} of {empty.size:,} intervals hold no value, and repeat the one before")
    latest = np.maximum.accumulate(np.where(empty, 0, np.arange(means.shape[1])), axis=1)
    return np.take_along_axis(means, np.maximum(latest, (~empty).argmax(axis=1)[:, None]), axis=1)
