"""Rules that find the column of times, or the column that gives the order of the rows."""

import re

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.io.inference import times
from gpuwarm.io.inference.evidence import (
    SAMPLE,
    changes,
    is_autocorrelated,
    is_even,
    is_label_like,
    is_spread_like_times,
    is_whole,
    keeps_rising,
    rank_correlation,
    repeats,
    restarts,
    rises,
)
from gpuwarm.io.inference.ordering import combined, sort_key
from gpuwarm.io.inference.roles import MAX_CANDIDATES, Roles, unreadable_time
from gpuwarm.io.names import families, means
from gpuwarm.io.tables.table import Table


def find_time(table: Table, roles: Roles) -> None:
    """Try each rule in turn until one finds the time. A rule's argument `first` is the rows of the first run."""
    if roles.is_timeless:
        named = [at for at in roles.named(table, "time") if roles.can_spare(table, at)]
        roles.others = [at for at in roles.others if at not in named and at not in table.dated]
        return
    first = roles.first_run(table)
    last_rules = (_repeated_steps, _check_readable, _unsorted_time, _check_hidden_time)
    for rule in (_named_time, _dates, _timestamps, _shuffled_steps, _monotonic, *last_rules):
        is_overruled = rule in (_shuffled_steps, *last_rules) and roles.has_own_order(table)
        if roles.time is None and not is_overruled:
            rule(table, roles, first)


def complete_time(table: Table, roles: Roles) -> None:
    """If the time is a day and another column has the hour, or the reverse, combine the two."""
    if roles.time is None or table.stated.format:
        return
    candidates = [at for at in roles.named(table, "time") if at not in table.labels or times.read_times(table, at)]
    first = roles.first_run(table)[:SAMPLE] if candidates else np.arange(0)
    for column in candidates:
        if (whole := times.joined(table, roles.time, column, first)) is not None:
            table.values(roles.time), table.values(column)
            table.numbers[roles.time] = whole
            roles.take(column)
            return
    if times.is_time_of_day(table, roles.time):
        times.pass_midnight(table, roles.time, roles.replication)


def _named_time(table: Table, roles: Roles, first: np.ndarray) -> None:
    """A column named as a time whose values agree. The name alone is not enough: `time` may be a time in system."""
    for column in roles.named(table, "time"):
        if means(table.names[column], "span") or (column in table.labels and not times.read_times(table, column)):
            continue
        values = table.numbers[column][first]
        is_date = column in table.dated and not times.is_time_of_day(table, column)
        is_time = is_date or rises(values) or keeps_rising(values)
        if is_time or (roles.can_spare(table, column) and _orders_rows(table, roles, column, first)):
            roles.time = roles.take(column)
            return


def _orders_rows(table: Table, roles: Roles, column: int, first: np.ndarray) -> bool:
    values = table.numbers[column][first]
    if len(first) < 10 or (means(table.names[column], "arrival") and not repeats(values)):
        return True
    orders = [first] if roles.order is None else [first, sort_key(table, roles.order)[first]]
    if any(abs(rank_correlation(values, order)) > 0.9 for order in orders):
        return True
    if (np.diff(values) >= 0).mean() > 0.9 and np.ptp(values):  # several runs or users, one after another
        return True
    distinct, counts = np.unique(values, return_counts=True)
    return is_even(np.diff(distinct)) and np.median(counts) >= 0.7 * counts.max()


def _dates(table: Table, roles: Roles, first: np.ndarray) -> None:
    """A column of dates under any name, unless it is constant within the run."""
    for column in roles.candidates:
        if means(table.names[column], "span") or not (column in table.dated or column in table.labels):
            continue
        values = table.numbers[column][first]
        if (values == values[0]).all() or (column in table.labels and not times.read_dates(table, column)):
            continue
        is_duration = times.is_time_of_day(table, column) and not _orders_rows(table, roles, column, first)
        if not is_duration or (means(table.names[column], "time") and roles.can_spare(table, column)):
            roles.time = roles.take(column)
            return


def _timestamps(table: Table, roles: Roles, first: np.ndarray) -> None:
    """A column such as `discharge_time` that rises with the rows, or whose values are spread uniformly."""
    for column in roles.named(table, "clock"):
        if column in table.labels or means(table.names[column], "span", "level", "count", "cumulative"):
            continue
        values = table.numbers[column][first]
        if roles.can_spare(table, column) and not repeats(values) and not np.isnan(values).any():
            follows = rises(values) or abs(rank_correlation(values, first)) > 0.95
            if follows or (is_spread_like_times(values) and not _looks_ordered(table, roles, first)):
                roles.time = roles.take(column)
                return


def _candidates(table: Table, roles: Roles) -> list[int]:
    """The numeric columns that could be the time under an unknown name. Numbered ones, such as x1 and x2, cannot."""
    columns = roles.numeric(table)[:MAX_CANDIDATES]
    if not columns or not roles.can_spare(table, columns[0]):
        return []
    if not any(table.names):
        return columns[:2]
    stems = families([table.names[at] for at in columns])
    numbered = {columns[at] for members in stems.values() if len(members) > 1 for at in members}
    return [at for at in columns if at not in numbered and not means(table.names[at], "span", "cumulative", "label")]


def _take_axis(table: Table, roles: Roles, column: int, step: float) -> None:
    """Make a column the time. One that counts by ones is only the order, unless another column numbers entities."""
    if step == 1 and roles.entity is None:
        roles.order = roles.take(column)
    else:
        roles.time = roles.take(column)


def _shuffled_steps(table: Table, roles: Roles, first: np.ndarray) -> None:
    """A column that is evenly spaced once it is sorted."""
    for column in _candidates(table, roles) if len(first) >= 10 else ():
        values = table.numbers[column][first]
        is_unsorted = (np.diff(values[:SAMPLE]) < 0).any()
        if is_unsorted and _could_be_steps(values) and is_even(steps := np.diff(np.sort(values))):
            _take_axis(table, roles, column, np.median(steps))
            return


def _could_be_steps(values: np.ndarray) -> bool:
    """Whether the mean is near the midrange, as for evenly spaced values. This avoids sorting most columns."""
    return bool(abs(values.mean() - (values.min() + values.max()) / 2) <= 0.03 * np.ptp(values))


def _monotonic(table: Table, roles: Roles, first: np.ndarray) -> None:
    """A column that rises or falls throughout, and looks more like a time than like a running total."""
    candidates = _candidates(table, roles)
    measures = roles.measures(table) if candidates else []
    varied = [at for at in measures if np.ptp(table.numbers[at][first[:SAMPLE]]) != 0]
    for column in candidates:
        values, name = table.numbers[column][first], table.names[column]
        if _is_newest_first(values, column):
            values = values[::-1]
        if not rises(values) or _restarts_more_than_order(table, roles, values, first):
            continue
        even = is_even(np.diff(values))
        if _all_rise_alike([table.numbers[at][first] for at in varied if at != column], even):
            continue
        if even or means(name, "duration") or _is_placed_like_time(roles, column, varied, values):
            _take_axis(table, roles, column, np.median(np.diff(values[:4])))
            if name and not even and not means(name, "duration"):
                table.warnings.append(Message("rising_column_taken_for_time", name=name))
            return


def _is_newest_first(values: np.ndarray, column: int) -> bool:
    """Whether these are times in reverse order. A measure may also fall throughout, but it levels off."""
    backwards = values[::-1]
    if not rises(backwards):
        return False
    run = np.split(backwards, restarts(backwards))[0]
    return (column == 0 and len(run) == len(values)) or is_even(np.diff(run)) or is_spread_like_times(run)


def _all_rise_alike(others: list[np.ndarray], is_column_even: bool) -> bool:
    """Whether the other columns all rise too, so that this one is no likelier to be the time than they are."""
    return bool(others) and all(rises(other) and (is_even(np.diff(other)) or not is_column_even) for other in others)


def _is_placed_like_time(roles: Roles, column: int, varied: list[int], values: np.ndarray) -> bool:
    """Whether the column comes first, or has fractions and is spread uniformly, unlike a count of entities."""
    leading = [at for at in varied if at not in roles.chosen][: 2 if len(restarts(values)) else 1]
    return column in leading or (not is_whole(values) and is_spread_like_times(np.split(values, restarts(values))[0]))


def _restarts_more_than_order(table: Table, roles: Roles, values: np.ndarray, first: np.ndarray) -> bool:
    return roles.has_own_order(table) and len(restarts(values)) > len(restarts(table.numbers[roles.order][first]))


def _repeated_steps(table: Table, roles: Roles, first: np.ndarray) -> None:
    """A column of evenly spaced values that each occur equally often, as when runs or users are interleaved."""
    found = {}
    for column in _candidates(table, roles):
        values = table.numbers[column][first]
        if not repeats(values):
            continue
        distinct, counts = np.unique(values, return_counts=True)
        is_blocks = len(changes(values)) < len(distinct) <= counts[0]
        if len(distinct) >= 10 and not is_blocks and is_even(np.diff(distinct)) and np.median(counts) == counts.max():
            found[column] = distinct
    if found:
        column = max(found, key=lambda at: len(found[at]))
        _take_axis(table, roles, column, np.median(np.diff(found[column])))


def _check_readable(table: Table, roles: Roles, first: np.ndarray) -> None:
    """Refuse a column of times that cannot be read, rather than fall back on the file's order."""
    for column in roles.candidates:
        is_named = means(table.names[column], "time") and not means(table.names[column], "span")
        if labels := table.labels.get(column):
            looks_dated = re.search(r"\d:\d\d|\d[-/.]\d+[-/.]\d", labels[0]) and len(labels) > 10
            if looks_dated or (is_named and (len(labels) > 10 or not repeats(table.numbers[column][first]))):
                raise unreadable_time(table, column)
        elif is_named and column in table.faults:
            table.values(column)
    for column in (at for at in roles.empty if means(table.names[at], "time")):
        raise table.refuse(column, 0, Message("time_column_empty"))


def _unsorted_time(table: Table, roles: Roles, first: np.ndarray) -> None:
    """A column named as a time, with the rows not in its order. Sort by it if it is spread uniformly, else refuse."""
    for column in roles.named(table, "time"):
        name, values = table.name(column), table.numbers[column][first]
        if column in table.labels or means(name, "span") or not roles.can_spare(table, column) or not np.ptp(values):
            continue
        if not is_spread_like_times(values):
            raise _ambiguous_time(table, column, Message("value_if_measure", name=name))
        roles.time = roles.take(column)
        table.warnings.append(Message("rows_sorted_by_time", name=name))
        return


def _check_hidden_time(table: Table, roles: Roles, first: np.ndarray) -> None:
    """Refuse rows that show no autocorrelation as they stand, but do once sorted by a column that could be a time."""
    first = first[:SAMPLE]
    candidates = _candidates(table, roles)
    if not candidates or _looks_ordered(table, roles, first):
        return
    labels = [values for at in roles.candidates if is_label_like(values := table.numbers[at][first])]
    for rows in (first, first[combined(*labels) == 0]) if labels else (first,):  # runs may be interleaved too
        for column in (at for at in candidates if is_spread_like_times(table.numbers[at][rows])):
            keys = table.numbers[column][rows]
            order = np.argsort(keys)
            others = (table.numbers[at][rows] for at in roles.measures(table) if at != column)
            if any(is_autocorrelated(other[order]) and rank_correlation(other, keys) < 0.5 for other in others):
                raise _ambiguous_time(table, column, Message("no_time_if_ordered"))


def _looks_ordered(table: Table, roles: Roles, first: np.ndarray) -> bool:
    return any(is_autocorrelated(table.numbers[at][first[:SAMPLE]]) for at in roles.measures(table))


def _ambiguous_time(table: Table, column: int, otherwise: Message) -> InputError:
    name, word = table.name(column), table.names[column] or column + 1
    return InputError.of("time_column_ambiguous", source=table.source, name=name, column=word, otherwise=otherwise)
