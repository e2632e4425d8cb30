"""Rows of text as a table of typed cells."""

from collections.abc import Iterable, Iterator
from itertools import chain, islice

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.io.limits import check_size
from gpuwarm.io.names import fold, is_run_title
from gpuwarm.io.tables import cells
from gpuwarm.io.tables.heading import Heading, Row, filled, find_heading, is_comment, text_columns, too_long, top
from gpuwarm.io.tables.table import Blocks, Locator, Table, encode
from gpuwarm.io.writing import unescape_formula

_CELLS_AT_ONCE = 200_000

Known = dict[int, dict[str, int]]
"""For each text column, the position of each text that has been seen in it."""


def from_sheet(source: str, rows: Iterable[Row], decimal: str | None) -> Table:
    """The table in a spreadsheet's rows, below any titles."""
    rows = iter(rows)
    head = top(rows)
    heading = find_heading(source, head)
    heading.decimal = decimal or cells.decimal_mark(source, heading.sample) or "."
    return from_rows(chain(head, rows), heading, "row")


def from_named_rows(source: str, names: list[str], rows: Iterable[Row]) -> Table:
    """The table in rows of data that a program wrote, with decimal points."""
    rows = iter(rows)
    head = top(rows)
    texts = [at for at in text_columns([row for _, row in head]) if at < len(names)]
    return from_rows(chain(head, rows), Heading(source, names, texts=texts))


def from_rows(rows: Iterable[Row], heading: Heading, unit: str = "line") -> Table:
    """The table in these rows, without blank rows, comments, titles of runs and repeats of the header."""
    width = len(heading.names)
    known: Known = {column: {} for column in heading.texts}
    numeric = [column for column in range(width) if column not in known]
    titles: list[int] = []
    headers: list[int] = []
    pieces, remaining = [], _data_rows(rows, heading, titles, headers)
    lines: list[int] = []
    faults: dict[int, dict[int, str]] = {}
    while piece := list(islice(remaining, max(1, _CELLS_AT_ONCE // width))):
        flat = [row[column] for _, row in piece for column in numeric]
        values, texts = cells.numbers(flat, heading.decimal)
        for at in texts:
            faults.setdefault(numeric[at % len(numeric)], {})[len(lines) + at // len(numeric)] = flat[at].strip()
        pieces.append(np.empty((width, len(piece))))
        pieces[-1][numeric] = values.reshape(len(piece), len(numeric)).T
        for column, seen in known.items():
            pieces[-1][column] = encode([row[column] for _, row in piece], seen)
        lines += [line for line, _ in piece]
        check_size(heading.source, cells=len(lines) * width)
    if not pieces:
        raise InputError.of("no_rows", source=heading.source)
    table = make_table(heading, np.concatenate(pieces, axis=1), known, np.array(lines), unit)
    table.faults |= faults
    if titles or headers:
        _divide(table, np.array(lines), titles, headers)
    return table


def make_table(heading: Heading, numbers: np.ndarray, known: Known, lines: np.ndarray, unit: str = "line") -> Table:
    """The table of these parsed cells."""
    table = Table(heading.source, heading.names, numbers, Locator(heading.source, heading.names, unit, lines))
    table.warnings = heading.warnings + (_joined_blocks(heading.source, lines) if len(numbers) == 1 else [])
    for column, seen in known.items():
        table.type_texts(column, heading.decimal, seen)
    return table


def _data_rows(rows: Iterable[Row], heading: Heading, titles: list[int], headers: list[int]) -> Iterator[Row]:
    """The rows of data, at the table's width. The lines of run titles and of repeated headers go into the lists."""
    width, header = len(heading.names), [fold(name) for name in heading.names]
    named = next((at for at, name in enumerate(header) if name and not cells.is_number(name)), None)
    for line, row in rows:
        if line < heading.first_line or not row:
            continue
        if len(row) == width and row[0][:1].isdigit():
            yield line, row
        elif _is_header(row, header, named):
            headers.append(line)
        elif (0 not in heading.texts or filled(row) == 1 < width) and is_run_title(" ".join(row[:20])):
            titles.append(line)
        elif not _is_blank(row, width):
            if filled(row) > width:
                raise too_long(heading.source, (line, row), width)
            yield line, [*row, *[""] * (width - len(row))][:width]


def _is_header(row: list[str], header: list[str], named: int | None) -> bool:
    """Whether the row repeats the header. `named` is a column whose name is not a number, and is checked first."""
    if named is None or named >= len(row) or fold(unescape_formula(row[named])) != header[named]:
        return False
    return [fold(unescape_formula(cell)) for cell in row[: filled(row)]] == header[: filled(header)]


def _is_blank(row: list[str], width: int) -> bool:
    """In a table of one column, an empty pair of quotation marks is a missing value."""
    return is_comment(row) or (not "".join(row).strip() and (width > 1 or bool(row[0])))


def _divide(table: Table, lines: np.ndarray, titles: list[int], headers: list[int]) -> None:
    numbers = np.unique(np.searchsorted(titles or headers, lines), return_inverse=True)[1]
    table.blocks = Blocks("runs" if titles else "headers", numbers, [str(at + 1) for at in range(numbers[-1] + 1)])
    table.warnings = [warning for warning in table.warnings if warning.key != "line_blocks_joined"]
    if len(table.names) == 1 and is_run_title(table.names[0]):
        table.names = [""]


def _joined_blocks(source: str, lines: np.ndarray) -> list[Message]:
    """A warning if a single column comes in long blocks of lines, which may be the only sign of separate runs."""
    starts = np.flatnonzero(np.diff(lines) > 1) + 1
    if not len(starts) or np.diff([0, *starts, len(lines)]).min() < 20:
        return []
    return [Message("line_blocks_joined", source=source, count=len(starts) + 1, line=lines[starts[0]])]
