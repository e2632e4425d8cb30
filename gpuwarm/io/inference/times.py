"""Columns of text that tell the time, and times that are spread over two columns."""

import re

import numpy as np

from gpuwarm.io.inference.evidence import changes, is_even, is_whole
from gpuwarm.io.names import means
from gpuwarm.io.tables import dates
from gpuwarm.io.tables.table import Table, look_up
from gpuwarm.io.wording import one_line

_NUMBERED = re.compile(r"([^\W\d]+\W*?)\s*(-?\d+(?:\.\d+)?)")
_CYCLES = (7, 12, 24, 60, 1440, 3600, dates.DAY)


def read_dates(table: Table, column: int) -> bool:
    """Turn a text column into seconds if it holds dates, times of day or durations, and say whether it does."""
    stamps, codes = table.labels[column], table.numbers[column]
    if not stamps or not (dates.is_stamp(stamps[0]) or dates.is_stamp(stamps[len(stamps) // 2])):
        return False
    first, *others = dates.readings(stamps)
    if np.isnan(first).any():
        code = np.isnan(first).argmax()
        fault = f"{one_line(stamps[code], 40)!r} is not a date like the others"
        raise table.refuse(column, int((codes == code).argmax()), fault)
    if any(not np.allclose(other - other[0], first - first[0]) for other in others):
        raise table.refuse(
            column, 0, f"cannot tell the day from the month in {stamps[0]!r}", "write dates as 2024-01-31"
        )
    seconds = look_up(first, codes)
    if cycle := dates.cycle(stamps):
        steps = np.diff(seconds)
        if (steps % cycle > cycle / 6).mean() > 0.25:  # names of months or weekdays order only rows that are in order
            return False
        seconds[1:] += cycle * np.cumsum(steps < 0)
    table.numbers[column] = seconds
    del table.labels[column]
    table.dated.add(column)
    return True


def read_times(table: Table, column: int) -> bool:
    """Turn a text column into numbers if it holds dates or labels such as `Day 3`, and say whether it does."""
    if read_dates(table, column):
        return True
    matches = [_NUMBERED.fullmatch(label) for label in table.labels[column]]
    if not matches or not all(matches) or len({match[1].casefold() for match in matches if match}) > 1:
        return False
    table.numbers[column] = look_up([float(match[2]) for match in matches if match], table.numbers[column])
    del table.labels[column]
    return True


def is_time_of_day(table: Table, column: int) -> bool:
    return (
        column in table.dated and 0 <= np.nanmin(table.numbers[column]) <= np.nanmax(table.numbers[column]) < dates.DAY
    )


def pass_midnight(table: Table, column: int) -> None:
    """Count on from one day to the next, in times of day that have no date."""
    times = table.numbers[column]
    steps = np.diff(times)
    if not (steps > 0).any() or means(table.names[column], "span"):
        return
    reach = min(20 * np.median(np.diff(np.unique(times))), 6 * 3600)
    if (steps < 0).mean() <= 0.26:
        reach = min(20 * np.median(steps[steps > 0]), 6 * 3600)
        times[1:] += dates.DAY * np.cumsum(steps + dates.DAY <= reach)
    elif np.nanmin(times) + dates.DAY - np.nanmax(times) <= reach:
        fault = "the times of day pass midnight and are out of order, so their days are unknown"
        raise table.refuse(column, int((steps < 0).argmax()) + 1, fault, "add the dates, or sort the rows")


def joined(table: Table, time: int, other: int, rows: np.ndarray) -> np.ndarray | None:
    """One clock from two columns such as day and hour, in the unit of `time`, or None if they are no such pair."""
    for coarse, fine in ((time, other), (other, time)):
        if coarse in table.dated and is_time_of_day(table, fine) and not (table.numbers[coarse] % dates.DAY).any():
            return table.numbers[coarse] + table.numbers[fine]
        if coarse not in table.dated and _turns_within(table.numbers[coarse][rows], table.numbers[fine][rows]):
            cycle = dates.DAY if fine in table.dated else _cycle(table.numbers[fine])
            if coarse == time:
                return table.numbers[coarse] + (table.numbers[fine] - np.nanmin(table.numbers[fine])) / cycle
            return (table.numbers[coarse] - np.nanmin(table.numbers[coarse])) * cycle + table.numbers[fine]
    return None


def _turns_within(coarse: np.ndarray, fine: np.ndarray) -> bool:
    """Whether `fine` goes through its range once for each value of `coarse`."""
    if not is_whole(coarse) or not 1 < len(np.unique(coarse)) <= len(coarse) / 3 or np.isnan(coarse + fine).any():
        return False
    order = np.lexsort([fine, coarse])
    joints = changes(coarse[order])
    is_ordered = (np.diff(fine)[np.diff(coarse) == 0] >= 0).all() or is_even(np.diff(np.unique(fine)))
    return bool(is_ordered and (fine[order][joints] < fine[order][joints - 1]).mean() > 0.9)


def _cycle(fine: np.ndarray) -> float:
    distinct = np.unique(fine[~np.isnan(fine)])
    if is_even(np.diff(distinct)):
        return float(np.ptp(distinct) + np.median(np.diff(distinct)))
    return float(next((cycle for cycle in _CYCLES if 0.9 * cycle < distinct[-1] <= cycle), np.ceil(distinct[-1])))


def clock(table: Table, column: int) -> np.ndarray:
    """A time column's values, with dates as seconds from the earliest."""
    values = table.values(column)
    return values - np.nanmin(values) if column in table.dated else values
