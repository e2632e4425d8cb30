"""Tables with a row per observation and a column per measure: periodic samples, entities or changes of state."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.io.dataset import Kind, Reading, Stream
from gpuwarm.io.inference import events
from gpuwarm.io.inference.columns import Column, find_measures
from gpuwarm.io.inference.evidence import changes, is_even, repeats
from gpuwarm.io.inference.ordering import occurrences, selector, sort_key
from gpuwarm.io.inference.roles import Roles, as_stated, describe, describe_unused
from gpuwarm.io.inference.runs import Groups, Run, all_runs, sort_rows, usable_rows
from gpuwarm.io.inference.scenarios import find_runs
from gpuwarm.io.inference.times import time_values
from gpuwarm.io.inference.where import blank_other_rows
from gpuwarm.io.names import means
from gpuwarm.io.tables.cells import MARKS
from gpuwarm.io.tables.table import Table


def read_long(table: Table, roles: Roles, options: FileOptions) -> Reading:
    """A stream for each measure in each group of rows."""
    if roles.kept is not None:
        blank_other_rows(table, roles.kept, [*roles.chosen, *roles.others], MARKS.get(options.decimal or ""))
    groups = find_runs(table, roles, options, usable_rows(table, roles))
    times = _times(table, roles, groups)
    sort_rows(table, roles, groups, times)
    sample = max(all_runs(groups)[:20], key=lambda run: len(run.rows)).rows
    reading = Reading([], _layout(table, roles, groups), describe(table, roles))
    columns = [] if options.between and not roles.chosen else find_measures(table, roles, options, sample)
    used = [each.place for each in columns if each.place is not None]
    reading.stated = as_stated(table, roles, list(map(table.name, used)))
    if roles.event is not None and times is not None and not roles.chosen and options.aggregate != "rate":
        events.add_streams(reading, table, roles, options, groups, times)
    elif not roles.chosen:
        reading.details += describe_unused(table, roles, set(used))
    refusals = []
    for tags, runs in groups:
        for column, stream in zip(columns, _streams(table, roles, columns, runs, times), strict=True):
            stream.tags = tags
            try:
                _drop_missing(table, stream, column.place, runs, options)
                reading.streams.append(_once_a_step(stream) if stream.width else stream)
            except InputError as error:
                refusals.append(error)
                table.warnings.append(Message("unusable_measure_left_out", title=stream.title, error=error))
    if refusals and (not reading.streams or (roles.chosen and len(groups) == 1)):
        raise refusals[0]
    return reading


def _times(table: Table, roles: Roles, groups: Groups) -> np.ndarray | None:
    """Each row's time. If there are users but no time or order column, it is the row's number among its user's rows."""
    if roles.time is None and roles.member is None:
        return None
    if roles.axis is None:
        times = np.zeros(table.rows)
        for run in all_runs(groups):
            times[run.all_rows] = occurrences(table.numbers[roles.member][run.all_rows])
        return times
    times = time_values(table, roles.axis) if roles.axis not in table.labels else sort_key(table, roles.axis)
    for _, runs in groups:
        if len(runs) > 1 and times[runs[-1].all_rows[0]] != times[runs[0].all_rows[0]]:
            times = _from_own_starts(times, runs)
    return times


def _from_own_starts(times: np.ndarray, runs: list[Run]) -> np.ndarray:
    """If the runs were made one after another on a shared clock, measure each run's times from its own start."""
    firsts, lasts = np.array([((run_times := times[run.all_rows]).min(), run_times.max()) for run in runs]).T
    if (np.median(lasts) >= firsts.max() and np.median(firsts) <= lasts.min()) or not (lasts > firsts).all():
        return times
    if (np.sort(firsts)[1:] < np.sort(lasts)[:-1]).mean() > 0.5:
        return times
    times = times.copy()
    for run, first in zip(runs, firsts, strict=True):
        times[run.all_rows] -= first
    return times


def _layout(table: Table, roles: Roles, groups: Groups) -> str:
    if roles.event is not None:
        layout = "event log"
    elif roles.replication is not None:
        layout = "long table"
    elif table.blocks is not None:
        layout = "a table per replication"
    elif any(len(runs) > 1 for _, runs in groups):
        layout = "replications stacked, each from its own start"
    else:
        layout = "a column per measure"
        for name in (table.name(at) for at in roles.scenarios if means(table.names[at], "scenario") and groups[1:]):
            table.warnings.append(Message("scenarios_may_be_replications", name=name))
    return f"{table.stated.format}, {layout}" if table.stated.format else layout


def _kind(table: Table, roles: Roles, column: Column) -> Kind:
    if column.place is None:
        return "events" if column.name == "rate" else "tally"
    if table.stated.kind != "unknown":
        return table.stated.kind
    is_arrival = roles.time is not None and means(table.names[roles.time], "arrival")
    return "entities" if is_arrival or (roles.entity is not None and roles.event is None) else "unknown"


def _streams(
    table: Table, roles: Roles, columns: list[Column], runs: list[Run], times: np.ndarray | None
) -> Iterator[Stream]:
    """A stream for each column in one group's runs. They share one list of times."""
    common = Stream("", [run.label for run in runs], [])
    parts = [selector(run.rows) for run in runs]
    if times is not None:
        common.times = [times[part] for part in parts]
        if roles.kept is not None:
            common.spans = np.array([((span := times[run.all_rows]).min(), span.max()) for run in runs])
        common.width = None if roles.member is None else _agents_time_step(max(common.times, key=len))
    for column in columns:
        aliases = (roles.chosen[column.place],) if column.place in roles.chosen else ()
        values = [column.values[part] for part in parts]
        yield replace(common, name=column.name, values=values, kind=_kind(table, roles, column), aliases=aliases)


def _agents_time_step(times: np.ndarray) -> float | None:
    steps = np.diff(np.unique(times))
    return float(np.median(steps)) if repeats(times) and is_even(steps) else None


def _once_a_step(stream: Stream) -> Stream:
    """Keep one row per time step if all agents' rows hold the same model-wide value. Otherwise it is a tally."""
    runs = list(zip(stream.times or (), stream.values, strict=True))
    if any(np.diff(values)[np.diff(times) == 0].any() or not len(times) for times, values in runs):
        return replace(stream, kind="tally")
    firsts = [np.append(0, changes(times)) for times, _ in runs]
    times, values = ([run[part][rows] for run, rows in zip(runs, firsts, strict=True)] for part in (0, 1))
    return replace(stream, times=times, values=values, width=None)


def _drop_missing(table: Table, stream: Stream, column: int | None, runs: list[Run], options: FileOptions) -> None:
    """Leave out rows without a value, with a warning."""
    masks = [np.isnan(values) for values in stream.values]
    missing, total = sum(int(mask.sum()) for mask in masks), sum(map(len, masks))
    if not missing:
        return
    is_wanted = stream.aliases or (table.stated.measures is not None and not table.stated.format)
    if missing == total or (2 * missing > total and not is_wanted):
        raise InputError.of("too_many_missing_values", title=stream.title, count=total - missing, total=total)
    place = ""
    if column is not None:
        _check_gaps(table, stream, column, runs, options)
        first = min(int(run.rows[mask].min()) for run, mask in zip(runs, masks, strict=True) if mask.any())
        place = f" (the first is at {table.locate(column, first)})"
    are_late = 2 * sum(int(mask[4 * len(mask) // 5 :].sum()) for mask in masks) > missing
    why = " as unfinished" if are_late and stream.kind in ("tally", "entities") else ""
    warning = Message("rows_without_value", title=stream.title, count=missing, total=total, why=why, place=place)
    table.warnings.append(warning)
    stream.values = [values[~mask] for values, mask in zip(stream.values, masks, strict=True)]
    if stream.times is not None:
        stream.times = [times[~mask] for times, mask in zip(stream.times, masks, strict=True)]


def _check_gaps(table: Table, stream: Stream, column: int, runs: list[Run], options: FileOptions) -> None:
    """Refuse a missing value in evenly spaced samples or in a lone column, where it would shift all later values."""
    is_regular = stream.kind in ("unknown", "level") and stream.times is not None and is_even(np.diff(stream.times[0]))
    is_lone = len(table.names) == len(runs) == 1
    if options.interval is not None or not (is_regular or (is_lone and not options.missing)):
        return
    for run, mask in zip(runs, map(np.isnan, stream.values), strict=True):
        if mask[: len(mask) - mask.sum()].any():
            remedy = "delete the row" if is_lone else Message("interval_to_average_others")
            raise table.refuse(column, run.rows[mask.argmax()], Message("gap_in_series", remedy=remedy))
