"""Shared by the log formats: rows of plain numbers, an incomplete last line, and a log's stages."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.core.wording import listed
from gpuwarm.io.dataset import Stated, TooFewRows
from gpuwarm.io.limits import check_size
from gpuwarm.io.names import fold
from gpuwarm.io.tables.heading import Heading
from gpuwarm.io.tables.large import with_arrow
from gpuwarm.io.tables.lines import line_bounds
from gpuwarm.io.tables.rows import from_named_rows
from gpuwarm.io.tables.table import Locator, Table, stack
from gpuwarm.io.tables.text import ARROW_FROM

_NUMBER = re.compile(rb"[ \t]*+[-+.]*+\d")
_LINES_COMPARED = 200  # a complete last cell is seldom shorter than the last cells of all 200 lines above
_ENDS = 10_000  # the bytes at either end that show whether columns are aligned
_INDENT = 40  # blanks; a line with more before its number is a group of its own
_MAX_REPEATS = 0.05  # if a larger share of times repeat, the cause is rounding and not a restart


class LineGroup(NamedTuple):
    """One whole line or several, which are not copied out of the text until they are needed."""

    number: int
    """The line number of the first line."""
    line: bytes
    """The first line."""
    lines: int
    data: bytes
    span: slice

    @property
    def text(self) -> bytes:
        return self.data[self.span]

    def rest(self) -> list["LineGroup"]:
        """The lines after the first, if there are any."""
        if self.lines == 1:
            return []
        start = self.span.start + len(self.line)
        line = self.data[start : self.data.index(b"\n", start) + 1]
        return [LineGroup(self.number + 1, line, self.lines - 1, self.data, slice(start, self.span.stop))]


def without_cut_line(source: str, data: bytes, separator: bytes | None) -> tuple[bytes, list[Message]]:
    """The text without the half line that a killed job leaves, and a warning if there was one."""
    if data.endswith(b"\n") or b"\n" not in data:
        return data, []
    *above, last = (line.split(separator) for line in data[-(2**20) :].splitlines()[-_LINES_COMPARED - 1 :])
    usual = [len(row[-1]) for row in above if row and len(row) == len(above[-1])]
    if not usual or not last or (len(last) >= len(above[-1]) and len(last[-1]) >= min(usual)):
        return data, []
    number = data.count(b"\n") + 1
    return data[: data.rfind(b"\n") + 1], [Message("last_line_incomplete", source=source, line=number)]


def line_groups(data: bytes) -> Iterator[LineGroup]:
    """The text in order: consecutive lines that begin with a number form one group, and any other line its own."""
    data = data if data.endswith(b"\n") else data + b"\n"
    bounds = line_bounds(data)
    is_row = _start_with_numbers(np.frombuffer(data, np.uint8), bounds[:-1])
    firsts = np.flatnonzero(np.append(True, ~(is_row[1:] & is_row[:-1]))).tolist()
    for first, end in pairwise([*firsts, len(is_row)]):
        start = int(bounds[first])
        yield LineGroup(first + 1, data[start : bounds[first + 1]], end - first, data, slice(start, int(bounds[end])))


def _start_with_numbers(codes: np.ndarray, starts: np.ndarray) -> np.ndarray:
    """`starts_with_number` for all lines at once."""
    places, firsts = starts.copy(), codes[starts]
    for skipped in (b" \t", b"-+."):
        is_skipped = np.isin(np.arange(256), list(skipped))
        for _ in range(_INDENT):
            if not (moves := is_skipped.take(firsts)).any():
                break
            places += moves
            firsts = codes.take(places)
    return np.asarray((firsts >= ord("0")) & (firsts <= ord("9")))


def starts_with_number(text: bytes) -> bool:
    return bool(_NUMBER.match(text))


def table_of(
    source: str,
    names: list[str],
    rows: Sequence[LineGroup],
    separator: str | None = None,
    is_row: Callable[[bytes], object] = bool,
) -> Table:
    """The table in these line_groups, without lines that fail `is_row`. A separator of None is any run of blanks."""
    size = sum(each.span.stop - each.span.start for each in rows)
    if rows and size >= ARROW_FROM and (table := _large_table(source, names, rows, separator)):
        return table
    lines = [(at, line) for each in rows for at, line in enumerate(each.text.splitlines(), each.number) if is_row(line)]
    if not lines:
        raise TooFewRows.of("no_rows", source=source)
    return from_named_rows(source, names, ((number, line.decode().strip().split(separator)) for number, line in lines))


def _large_table(source: str, names: list[str], rows: Sequence[LineGroup], separator: str | None) -> Table | None:
    """The table as Arrow parses it, if every line is a plain row."""
    places = np.concatenate([np.arange(each.number, each.number + each.lines) for each in rows])
    check_size(source, cells=len(places) * len(names))
    data, span = rows[0].data, rows[0].span
    if len(rows) > 1 or not (separator or _has_single_blanks(data, span)):
        data = b"".join(memoryview(each.data)[each.span] for each in rows)
        data = data if separator else _with_single_blanks(data)
        span = slice(0, len(data))
    separator = separator or " "
    last = data[data.rfind(b"\n", 0, span.stop - 1) + 1 : span.stop].decode().strip().split(separator)
    texts = [at for at, cell in enumerate(last[: len(names)]) if not re.fullmatch(r"[-+.\deE]+|-?nan|-?inf", cell)]
    heading = Heading(source, names, 1, texts)
    table = None if separator[1:] else with_arrow(data, span, separator, heading, len(places))
    if table is None or table.rows != len(places):
        return None
    return replace(table, locate=Locator(source, names, "line", places))


def _has_single_blanks(data: bytes, span: slice) -> bool:
    """Whether the lines at either end need no tidying. Arrow refuses any in between that do."""
    ends = data[span.start : min(span.stop, span.start + _ENDS)] + data[max(span.start, span.stop - _ENDS) : span.stop]
    return not re.search(rb"\t|  |\n | \r?\n", ends) and data.find(b"\t", span.start, span.stop) < 0


def _with_single_blanks(data: bytes) -> bytes:
    """Aligned columns, with one space between cells and none at either end of a line."""
    data = data.replace(b"\t", b" ").replace(b"\r", b"")
    if re.search(rb"[ \n] ", data[:_ENDS] + data[-_ENDS:]):
        codes = np.frombuffer(data, np.uint8)
        data = codes[(codes != ord(" ")) | np.append(False, codes[:-1] > ord(" "))].tobytes()
    return data.replace(b" \n", b"\n") if data.endswith(b" \n") else data


def split_at_restarts(table: Table, clock: str | None) -> list[Table]:
    """A table for each restart of the time. If it goes only part of the way back, later rows replace earlier."""
    if clock is None:
        return [table]
    times = table.values(table.names.index(clock))
    steps = np.diff(times)
    drops = np.flatnonzero(steps <= 0 if (steps == 0).mean() < _MAX_REPEATS else steps < 0) + 1
    if not len(drops):
        return [table]
    stages: list[np.ndarray] = []
    for rows in np.split(np.arange(table.rows), drops):
        earlier = stages[-1][times[stages[-1]] < times[rows[0]]] if stages else rows[:0]
        if len(earlier):
            stages[-1] = np.append(earlier, rows)
        else:
            stages.append(rows)
    if repeated := table.rows - sum(map(len, stages)):
        table.warnings.append(Message("restart_rows_left_out", source=table.source, count=repeated))
    return [table.subset(rows) for rows in stages]


def chosen_stages(stages: list[Table], stated: Stated, options: FileOptions, warnings: list[Message]) -> Table:
    """The stages that the options ask for, or else the longest, with a column `stage` that numbers them."""
    source = stages[0].source
    wanted = sorted({_stage(source, text, len(stages)) for column, text in options.where if fold(column) == "stage"})
    are_apart = "stage" in map(fold, (*options.scenario, options.replication))
    longest = max(wanted or range(len(stages)), key=lambda at: (stages[at].rows, at))
    alike = [at for at in wanted or range(len(stages)) if stages[at].names == stages[longest].names]
    if wanted and wanted != alike:
        raise InputError.of("log_stage_columns_differ", source=source)
    used = alike if wanted or are_apart else [longest]
    table = _joined([stages[at] for at in used], None if are_apart else stated.time)
    _check_finite(table, stated)
    table.append("stage", np.repeat([at + 1.0 for at in used], [stages[at].rows for at in used]))
    table.stated = replace(stated, ignored=(*stated.ignored, "stage"), is_complete=True)
    table.warnings += warnings
    if not wanted and len(used) < len(stages):
        sizes, read = listed([str(stage.rows) for stage in stages]), listed([str(at + 1) for at in used])
        table.warnings.append(Message("log_stages_left_out", source=source, count=len(stages), sizes=sizes, used=read))
    return table


def _check_finite(table: Table, stated: Stated) -> None:
    """A run that ends in NaN has no steady state, however steady it was before."""
    for column in np.flatnonzero(np.isnan(table.numbers[:, -1])).tolist():
        known = np.flatnonzero(~np.isnan(table.numbers[column]))
        if len(known) and table.names[column] not in stated.ignored and column not in table.faults:
            raise table.refuse(column, int(known[-1]) + 1, Message("log_ends_in_nan"))


def _stage(source: str, text: str, count: int) -> int:
    if text not in map(str, range(1, count + 1)):
        raise InputError.of("log_stage_not_found", source=source, count=count, text=text)
    return int(text) - 1


def _joined(stages: list[Table], clock: str | None) -> Table:
    """Concatenate stages. If a time column is named, it is shifted to keep rising where a stage reset it."""
    if len(stages) == 1:
        return stages[0]
    for at in range(1, len(stages)) if clock in stages[0].names else ():
        before, times = (stage.numbers[stage.names.index(clock or "")] for stage in stages[at - 1 : at + 1])
        if times[0] <= before[-1]:
            step = times[1] - times[0] if len(times) > 1 else 1
            times += before[-1] - times[0] + step
    return replace(stack(stages[0].source, stages, "runs", [""] * len(stages)), blocks=None)
