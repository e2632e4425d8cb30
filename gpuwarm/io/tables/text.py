"""Delimited text: its encoding, its separator and its decimal mark."""

import codecs
import csv
import io
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache, lru_cache
from itertools import islice

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.wording import shortened
from gpuwarm.io.limits import check_size
from gpuwarm.io.tables import cells, dates
from gpuwarm.io.tables.heading import MANY_COLUMNS, Heading, Row, find_heading, is_comment, top
from gpuwarm.io.tables.large import with_arrow
from gpuwarm.io.tables.lines import count_lines, line_bounds, line_start
from gpuwarm.io.tables.printed import tabulated
from gpuwarm.io.tables.rows import from_rows, make_table
from gpuwarm.io.tables.table import Table
from gpuwarm.io.tables.thousands import check_thousands, three_decimals

ARROW_FROM = 500_000  # bytes; a smaller file is read in less time than pyarrow takes to load
_WRAPPED = re.compile(rb'^"((?:[^"\n]|"")*+)"[,;]*(?=\r?$)', re.MULTILINE)
_BYTE_ORDER_MARKS = {  # UTF-32 comes first, since one of its marks begins with one of UTF-16's
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}


def normalise(source: str, data: bytes) -> bytes:
    """The text as UTF-8 with no byte-order mark, and with a line feed at the end of each line."""
    encoding = next((name for name, marks in _BYTE_ORDER_MARKS.items() if data.startswith(marks)), None)
    start = data[:2000]
    if not encoding and 4 * start.count(0) > len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding:
        data = data.decode(encoding, errors="replace").encode()
    if not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:  # digits are the same in every code page, so only names can be misread
            data = data.decode("cp1252", errors="replace").encode()
        if b"\xef" in data:
            data = data.replace(codecs.BOM_UTF8, b"")  # concatenated files have one at the start of each
    if re.search(rb"[\x00-\x08]", data[:2000]):
        raise InputError.of("file_not_text", source=source)
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    return _unwrapped(data.removesuffix(b"\x1a"))


def _unwrapped(data: bytes) -> bytes:
    """A spreadsheet that did not know the separator saves each line as one quoted cell. This takes the quotes off."""
    lines = data[-4000:].rstrip().splitlines()[1:][-5:]
    matches = [_WRAPPED.fullmatch(line) for line in lines]
    if not lines or not all(m and re.search(b"[,;\t]", m[1]) and not _is_one_value(m[1]) for m in matches):
        return data
    return _WRAPPED.sub(lambda match: match[1].replace(b'""', b'"'), data)


def _is_one_value(cell: bytes) -> bool:
    text = cell.decode(errors="replace")
    return cells.is_number(text) or dates.is_stamp(text) or text.startswith("[")


def split(source: str, data: bytes, separator: str, start: int = 0) -> Iterator[Row]:
    """Each row's first line number and its cells. The separator " " means any run of blanks."""
    stream = io.BytesIO(data)
    stream.seek(start)
    lines: Iterator[str] = ("" if line.isspace() else line.decode("utf-8", "replace") for line in stream)
    if separator == " ":
        lines = (line.strip().replace("\t", " ") for line in lines)
    csv.field_size_limit(max(csv.field_size_limit(), min(len(data), 2**31 - 1)))
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 1
    try:
        for row in reader:
            if reader.line_num > line + 20:
                raise csv.Error("a quotation mark is never closed")
            yield line, row
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError.of("csv_syntax", source=source, line=line, reason=shortened(str(error))) from None


def read_text(source: str, data: bytes, decimal: str | None = None) -> Table:
    """The table in normalised text."""
    if not re.search(rb"\S", data):
        raise InputError.of("file_empty", source=source)
    printed, data = tabulated(data)
    separator = "\t" if printed else find_separator(data, decimal)
    head = top(split(source, data, separator))
    heading = find_heading(source, head, _cells(source, _sampled_lines(data), separator) if len(head) >= 20 else [])
    if len(printed) == len(heading.names):
        heading.names = printed
    heading.decimal = decimal or _decimal_mark(data, separator, heading)
    if not decimal and not printed and separator in ";\t":
        heading.warnings += three_decimals(heading)
    _widen(heading, len(head), data, separator)
    table = _parsed(data, separator, heading) or from_rows(split(source, data, separator), heading)
    if not decimal:
        check_thousands(table, heading.sample, heading.decimal, _texts(table, data, separator))
    return table


def _widen(heading: Heading, rows: int, data: bytes, separator: str) -> None:
    """Widen a headerless table to its longest row, which may be anywhere if each row is a run."""
    if not any(heading.names) and len(heading.names) > rows and separator != " ":
        widest = max(line.count(separator.encode()) for line in io.BytesIO(data)) + 1
        if widest > MANY_COLUMNS:
            heading.names += [""] * (widest - len(heading.names))


def _texts(table: Table, data: bytes, separator: str) -> Callable[[int, int], str]:
    """A function that gives the text of the cell at a column and a row."""
    bounds = cache(lambda: line_bounds(data))

    @lru_cache(maxsize=100)
    def texts(row: int) -> list[str]:
        line = table.locate.lines[row]  # type: ignore[attr-defined]
        return next(split(table.source, data, separator, int(bounds()[line - 1])))[1]

    return lambda column, row: texts(row)[column]


def _parsed(data: bytes, separator: str, heading: Heading) -> Table | None:
    """The table, if its rows are regular enough to be parsed all at once."""
    lines, start = count_lines(data) + 1, line_start(data, heading.first_line)
    if len(data) >= ARROW_FROM:
        check_size(heading.source, cells=lines * len(heading.names))
        return with_arrow(data, slice(start, len(data)), separator, heading, lines)
    plain = b"0123456789+-.eE\r\n" + separator.encode()
    if heading.texts or heading.decimal != "." or data[start:].translate(None, plain):
        return None
    try:
        delimiter = None if separator == " " else separator
        numbers = np.loadtxt(data[start:].decode().splitlines(), delimiter=delimiter, comments=None, ndmin=2)
    except ValueError:
        return None
    places = np.arange(heading.first_line, lines + (not data.endswith(b"\n")))
    is_whole = numbers.shape == (len(places), len(heading.names))  # loadtxt skips blank lines silently
    return make_table(heading, numbers.T.copy(), {}, places) if is_whole else None


def _cells(source: str, lines: bytes, separator: str) -> list[list[str]]:
    return [row for _, row in split(source, lines, separator) if row and not is_comment(row)]


def _decimal_mark(data: bytes, separator: str, heading: Heading) -> str:
    """The decimal mark, from the sampled rows, or else from the lines that contain a point or a comma."""
    source, start = heading.source, line_start(data, heading.first_line)
    if separator == "," and data.find(b'"', start) < 0 and re.search(rb"\.\d{4}|\b0\.", data[-2000:]):
        return "."
    with suppress(cells.AmbiguousMark):
        if mark := cells.decimal_mark(source, heading.sample, separator):
            return mark
    signs = (b".", b'"' if separator == "," else b",")
    marked = _cells(source, b"".join(line for sign in signs for line in _lines_with(data, sign, start)), separator)
    return cells.decimal_mark(source, [*heading.sample, *marked], separator) or "."


def _lines_with(data: bytes, sign: bytes, start: int) -> Iterator[bytes]:
    """The first lines that have this character in them, up to 200 kB."""
    size = 0
    while size < 200_000 and (at := data.find(sign, start)) >= 0:
        start = data.find(b"\n", at) + 1 or len(data)
        line = data[data.rfind(b"\n", 0, at) + 1 : start]
        size += len(line)
        if line.count(b'"') % 2 == 0:
            yield line.rstrip() + b"\n"


def _sampled_lines(data: bytes) -> bytes:
    """About 20 evenly spaced lines of a long file, since its first rows may show no fraction and no label."""
    if len(data) < 1000:
        return b""
    starts = {data.find(b"\n", at) + 1 for at in range(len(data) // 20, len(data), len(data) // 20)} - {0}
    lines = [data[start : data.find(b"\n", start) + 1] for start in sorted(starts)]
    return b"".join(line for line in lines if len(line) < 20_000 and line.count(b'"') % 2 == 0)


def find_separator(data: bytes, decimal: str | None = None) -> str:
    """The separator that leaves the largest share of numbers; in a tie, the one least likely in a cell."""
    if len(data) < ARROW_FROM and len(data.translate(None, b"\t;|, ")) == len(data):
        return ","
    uncommented = (line for line in io.BytesIO(data) if not line.startswith((b"# ", b"#\n")))
    lines = [line[:2000].decode(errors="replace").strip("\r\n") for line in islice(uncommented, 80)]
    if declared := re.match(rb'(?i)"?sep=([^"\w])"?\r?\n', data):
        return declared[1].decode(errors="replace")
    lines = [line for line in lines if line[:1].isdigit() or (line.strip(' \t,;|"') and not is_comment([line]))]
    body = lines[len(lines) // 2 :][-12:]
    if _one_column_of_decimal_commas(lines, body, decimal):
        return "\t"

    def share(separator: str) -> float:
        texts = [" ".join(line.split()) if separator == " " else line for line in body]
        rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in texts]
        if 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            return -1
        found = [cells.any_number(cell) is not None for row in rows for cell in row[:30]]
        if separator == " " and not (any(found) and all(re.search(r"[^,;][ \t]", line) for line in texts)):
            return -1
        is_headed = separator in "\t;|" and _has_header(lines, separator, len(rows[-1]))
        return sum(found) / len(found) - (separator == " ") * 0.3 + is_headed * 0.5

    shares = {separator: share(separator) for separator in "\t;|, " if any(separator in line for line in body)}
    best = max(shares, key=shares.__getitem__, default=",")
    return best if shares.get(best, -1) > -1 else ","


def _has_header(lines: list[str], separator: str, width: int) -> bool:
    """Whether this separator splits an early line into `width` words. That outweighs the share of numbers."""
    rows = (line.split(separator) for line in lines[:10] if line.count(separator) == width - 1)
    return any(not any(re.match(r'"?[-+.\d]', cell) for cell in row) for row in rows)


def _one_column_of_decimal_commas(lines: list[str], body: list[str], decimal: str | None) -> bool:
    """`0,53` may be one number or two. It is one under a single name, or if a second half has a leading zero."""
    pattern = re.compile(r"\s*(-?\d+)(?:,(\d+(?:[eE][+-]?\d+)?))?\s*")
    if not all(map(pattern.fullmatch, body)) or not any("," in line for line in lines[1:]):
        return False
    matches = [pattern.fullmatch(line) for line in lines]
    titles = [line for line, match in zip(lines, matches, strict=True) if not match]
    if any("," in title for title in titles):
        return False
    return decimal == "," or _are_decimal_halves(
        [match.groups("") for match in matches if match], has_name=bool(titles)
    )


def _are_decimal_halves(halves: list[tuple[str, ...]], *, has_name: bool) -> bool:
    if any(re.match(r"0\d", fraction) or whole == "-0" for whole, fraction in halves):
        return True
    steps = np.diff([float(whole) for whole, _ in halves])
    counts_up = (steps >= 0).all() and steps.any()
    if all(len(rest) == 3 and re.fullmatch(r"-?[1-9]\d{0,2}", whole) for whole, rest in halves) and not counts_up:
        return True  # thousands, or else three decimals
    return has_name and not (steps > 0).all()
