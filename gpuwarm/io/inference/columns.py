"""Which of a long table's remaining columns are measures, rather than timestamps, identifiers or bookkeeping."""

from typing import NamedTuple

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.core.wording import listed, shortened
from gpuwarm.io.inference.evidence import SAMPLE, is_autocorrelated, is_even, is_whole, keeps_rising, row_correlation
from gpuwarm.io.inference.ordering import combined, selector
from gpuwarm.io.inference.roles import Roles
from gpuwarm.io.inference.times import is_time_of_day, on_same_day, read_dates
from gpuwarm.io.names import means
from gpuwarm.io.tables.cleaning import check_marks
from gpuwarm.io.tables.table import Table


class Column(NamedTuple):
    name: str
    place: int | None
    """The column's position in the table, or None if the values were derived from other columns."""
    values: np.ndarray


def candidate_measures(table: Table, roles: Roles, rows: np.ndarray) -> list[int]:
    """The columns that could be outputs of the model. `rows` are those of one run, in order."""
    numeric = [at for at in roles.numeric(table) if at in table.faults or _has_number(table.numbers[at])]
    if table.stated.measures is not None:
        stated = set(table.stated.measures)
        return [at for at in numeric if table.name(at) in stated]
    if roles.event is not None:
        numeric = [at for at in numeric if not _is_attribute(table, roles, at, rows[:SAMPLE])]
    numeric = [at for at in numeric if not _is_bookkeeping(table.names[at]) and not _is_identifier(table, at, rows)]
    return [at for at in numeric if not _is_timestamp(table, roles, at, rows)]


def _has_number(values: np.ndarray) -> bool:
    return bool(np.isfinite(values[:1]).any() or np.isfinite(values).any())


def _is_attribute(table: Table, roles: Roles, column: int, rows: np.ndarray) -> bool:
    """Whether an event log's column describes the entity or place (age, server), or is set only at some events."""
    name, values = table.names[column], table.numbers[column][rows]
    if roles.entity is None:
        return False
    is_place = means(name, "place", "part") and not is_autocorrelated(values)
    if is_place or _recording_events(table, roles, column, rows):
        return True
    entities = table.numbers[roles.entity][rows]
    return not np.isnan(values).any() and combined(entities, values).max() + 1 == len(np.unique(entities))


def _recording_events(table: Table, roles: Roles, column: int, rows: np.ndarray) -> tuple[str, list[str]] | None:
    """If a duration is recorded only at some events and is 0 at the others, their column and up to 3 of them."""
    named = [at for at in roles.named(table, "event") if at in table.labels] if roles.event is None else [roles.event]
    values = table.numbers[column][rows]
    if not named or not (means(table.names[column], "duration") or not is_whole(values)):
        return None
    events = table.numbers[named[0]][rows]
    recorded = np.unique(events[np.nan_to_num(values) != 0])
    if not len(recorded) or np.count_nonzero(values[~np.isin(events, recorded)] == 0) < 0.1 * len(rows):
        return None
    return table.name(named[0]), [table.label(named[0], event) for event in recorded[:3]]


def _is_bookkeeping(name: str) -> bool:
    return means(name, "label", "bookkeeping") or (name.endswith("__") and name != "lp__")


def _is_identifier(table: Table, column: int, rows: np.ndarray) -> bool:
    """Whether these are serial numbers: whole, nearly in order, and either all distinct or named as an entity."""
    name, values = table.names[column], table.numbers[column][rows[:SAMPLE]]
    if len(values) < 20 or not is_whole(values) or means(name, "span", "level") or (np.diff(values) >= 0).all():
        return False
    if means(name, "entity", "member"):
        return row_correlation(values) > 0.5
    return len(np.unique(values)) == len(values) and row_correlation(values) > 0.98


def _is_timestamp(table: Table, roles: Roles, column: int, rows: np.ndarray) -> bool:
    """Whether a column is another timestamp of the row, such as the departure time."""
    name = table.names[column]
    if column in table.dated and not is_time_of_day(table, column):
        return not means(name, "span")
    if roles.time is None or means(name, "span", "level"):
        return False
    rows = rows[:: 1 + len(rows) // 2000]
    pairs = np.array([table.numbers[column][rows], table.numbers[roles.time][rows]])
    pairs[0] = _without_sentinels(pairs[0], pairs[1]) if means(name, "clock") else pairs[0]
    values, times = pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if len(values) < 2 or not np.ptp(pairs, axis=1).all():
        return False
    correlation = np.corrcoef(pairs)[0, 1]
    if means(name, "clock", "time"):
        return bool(correlation > (0.3 if (values >= times).all() else 0.98))
    # Under any other name it must track the time closely, and be always earlier or always later.
    is_one_sided = (values >= times).all() or (values <= times).all()
    is_close = correlation > 0.98 and np.ptp(values - times) < 0.2 * np.ptp(times)
    return bool(len(values) >= 20 and is_close and is_one_sided)


def _without_sentinels(stamps: np.ndarray, earlier: np.ndarray) -> np.ndarray:
    """Timestamps with NaN for the 0 or -1 that marks an event that never happened, if no others precede `earlier`."""
    is_sentinel = np.isin(stamps, (0, -1)) & (stamps < earlier)
    return np.where(is_sentinel, np.nan, stamps) if not (stamps < earlier)[~is_sentinel].any() else stamps


def find_measures(table: Table, roles: Roles, options: FileOptions, rows: np.ndarray) -> list[Column]:
    """The columns that --value names, or else all that could be measures, or else one derived from the times."""
    if roles.chosen:
        return [_checked_column(table, roles, options, at, table.name(at)) for at in roles.chosen]
    if options.aggregate == "rate" and roles.time is not None:
        return [Column("rate", None, np.ones(table.rows))]
    columns = candidate_measures(table, roles, rows)
    if options.where and roles.time is not None and _are_constant(table, columns):
        columns = []  # rows such as rejections record nothing but their times
    unusable = [at for at in roles.others if _is_unusable(table, at)]
    if not columns and roles.event is None:
        return [_from_times(table, roles, options, rows, unusable)]
    columns = _without_totals(table, columns, rows, has_others=roles.event is not None)
    columns = [at for at in columns if at not in unusable]
    if unusable and roles.event is None:
        _leave_out(table, unusable, has_others=bool(columns))
    default = "value" if len(columns) == 1 else ""
    return [_checked_column(table, roles, options, at, table.names[at] or default or table.name(at)) for at in columns]


def _leave_out(table: Table, unusable: list[int], *, has_others: bool) -> None:
    if not has_others:
        table.values(unusable[-1])  # raises an error for its first bad cell
    for at in unusable:
        example = table.labels[at][0] if at in table.labels else next(iter(table.faults[at].values()))
        table.warnings.append(Message("text_column_left_out", name=table.name(at), text=shortened(example, 40)))


def _checked_column(table: Table, roles: Roles, options: FileOptions, column: int, name: str) -> Column:
    values = table.values(column)
    if not options.missing and not table.stated.is_complete:
        check_marks(table, column, values)
        head = values if np.isnan(values[:SAMPLE]).any() else values[:SAMPLE]
        rows = np.flatnonzero(~np.isnan(head))[:SAMPLE]
        if not options.aggregate and (only := _recording_events(table, roles, column, rows)):
            raise InputError.of(
                "zeros_may_be_unrecorded", source=table.source, name=name, column=only[0], events=only[1]
            )
    return Column(name, column, values)


def _are_constant(table: Table, columns: list[int]) -> bool:
    return all(np.nanmin(table.numbers[at]) == np.nanmax(table.numbers[at]) for at in columns)


def _is_unusable(table: Table, column: int) -> bool:
    """Whether a column seems meant as numbers, though too few of its cells can be read as such."""
    name = table.names[column]
    if column in table.faults:
        return np.isfinite(table.numbers[column]).sum() < len(table.faults[column])
    labels = table.labels.get(column, [])[:20]
    if not labels or means(name, "label", "entity", "member", "clock", "time"):
        return False
    return means(name, "span") or all(label.lstrip("<>~=+-([ ")[:1].isdigit() for label in labels)


def _without_totals(table: Table, columns: list[int], rows: np.ndarray, *, has_others: bool) -> list[int]:
    """Leave out counters and running totals. They have no steady state, and must not set the others' warm-up."""
    if table.stated.measures is not None:
        return columns
    totals, part = [], selector(rows)
    for column in columns:
        may_be_total = means(table.names[column], "cumulative") or not means(table.names[column], "span", "level")
        if may_be_total and keeps_rising(table.numbers[column][part]):
            totals.append(column)
    if not totals or (len(totals) == len(columns) and not has_others):
        return columns
    table.warnings.append(Message("rising_column_left_out", names=listed([table.name(at) for at in totals])))
    return [at for at in columns if at not in totals]


def other_timestamps(table: Table, roles: Roles, rows: np.ndarray) -> list[int]:
    for column in roles.named(table, "clock") if roles.time in table.dated else ():
        if column in table.labels:
            read_dates(table, column)
        if roles.time is not None and is_time_of_day(table, column) and not means(table.names[column], "span"):
            on_same_day(table, column, roles.time)
    return [at for at in roles.numeric(table) if _is_timestamp(table, roles, at, rows)]


def _from_times(table: Table, roles: Roles, options: FileOptions, rows: np.ndarray, unusable: list[int]) -> Column:
    """The time between two timestamps, or the rate of rows. Unreadable or empty measures are refused instead."""
    stamps = other_timestamps(table, roles, rows) if roles.time is not None else []
    if unusable := [at for at in unusable if at not in stamps]:
        table.values(unusable[-1])
    counting = "" if roles.time is None else Message("rate_to_count_rows")
    if roles.empty and not options.where:
        names = listed([table.name(at) for at in roles.empty])
        raise InputError.of("measure_column_empty", source=table.source, names=names, counting=counting)
    if roles.time is not None and stamps and not options.where:
        return _elapsed_time(table, roles.time, stamps)
    texts = [at for at in roles.others if len(table.labels.get(at, ())) > 1 and not means(table.names[at], "label")]
    if roles.time is None or not (options.where or not (texts or is_even(np.diff(table.numbers[roles.time][rows])))):
        names = listed([table.name(at) for at in range(len(table.names))], 16)
        raise InputError.of("no_measure_column", source=table.source, names=names, counting=counting)
    return Column("rate", None, np.ones(table.rows))


def _elapsed_time(table: Table, time: int, others: list[int]) -> Column:
    """The time from the earliest timestamp to the latest, ignoring planned ones such as due dates."""
    actual = [at for at in (time, *others) if not means(table.names[at], "plan")]
    columns = actual if len(actual) > 1 else [time, *others]
    stamps = {at: _without_sentinels(table.values(at), table.numbers[columns[0]]) for at in columns}
    start, *_, end = sorted(stamps, key=lambda at: np.nanmean(stamps[at] - stamps[columns[0]]))
    spans = stamps[end] - stamps[start]
    if (spans < 0).any():
        raise table.refuse(end, int((spans < 0).argmax()), Message("end_before_start", start=table.name(start)))
    return Column(f"{table.name(end)} - {table.name(start)}", None, spans)
