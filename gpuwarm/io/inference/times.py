"""Reading times from text columns, and joining times that are split over two columns, such as day and hour."""

import re

import numpy as np

from gpuwarm.core.messages import Message
from gpuwarm.core.wording import shortened
from gpuwarm.io.inference.evidence import changes, is_even, is_whole
from gpuwarm.io.inference.ordering import combined
from gpuwarm.io.names import means
from gpuwarm.io.tables import dates
from gpuwarm.io.tables.table import Table, look_up

_NUMBERED = re.compile(r"([^\W\d]+\W*?)\s*(-?\d+(?:\.\d+)?)")
_SHORT_DURATION = re.compile(r"\d+:\d\d")
_DAY_MONTH = re.compile(r"(?<![\d-])\d\d?[-/]\d\d?[-/]\d\d")
_FEW_DATES = 24  # up to 24 dates may be the days of one month, or the months of a year or two
_GAP_RATIO = 8  # swapping day and month multiplies the longest gap between dates by more than this
_LONGEST_PAUSE = 6 * 3600  # seconds; after a longer pause across midnight, the next row begins another run
_CYCLES = (7, 12, 24, 60, 1440, 3600, dates.DAY)


def looks_dated(table: Table, column: int) -> bool:
    stamps = table.labels.get(column)
    return bool(stamps and (dates.is_stamp(stamps[0]) or dates.is_stamp(stamps[len(stamps) // 2])))


def read_dates(table: Table, column: int) -> bool:
    """Turn a text column into seconds if it holds dates, times of day or durations, and say whether it does."""
    if not looks_dated(table, column):
        return column in table.dated
    stamps, codes = table.labels[column], table.numbers[column]
    if means(table.names[column], "span"):
        stamps = _with_hours(table, column)
    found = dates.readings(stamps)
    if np.isnan(found[0]).any():
        code = np.isnan(found[0]).argmax()
        text = shortened(stamps[code], 40)
        raise table.refuse(column, int((codes == code).argmax()), Message("date_unreadable", text=text))
    if _DAY_MONTH.search(stamps[0]) or not np.array_equal(found[0], found[-1]):
        _read_days_and_months(table, column, found)
        return True
    seconds = look_up(found[0], codes)
    if cycle := dates.cycle(stamps):
        steps = np.diff(seconds)
        if (steps % cycle > cycle / 6).mean() > 0.25:  # month or weekday names give times only if the rows are sorted
            return False
        seconds[1:] += cycle * np.cumsum(steps < 0)
    _set_seconds(table, column, seconds)
    return True


def _set_seconds(table: Table, column: int, seconds: np.ndarray) -> None:
    table.numbers[column] = seconds
    del table.labels[column]
    table.dated.add(column)


def _with_hours(table: Table, column: int) -> list[str]:
    """A column's durations. 1:47 is minutes and seconds if others are like 1:02:30, and else hours and minutes."""
    stamps = table.labels[column]
    short = max(filter(_SHORT_DURATION.fullmatch, stamps), default=None)
    if short and any(stamp.count(":") == 2 for stamp in stamps):
        return [f"0:{stamp:0>5}" if _SHORT_DURATION.fullmatch(stamp) else stamp for stamp in stamps]
    if short:
        table.warnings.append(Message("read_as_hours_and_minutes", name=table.name(column), text=short))
    return stamps


def _read_days_and_months(table: Table, column: int, readings: list[np.ndarray]) -> None:
    """Read dates such as 03/04/2024 the same way in every column: in the order that leaves much shorter gaps."""
    alike = [at for at, texts in table.labels.items() if at != column and texts and _DAY_MONTH.search(texts[0])]
    columns, example = [column], table.labels[column][0]
    for other in alike:
        together = dates.readings([stamp for at in (*columns, other) for stamp in table.labels[at]])
        if not np.isnan(together[0]).any():
            columns, readings = [*columns, other], together
    gaps = [np.diff(np.sort(seconds)).max(initial=0) for seconds in readings]
    is_clear = len(readings[0]) > _FEW_DATES and _GAP_RATIO * min(gaps) < max(gaps)
    if not (is_clear or all(np.allclose(each - each[0], readings[0] - readings[0][0]) for each in readings)):
        raise table.refuse(column, 0, Message("day_and_month_ambiguous", text=example))
    sizes = np.cumsum([len(table.labels[at]) for at in columns])
    for at, seconds in zip(columns, np.split(readings[int(np.argmin(gaps))], sizes), strict=False):
        _set_seconds(table, at, look_up(seconds, table.numbers[at]))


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
    seconds = table.numbers[column]
    return column in table.dated and 0 <= np.nanmin(seconds) <= np.nanmax(seconds) < dates.DAY


def pass_midnight(table: Table, column: int, replication: int | None) -> None:
    """Add a day at each midnight to times of day that have no date. Each run starts on day 0."""
    times = table.numbers[column]
    steps = np.diff(times)
    if not (steps > 0).any() or means(table.names[column], "span"):
        return
    max_pause = min(20 * np.median(np.diff(np.unique(times))), _LONGEST_PAUSE)
    if (steps < 0).mean() <= 0.26:
        # In rows sorted by entity, the time may step backwards, even across midnight.
        backstep = -2 * steps[steps > -_LONGEST_PAUSE].min() if (steps < 0).mean() > 0.05 else 0
        max_pause = min(max(20 * np.median(steps[steps > 0]), backstep), _LONGEST_PAUSE)
        days = np.append(0, np.cumsum((steps + dates.DAY <= max_pause).astype(int) - (dates.DAY - steps <= max_pause)))
        runs = np.zeros(table.rows) if replication is None else table.numbers[replication]
        if table.blocks is not None:  # pages or files whose times all continue one another are one run
            pauses = steps[np.diff(table.blocks.numbers) > 0] % dates.DAY
            if table.blocks.kind == "runs" or (pauses > max_pause).any():
                runs = combined(runs, table.blocks.numbers)
        _, firsts, which = np.unique(runs, return_index=True, return_inverse=True)
        times += dates.DAY * (days - days[firsts][which])
    elif np.nanmin(times) + dates.DAY - np.nanmax(times) <= max_pause:
        raise table.refuse(column, int((steps < 0).argmax()) + 1, Message("times_of_day_unordered"))


def time_values(table: Table, column: int) -> np.ndarray:
    """A time column's values, with dates as seconds from the earliest."""
    values = table.values(column)
    return values - np.nanmin(values) if column in table.dated else values


def on_same_day(table: Table, column: int, time: int) -> None:
    """Give a second time of day the date of the row's time, or the adjacent date if midnight lies between them."""
    offset = table.numbers[column] - table.numbers[time]
    sign = 1 if np.nanmedian((offset + dates.DAY / 2) % dates.DAY) >= dates.DAY / 2 else -1
    table.numbers[column] = table.numbers[time] + sign * (sign * offset % dates.DAY)


def joined(table: Table, time: int, other: int, rows: np.ndarray) -> np.ndarray | None:
    """One time from two columns such as day and hour, in the unit of `time`. None if they are not such a pair."""
    for coarse, fine in ((time, other), (other, time)):
        if coarse in table.dated and is_time_of_day(table, fine) and not (table.numbers[coarse] % dates.DAY).any():
            return table.numbers[coarse] + table.numbers[fine]
        if coarse not in table.dated and _cycles_within(table.numbers[coarse][rows], table.numbers[fine][rows]):
            cycle = dates.DAY if fine in table.dated else _cycle_length(table.numbers[fine])
            if coarse == time:
                return table.numbers[coarse] + (table.numbers[fine] - np.nanmin(table.numbers[fine])) / cycle
            return (table.numbers[coarse] - np.nanmin(table.numbers[coarse])) * cycle + table.numbers[fine]
    return None


def _cycles_within(coarse: np.ndarray, fine: np.ndarray) -> bool:
    """Whether `fine` goes through its range once for each value of `coarse`."""
    if not is_whole(coarse) or not 1 < len(np.unique(coarse)) <= len(coarse) / 3 or np.isnan(coarse + fine).any():
        return False
    order = np.lexsort([fine, coarse])
    boundaries = changes(coarse[order])
    is_ordered = (np.diff(fine)[np.diff(coarse) == 0] >= 0).all() or is_even(np.diff(np.unique(fine)))
    return bool(is_ordered and (fine[order][boundaries] < fine[order][boundaries - 1]).mean() > 0.9)


def _cycle_length(fine: np.ndarray) -> float:
    distinct = np.unique(fine[~np.isnan(fine)])
    if is_even(np.diff(distinct)):
        return float(np.ptp(distinct) + np.median(np.diff(distinct)))
    return float(next((cycle for cycle in _CYCLES if 0.9 * cycle < distinct[-1] <= cycle), np.ceil(distinct[-1])))
