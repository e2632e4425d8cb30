"""Rows of text as a table: where it starts, what heads it, and what each column holds."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, islice, product

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.io import cells
from gpuwarm.io.dataset import check_size, one_line
from gpuwarm.io.names import fold, is_run_title, means
from gpuwarm.io.table import Table, encode, locator

Row = tuple[int, list[str]]  # a line's number and its cells

_ROLES = ("replication", "time", "entity", "index")
_UNITS = re.compile(r"|[(\[].*[)\]]|[mun]?s|secs?|seconds|mins?|minutes|h|hours|days|%|-|kg|m|units?")
_SPOILT = re.compile(r"|nan|n/?a|<na>|null|none|#[a-z/0]+[!?]?|([a-z]+ |[^\w\s]+)?\d+[.,]\d+ ?[^\d\s]{0,4}")
_BLOCK = 200_000  # cells converted at a time
_MANY_COLUMNS = 50


@dataclass
class Heading:
    """What the top of a table shows."""

    names: list[str]
    first_line: int  # of the data
    texts: list[int]  # the columns that hold text
    decimal: str
    warnings: list[str]


def is_comment(row: Sequence[str]) -> bool:
    return row[0].lstrip().startswith(("#", "//", "%", "```")) and not re.match(r"#(\d+$|N/A|[A-Z/0]+[!?])", row[0])


def top(rows: Iterable[Row]) -> list[Row]:
    """The first rows that are not blank: enough to see past a title, and few if they are long."""
    found, size = [], 0
    for line, row in rows:
        if "".join(row).strip():
            found.append((line, row))
            size += len(row)
            if len(found) >= 80 or (size > 5000 and len(found) >= 20):
                break
    return found


def find_heading(source: str, head: list[Row], decimal: str = ".", later: Sequence[list[str]] = ()) -> Heading:
    """Tell titles, the header and data apart in the first rows. `later` are rows from further down."""
    plain = [(line, row) for line, row in head if not is_comment(row)]
    body = [row[:1000] for _, row in plain[len(plain) // 2 :][-20:]]
    numeric = {at for at, (count, texts) in enumerate(_tally(body)) if count and count >= texts}
    usual = Counter(_filled(row) for row in body).most_common(1)[0][0] if body else 0

    def is_data(row: list[str]) -> bool:
        values = [cells.any_number(cell) for at, cell in enumerate(row[:1000]) if at in numeric]
        count = sum(value is not None and not math.isnan(value) for value in values)
        return count > values.count(None) and (_filled(row) >= min(usual, 3) or len(row) == len(body[-1]))

    # Settings above the header can look like data, as NetLogo's do; a row that names roles outranks them.
    roles_at = next((at for at, (_, row) in enumerate(plain[:20]) if _names_roles(row, usual)), 0)
    start = next((at for at, (_, row) in enumerate(plain) if at >= roles_at and is_data(row)), None)
    if start is None:
        start, roles_at = _dates_only(source, plain), 0
    header = _header(head, plain[roles_at:], start - roles_at, usual)
    warnings = []
    (first_line, first), *below = plain[start:]
    if levels := _levels(plain, start, usual):
        header, start = levels, 1 + [line for line, _ in plain].index(levels[0])
    elif header is None and _is_numbered_header(first, [row for _, row in below]):
        header, start = plain[start], start + 1
    elif header is None and _is_odd_one_out(first, [*(row for _, row in below), *later]):
        header, start = (first_line, [""] * len(first)), start + 1
        warnings.append(
            f"{source}: line {first_line} ({one_line(', '.join(first), 30)}) was taken for a header, "
            "as the only row of whole numbers; if it is data, put a header above it"
        )
    elif header is None and first == [str(at) for at in range(usual)]:
        warnings.append(f"{source}: line {first_line} was read as data; if it is a header, use words")
    # A row with a number in it, between the header and the data, is data with a bad cell.
    while start and plain[start - 1][0] > (header[0] if header else 0):
        above = plain[start - 1][1]
        if not (_is_spoilt(above) or (header and any(map(_is_number, above)))):
            break
        start -= 1
    data = [row for _, row in plain[start:]]
    names = [one_line(name) for name in header[1]] if header else []
    width = max(_filled(data[0]), usual, _filled(names))
    if header and len(names) == width - 1 and all(_filled(row) == width for row in data):
        if not _is_counter([row[0] for row in data]) and 0 in numeric:
            raise _too_long(source, plain[start], len(names))
        names.insert(0, "")  # R leaves its row names out of the header
    width = max(width, len(names)) if header else max(width, min(len(row) for row in data))
    if not header and width > _MANY_COLUMNS:
        width = max(len(row) for row in data)
    sample = [row[:1000] for row in (*data[:: 1 + len(data) // 30], *later)]
    texts = [at for at, (count, texts) in enumerate(_tally(sample)) if texts > count and at < width]
    doubtful = [line for line, row in plain[:start] if not (header and line == header[0]) and _is_number(row[0])]
    warnings += [f"{source}: line {line} has numbers, but was taken for a title" for line in doubtful[:1]]
    names += [""] * (width - len(names))
    words = {at for at in texts if not header and all(row[at : at + 1] == data[0][at : at + 1] for row in data)}
    if len(words) > 1 and all(at in texts or at - 1 in words for at in range(width)):  # `run 3 time 12.5 wait: 0.7`
        names = ["" if at in texts else one_line(data[0][at - 1]).rstrip(":= ") for at in range(width)]
    return Heading(names, plain[start][0], texts, cells.decimal_mark(source, sample, decimal), warnings)


def _filled(row: Sequence[str]) -> int:
    """The row's length without the empty cells at its end."""
    return next((at + 1 for at in reversed(range(len(row))) if row[at].strip()), 0)


def _is_number(cell: str) -> bool:
    value = cells.any_number(cell)
    return value is not None and not math.isnan(value)


def _names_roles(row: Sequence[str], width: int) -> bool:
    return (
        1 < width <= len(row)
        and all(cells.any_number(cell) is None for cell in row[1:width])
        and any(means(cell, "replication", "time") for cell in row[:20])
    )


def _is_spoilt(row: Sequence[str]) -> bool:
    """Whether a row above the first good one is data too, with nothing usable in it."""
    return all(_SPOILT.fullmatch(fold(cell)) for cell in row) and "".join(row).strip("- ") != ""


def _tally(rows: Sequence[Sequence[str]]) -> list[tuple[int, int]]:
    """How many numbers, and how many texts, each column has."""
    counts = [[0, 0] for _ in range(max(map(len, rows), default=0))]
    for row in rows:
        for count, value in zip(counts, map(cells.any_number, row), strict=False):
            if value is None or not math.isnan(value):
                count[value is None] += 1
    return [(count, texts) for count, texts in counts]


def _dates_only(source: str, plain: list[Row]) -> int:
    """Where data starts in a table without numbers, which is of use only if it has times to count."""
    for at, (_, row) in enumerate(plain[:20]):
        if not np.isnan(cells.seconds([cell.strip() for cell in row[:20]])[0]).all():
            return at
    if len(plain) < 2:
        raise InputError(f"{source} has no rows of data; check that the simulation wrote its output")
    line, row = plain[1]
    raise InputError(
        f"{source} has no column of numbers (line {line} is {one_line(', '.join(row), 60)!r}); "
        "give a table with plain numbers in its cells"
    )


def _header(head: list[Row], plain: list[Row], start: int, width: int) -> Row | None:
    """Among the rows above the data, the one that looks most like its columns' names."""
    above = [(line, row) for line, row in plain[max(0, start - 4) : start] if _filled(row) >= width - 1]
    above = [(line, row) for line, row in above if (width < 2 or len(row) > 1) and not _is_spoilt(row)]
    if not above:  # NumPy writes the header as a comment
        comments = [(line, row) for line, row in head if line < plain[start][0] and is_comment(row)][-1:]
        for line, row in comments:
            row = [row[0].lstrip("#%/ "), *row[1:]] if row[0].strip("#%/ ") else row[1:]
            if _filled(row) == width and "`" not in row[0]:
                above.append((line, row))

    def likeness(candidate: Row) -> tuple[int, bool, int]:
        line, row = candidate
        words = {fold(cell) for cell in row[:1000] if cells.any_number(cell) is None}
        names = [word for word in words if not _UNITS.fullmatch(word) and not word.endswith(":")]
        return len(names), any(means(name, *_ROLES) for name in names), line

    return max(above, key=likeness, default=None)


def _levels(plain: list[Row], start: int, width: int) -> Row | None:
    """A pivot table's names. Pandas writes a row for each level, and then one with only the index's name."""
    end = next((at for at, (_, row) in enumerate(plain[: min(start + 3, 5)]) if _filled(row) == 1), 0)
    if width < 3 or not 2 <= end < len(plain) - 1 or any(_is_number(row[0]) for _, row in plain[: end + 1]):
        return None
    levels = [[*row, *[""] * width][:width] for _, row in plain[:end]]
    for level, at in product(levels, range(2, width)):
        level[at] = level[at] or level[at - 1]  # a merged cell
    if levels[0][1] != levels[0][2] or levels[-1][1] == levels[-1][2] or not any(map(_is_number, plain[end + 1][1])):
        return None
    names = [" ".join(f"{level[0]} {level[at]}" for level in levels) for at in range(1, width)]
    return plain[end][0], [plain[end][1][0], *names]


def _is_counter(row: Sequence[str]) -> bool:
    values = np.array([cells.any_number(cell) for cell in row], dtype=float)
    with np.errstate(all="ignore"):
        steps = np.diff(values)
        return bool(np.isfinite(values).all() and (steps > 0).all() and np.allclose(steps, steps[:1]))


def _is_numbered_header(row: list[str], below: list[list[str]]) -> bool:
    """Whether a first row of numbers names the columns, as pandas' `,0,1,2` and `time,1,2,3` do."""
    if not below or (not _is_number(row[0]) and row[0] == below[0][0]):
        return False
    row = row[: _filled(row)]
    lead = next(at for at, cell in enumerate([*row, "0"]) if _is_number(cell))
    if lead and row[0].strip() and means(row[0], *_ROLES):
        return True
    is_indexed = [other[0].strip() for other in below[:4]] in (list("0123"), list("1234"))
    if is_indexed and not row[0].strip() and _are_whole(row[1:]):
        return True
    if not _is_counter(row[lead:]) or (len(row) > 3 and _is_counter(below[0][lead : len(row)])):
        return False
    if lead:
        return len(row) - lead >= 3 or (not row[0].strip() and row[lead].strip() == "0")
    if len(row) >= 6 or (len(row) >= 4 and _is_from_pandas(row)):
        return True
    fractions = all(any(re.search("[.,]", other[at]) for other in below if at < len(other)) for at in range(2))
    starts_axis = _is_counter([other[0] for other in (row, *below[:9])])
    return len(row) > 1 and fractions and not starts_axis and _is_from_pandas(row)


def _are_whole(row: Iterable[str]) -> bool:
    return all(cell.strip().isdigit() for cell in row)


def _is_odd_one_out(row: list[str], below: list[list[str]]) -> bool:
    """Whether a first row is seeds or pandas' `0`, since no cell below is written as a whole number."""
    is_names = set(row) == {"0"} or len(set(row)) == len(row) > 1
    if len(below) < 10 or not is_names or not _are_whole(row):
        return False
    firsts = np.array([cells.any_number(other[0]) for other in below], dtype=float)
    is_clock = len(row) > 1 and (np.diff(firsts[:20]) >= 0).all()
    return not is_clock and not any(cell.strip(" -").isdigit() for other in below for cell in other[:1000])


def _is_from_pandas(row: list[str]) -> bool:
    return ",".join(cell.strip() for cell in row) in "0,1,2,3,4,5"


def _too_long(source: str, row: Row, width: int) -> InputError:
    return InputError(
        f"{source}, line {row[0]}, column {width + 1}: the row has {_filled(row[1])} cells, but the table "
        f"has {width} columns; look for a stray separator, or a decimal or thousands comma outside quotes"
    )


def from_rows(source: str, rows: Iterable[Row], heading: Heading | None = None, unit: str = "line") -> Table:
    """The table in these rows, without blank rows, comments, repeats of the header and rows of totals."""
    rows = iter(rows)
    if heading is None:
        head = top(rows)
        heading, rows = find_heading(source, head), chain(head, rows)
    names, width = heading.names, len(heading.names)
    warnings, restarts = list(heading.warnings), []
    header = [fold(name) for name in names]
    named = next((at for at, name in enumerate(names) if name and not _is_number(name)), None)

    def kept() -> Iterable[Row]:
        in_totals = False
        for line, row in rows:
            if line < heading.first_line or not row:
                continue
            if not row[0][:1].isdigit() and 0 not in heading.texts and is_run_title(" ".join(row[:20])):
                restarts.append(line)
                continue
            if len(row) != width:
                if _filled(row) > width and not is_comment(row):
                    raise _too_long(source, (line, row), width)
                row = [*row, *[""] * width][:width]
            first = row[0].strip()
            if in_totals and first.endswith("%"):  # the quartiles of pandas' describe
                continue
            in_totals = False
            if not first[:1].isdigit():
                if is_comment(row) or (not "".join(row).strip() and (width > 1 or row[0])):
                    continue
                if named is not None and fold(row[named]) == header[named] and list(map(fold, row)) == header:
                    restarts.append(line)
                    continue
                if width > 1 and 0 not in heading.texts and means(first, "summary"):
                    warnings.append(f"{source}, {unit} {line}: the row {one_line(first)!r} was left out")
                    in_totals = True
                    continue
            yield line, row

    known: dict[int, dict[str, int]] = {column: {} for column in heading.texts}
    numeric = [column for column in range(width) if column not in known]
    blocks, remaining = [], kept()
    lines: list[int] = []
    bad: dict[int, tuple[int, str]] = {}
    while block := list(islice(remaining, max(1, _BLOCK // width))):
        grid = np.array([row for _, row in block], dtype=object)
        flat = grid[:, numeric].ravel().tolist()
        values, faults = cells.numbers(flat, heading.decimal)
        for at in faults:
            bad.setdefault(numeric[at % len(numeric)], (len(lines) + at // len(numeric), flat[at]))
        blocks.append(np.empty((width, len(block))))
        blocks[-1][numeric] = values.reshape(len(block), len(numeric)).T
        for column, seen in known.items():
            blocks[-1][column] = encode(grid[:, column].tolist(), seen)
        lines += [line for line, _ in block]
        check_size(source, cells=len(lines) * width)
    if not blocks:
        raise InputError(f"{source} has no rows of data; check that the simulation wrote its output")
    locate = locator(source, names, unit, np.array(lines))
    labels = {column: list(seen) for column, seen in known.items()}
    table = Table(source, names, np.concatenate(blocks, axis=1), locate, labels, bad, warnings=warnings)
    if restarts:
        table.parts = np.unique(np.searchsorted(restarts, lines), return_inverse=True)[1]
        table.part_names = [str(number + 1) for number in range(table.parts[-1] + 1)]
        table.names = [""] if width == 1 and is_run_title(names[0]) else names
    elif width == 1:
        warnings += joined_blocks(source, np.array(lines))
    return table


def joined_blocks(source: str, lines: np.ndarray) -> list[str]:
    """A warning if the lines of a lone column come in long blocks, since nothing else would show runs in it."""
    starts = np.flatnonzero(np.diff(lines) > 1) + 1
    if not len(starts) or np.diff([0, *starts, len(lines)]).min() < 20:
        return []
    return [
        f"{source}: {len(starts) + 1:,} blocks of lines were read as one run (the second is at line "
        f"{lines[starts[0]]}); if they are replications, put a line such as 'run 2' above each"
    ]
