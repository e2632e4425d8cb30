"""The top of a table: which rows are titles, which is the header, and where the data starts."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import product

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.core.wording import shortened
from gpuwarm.io.names import fold, means, tidy
from gpuwarm.io.tables import cells, dates
from gpuwarm.io.tables.cells import is_number
from gpuwarm.io.writing import unescape_formula

Row = tuple[int, list[str]]
"""A line's number and its cells."""

MANY_COLUMNS = 50
"""A headerless table that is wider than this may have a run in each row, and so rows of any length."""

_ROLES = ("replication", "time", "entity", "index")
_UNITS = re.compile(r"|[(\[].*[)\]]|[mun]?s|secs?|seconds|mins?|minutes|h|hours|days|%|-|kg|m|units?")
_UNUSABLE_CELL = re.compile(r"|nan|n/?a|<na>|null|none|#[a-z/0]+[!?]?|([a-z]+ |[^\w\s]+)?\d+[.,]\d+ ?[^\d\s]{0,4}")


@dataclass
class Heading:
    """What a parser needs to know about a table before it reads the rows."""

    source: str
    names: list[str]
    first_line: int = 0
    """The number of the first line of data."""
    texts: list[int] = field(default_factory=list)
    """The columns that hold text."""
    sample: list[list[str]] = field(default_factory=list)
    """Some rows of data."""
    warnings: list[Message] = field(default_factory=list)
    decimal: str = "."


def is_comment(row: Sequence[str]) -> bool:
    return row[0].lstrip().startswith(("#", "//", "%", "```")) and not re.match(r"#(\d+$|N/A|NV$|[A-Z/0]+[!?])", row[0])


def filled(row: Sequence[str]) -> int:
    """The row's length without the empty cells at its end."""
    length = len(row)
    while length and not row[length - 1].strip():
        length -= 1
    return length


def top(rows: Iterable[Row]) -> list[Row]:
    """The first rows that are not blank: enough to see past titles and comments, and few if they are long."""
    found, size, plain = [], 0, 0
    for line, row in rows:
        is_data = bool(row) and row[0][:1].isdigit()
        if is_data or "".join(row).strip():
            found.append((line, row))
            size, plain = size + len(row), plain + (is_data or not is_comment(row))
            if plain >= 80 or (size > 5000 and plain >= 20):
                break
    return found


def text_columns(rows: Sequence[Sequence[str]]) -> list[int]:
    """The columns with more texts than numbers."""
    return [at for at, (numbers, texts) in enumerate(_count_cells(rows)) if texts > numbers]


def too_long(source: str, row: Row, width: int) -> InputError:
    line, count = row[0], filled(row[1])
    return InputError.of("csv_row_too_long", source=source, line=line, column=width + 1, cells=count, width=width)


def find_heading(source: str, head: list[Row], later: Sequence[list[str]] = ()) -> Heading:
    """Tell titles, the header and data apart in the first rows. `later` are rows from further down."""
    plain = [(line, row) for line, row in head if not is_comment(row)]
    body = [row[:1000] for _, row in plain[len(plain) // 2 :][-20:]]
    width = Counter(map(filled, body)).most_common(1)[0][0] if body else 0
    warnings: list[Message] = []
    titles, start = _start_of_data(source, plain, body, width)
    header = _header(_worded_header(plain[titles:start], width), _commented_header(head, plain[start][0], width), width)
    if levels := _pivot_header(plain, start, width):
        header, start = levels, 1 + [line for line, _ in plain].index(levels[0])
    elif header is None and (header := _numeric_header(source, plain[start:], later, warnings)):
        start += 1
    start = _include_bad_rows(plain, start, header)
    data = [row for _, row in plain[start:]]
    names = _names(source, header, plain[start:], width)
    sample = [row[:1000] for row in (*data[:: 1 + len(data) // 30], *later)]
    texts = [at for at in text_columns(sample) if at < len(names)]
    warnings += _title_warnings(source, plain[:start], header)
    return Heading(source, names, plain[start][0], texts, sample, warnings)


def _count_cells(rows: Sequence[Sequence[str]]) -> list[list[int]]:
    """How many numbers, and how many texts, each column has."""
    if len(set(map(len, rows))) == 1 and "_" not in "".join(map("".join, rows)):
        with suppress(ValueError):  # most tables are plain numbers throughout
            return [[count, 0] for count in (~np.isnan(np.array(rows, dtype=float))).sum(axis=0).tolist()]
    counts = [[0, 0] for _ in range(max(map(len, rows), default=0))]
    for row in rows:
        for count, value in zip(counts, map(cells.any_number, row), strict=False):
            if value is None or not math.isnan(value):
                count[value is None] += 1
    return counts


def _start_of_data(source: str, plain: list[Row], body: list[list[str]], width: int) -> tuple[int, int]:
    """How many rows are surely titles, and the first row that has numbers where the body has."""
    numeric = {at for at, (numbers, texts) in enumerate(_count_cells(body)) if numbers and numbers >= texts}

    def is_data(row: list[str]) -> bool:
        values = [cells.any_number(cell) for at, cell in enumerate(row[:1000]) if at in numeric]
        count = sum(value is not None and not math.isnan(value) for value in values)
        return count > values.count(None) and (filled(row) >= min(width, 3) or len(row) == len(body[-1]))

    # Settings above the header can look like data, so the data cannot start above a row that names roles.
    titles = next((at for at, (_, row) in enumerate(plain[:20]) if _names_roles(row, width)), 0)
    start = next((at for at, (_, row) in enumerate(plain) if at >= titles and is_data(row)), None)
    return (0, _first_date(source, plain)) if start is None else (titles, start)


def _names_roles(row: Sequence[str], width: int) -> bool:
    return (
        1 < width <= len(row)
        and all(cells.any_number(cell) is None for cell in row[1:width])
        and any(means(cell, "replication", "time") for cell in row[:20])
    )


def _first_date(source: str, plain: list[Row]) -> int:
    """Where data starts in a table without plain numbers, which is of use only if it has times or units."""
    for at, (_, row) in enumerate(plain[:20]):
        texts = [cell.strip() for cell in row[:20]]
        if any(dates.is_stamp(text) or is_number(cells.without_unit([text])[0]) for text in texts if text):
            return at
    if len(plain) < 2:
        raise InputError.of("no_rows", source=source)
    line, row = plain[1]
    raise InputError.of("no_numeric_column", source=source, line=line, text=shortened(", ".join(row), 60))


def _has_no_usable_cell(row: Sequence[str]) -> bool:
    """Whether every cell is a failed value, such as NaN or #DIV/0!, so that the row is data and not a header."""
    return all(_UNUSABLE_CELL.fullmatch(fold(cell)) for cell in row) and "".join(row).strip("- ") != ""


def _include_bad_rows(plain: list[Row], start: int, header: Row | None) -> int:
    """Move the start of the data up over rows with bad cells, such as one below the header that has a number."""
    while start and plain[start - 1][0] > (header[0] if header else 0):
        above = plain[start - 1][1]
        if not (_has_no_usable_cell(above) or (header and any(map(is_number, above)))):
            break
        start -= 1
    return start


def _header(worded: Row | None, commented: Row | None, width: int) -> Row | None:
    """A header that is a comment counts only if there is no other, or the other is a shorter title above it."""
    is_title = worded and commented and worded[0] < commented[0] and (filled(worded[1]) < width or not commented[1][0])
    return commented if is_title else worded or commented


def _worded_header(above: list[Row], width: int) -> Row | None:
    """Among the rows just above the data, the one that looks most like its columns' names."""

    def likeness(candidate: Row) -> tuple[int, bool, int]:
        line, row = candidate
        words = {fold(cell) for cell in row[:1000] if cells.any_number(cell) is None}
        names = [word for word in words if not _UNITS.fullmatch(word) and not word.endswith(":")]
        # A title may have more cells than the table has columns, and gains nothing by them.
        return min(len(names), width), filled(row) <= width and any(means(name, *_ROLES) for name in names), line

    rows = [(line, row) for line, row in above[-4:] if filled(row) >= width - 1 and (width < 2 or len(row) > 1)]
    return max(((line, row) for line, row in rows if not _has_no_usable_cell(row)), key=likeness, default=None)


def _commented_header(head: list[Row], first_line: int, width: int) -> Row | None:
    """NumPy and OpenMM write the header as a comment, and people call a column of row numbers `#`."""
    comments = [(line, row) for line, row in head if line < first_line and is_comment(row)]
    for line, row in reversed(comments[-3:]):
        first = row[0].lstrip("#%/ ").strip('"')
        if first or filled(row) != width:
            row = [first, *row[1:]] if first else row[1:]
        is_last = line == comments[-1][0]
        if filled(row) == width and "`" not in row[0] and (is_last or _names_roles(row, width)):
            return line, row
    return None


def _pivot_header(plain: list[Row], start: int, width: int) -> Row | None:
    """A pivot table's names. Pandas writes a row for each level, and then one with only the index's name."""
    end = next((at for at, (_, row) in enumerate(plain[: min(start + 3, 5)]) if filled(row) == 1), 0)
    if width < 3 or not 2 <= end < len(plain) - 1 or any(is_number(row[0]) for _, row in plain[: end + 1]):
        return None
    levels = [[*row, *[""] * width][:width] for _, row in plain[:end]]
    for level, at in product(levels, range(2, width)):
        level[at] = level[at] or level[at - 1]  # a merged cell
    if levels[0][1] != levels[0][2] or levels[-1][1] == levels[-1][2] or not any(map(is_number, plain[end + 1][1])):
        return None
    names = [" ".join(f"{level[0]} {level[at]}" for level in levels) for at in range(1, width)]
    return plain[end][0], [plain[end][1][0], *names]


def _numeric_header(source: str, rows: list[Row], later: Sequence[list[str]], warnings: list[Message]) -> Row | None:
    """The first row, if its numbers name the columns, as pandas' `,0,1,2` and `time,1,2,3` do."""
    line, first = rows[0]
    below = [row for _, row in rows[1:]]
    if (
        below
        and (is_number(first[0]) or first[0] != below[0][0])
        and _is_numbered_header(first[: filled(first)], below)
    ):
        return rows[0]
    if _is_only_whole_row(first, [*below, *later]):
        text = shortened(", ".join(first), 30)
        warnings.append(Message("numbers_read_as_header", source=source, line=line, text=text))
        return line, [""] * len(first)
    if first == [str(at) for at in range(len(first))]:
        warnings.append(Message("possible_header_read_as_data", source=source, line=line))
    return None


def _is_numbered_header(row: list[str], below: list[list[str]]) -> bool:
    lead = next(at for at, cell in enumerate([*row, "0"]) if is_number(cell))
    corner = row[0].strip()
    if lead and corner and means(corner, *_ROLES):
        return True
    if not corner and _are_whole(row[1:]) and [other[0].strip() for other in below[:4]] in (list("0123"), list("1234")):
        return True
    if not _is_counter(row[lead:]) or (len(row) > 3 and _is_counter(below[0][lead : len(row)])):
        return False
    if lead:
        return len(row) - lead >= 3 or (not corner and row[lead].strip() == "0")
    return len(row) >= 6 or _is_short_pandas_header(row, below)


def _is_short_pandas_header(row: list[str], below: list[list[str]]) -> bool:
    if len(row) < 2 or ",".join(cell.strip() for cell in row) not in "0,1,2,3,4,5":
        return False
    fractions = all(any(re.search("[.,]", other[at]) for other in below if at < len(other)) for at in range(2))
    return len(row) >= 4 or (fractions and not _is_counter([other[0] for other in (row, *below[:9])]))


def _is_counter(row: Sequence[str]) -> bool:
    values = np.array([cells.any_number(cell) for cell in row], dtype=float)
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        return bool(np.isfinite(values).all() and (steps > 0).all() and np.allclose(steps, steps[:1]))


def _are_whole(row: Iterable[str]) -> bool:
    return all(cell.strip().isdigit() for cell in row)


def _is_only_whole_row(row: list[str], below: list[list[str]]) -> bool:
    """Whether a first row is seeds or pandas' `0`, since no cell below is written as a whole number."""
    is_names = set(row) == {"0"} or len(set(row)) == len(row) > 1
    if len(below) < 10 or not is_names or not _are_whole(row):
        return False
    firsts = np.array([cells.any_number(other[0]) for other in below], dtype=float)
    is_clock = len(row) > 1 and (np.diff(firsts[:20]) >= 0).all()
    return not is_clock and not any(cell.strip(" -").isdigit() for other in below for cell in other[:1000])


def _names(source: str, header: Row | None, rows: list[Row], usual: int) -> list[str]:
    """A name for each column, which is empty where the header gives none."""
    data = [row for _, row in rows]
    width = max(filled(data[0]), usual)
    if header is None:
        width = max(width, min(map(len, data)))
        return [""] * (max(map(len, data)) if width > MANY_COLUMNS else width)
    names = [tidy(unescape_formula(name)) for name in header[1]]
    if len(names) == width - 1 and all(filled(row) == width for row in data):
        if not _is_counter([row[0] for row in data]) and is_number(data[-1][0]):
            raise too_long(source, rows[0], len(names))
        names.insert(0, "")  # R leaves its row names out of the header
    return names + [""] * (width - len(names))


def _title_warnings(source: str, above: list[Row], header: Row | None) -> list[Message]:
    lines = [line for line, row in above if not (header and line == header[0]) and is_number(row[0])]
    return [Message("numbers_read_as_title", source=source, line=line) for line in lines[:1]]
