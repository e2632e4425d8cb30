"""Delimited text: its encoding, its separator, and a fast way through large files."""

import codecs
import csv
import io
import re
from collections.abc import Iterator
from itertools import islice

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.io import cells
from gpuwarm.io.dataset import check_size, one_line
from gpuwarm.io.frames import codes, floats
from gpuwarm.io.rows import Heading, Row, find_heading, from_rows, is_comment, joined_blocks, top
from gpuwarm.io.table import Table, encode, locator

ARROW_FROM = 500_000  # bytes; a smaller file is read in less time than pyarrow takes to load
_ONLY_MISSING = re.compile(rb'\n[,;\t]*["nN#<]')  # starts a row that has no number, yet is not blank
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def normalise(source: str, data: bytes) -> bytes:
    """The text as UTF-8 with no byte-order mark, and with a line feed at the end of each line."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    start = data[:2000]
    if not encoding and 4 * start.count(0) > len(start):
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    if encoding:
        data = data.decode(encoding, errors="replace").encode()
    elif not data.isascii():
        try:
            data.decode()
        except UnicodeDecodeError:  # digits are the same in every code page, so only names can suffer
            data = data.decode("cp1252", errors="replace").encode()
    if not data.isascii():
        data = data.replace(codecs.BOM_UTF8, b"")  # joined files have one at each joint
    if re.search(rb"[\x00-\x08]", data[:2000]):
        raise InputError(f"{source} is not text, nor a format that gpuwarm reads; export it as CSV")
    if b"\r" in data and data.count(b"\r") != data.count(b"\r\n"):
        data = re.sub(rb"\r+\n|\r", b"\n", data)
    return data.removesuffix(b"\x1a")


def split(source: str, data: bytes, separator: str) -> Iterator[Row]:
    """Each row's first line and its cells. A space stands for any run of blanks."""
    lines: Iterator[str] = (line.decode(errors="replace") for line in io.BytesIO(data))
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
        raise InputError(f"{source}, line {line}: {one_line(error)}; correct the line") from None


def read_text(source: str, data: bytes) -> Table:
    """The table in normalised text."""
    if not re.search(rb"\S", data):
        raise InputError(f"{source} is empty; check that the simulation wrote its output")
    separator = _separator(data)
    likely = "," if separator in ";\t" and _has_decimal_commas(data) else "."
    head = top(split(source, data, separator))
    later = [row for _, row in split(source, _spread(data), separator) if row and not is_comment(row)]
    later = later if len(head) >= 20 else []
    heading = find_heading(source, head, likely, later)
    if not any(heading.names) and len(heading.names) > len(head) and separator != " ":
        widest = max(line.count(separator.encode()) for line in io.BytesIO(data)) + 1
        heading.names += [""] * (widest - len(heading.names)) * (widest > 50)
    if len(data) >= ARROW_FROM:
        lines = data.count(b"\n") + 1
        check_size(source, cells=lines * len(heading.names))
        if table := _with_arrow(source, data, separator, heading, lines):
            return table
    return from_rows(source, split(source, data, separator), heading)


def _has_decimal_commas(data: bytes) -> bool:
    """Whether commas stand between digits, and are not rare beside points."""
    return b"," in data and bool(re.search(rb",(?<=\d,)\d", data)) and data.count(b",") >= data.count(b".") / 3


def _spread(data: bytes) -> bytes:
    """Lines from all through a long file, since its first rows may show no fraction and no label."""
    if len(data) < 1000:
        return b""
    starts = {data.find(b"\n", at) + 1 for at in range(len(data) // 20, len(data), len(data) // 20)} - {0}
    lines = [data[start : data.find(b"\n", start) + 1] for start in sorted(starts)]
    return b"".join(line for line in lines if len(line) < 20_000 and line.count(b'"') % 2 == 0)


def _separator(data: bytes) -> str:
    """The separator that leaves the largest share of numbers; of equals, the one least likely in a cell."""
    lines = [line[:2000].decode(errors="replace").strip("\r\n") for line in islice(io.BytesIO(data), 80)]
    if declared := re.fullmatch(r'"?sep=([^"\w])"?', lines[0], re.IGNORECASE):
        return declared[1]
    lines = [line for line in lines if line.strip(' \t,;|"') and not is_comment([line])]
    body = lines[len(lines) // 2 :][-12:]
    if _one_column_of_decimal_commas(lines, body):
        return ";"

    def share(separator: str) -> float:
        texts = [" ".join(line.split()) if separator == " " else line for line in body]
        rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in texts]
        if 2 * sum(len(row) > 1 for row in rows) <= len(rows):
            return -1
        found = [cells.any_number(cell) is not None for row in rows for cell in row[:30]]
        if separator == " " and not (any(found) and all(re.search(r"[^,;][ \t]", line) for line in texts)):
            return -1
        return sum(found) / len(found) - (separator == " ") * 0.3

    shares = {separator: share(separator) for separator in "\t;|, " if any(separator in line for line in body)}
    best = max(shares, key=shares.__getitem__, default=",")
    return best if shares.get(best, -1) > -1 else ","


def _one_column_of_decimal_commas(lines: list[str], body: list[str]) -> bool:
    """`0,53` is one number or two. A header of one name tells, as does a zero that leads the second half."""
    pattern = re.compile(r"\s*(-?\d+)(?:,(\d+(?:[eE][+-]?\d+)?))?\s*")
    if not all(map(pattern.fullmatch, body)) or not any("," in line for line in lines[1:]):
        return False
    matches = [pattern.fullmatch(line) for line in lines]
    titles = [line for line, match in zip(lines, matches, strict=True) if not match]
    if any("," in title for title in titles):
        return False
    halves = [match.groups("") for match in matches if match]
    if any(re.match(r"0\d", fraction) or whole == "-0" for whole, fraction in halves):
        return True
    return bool(titles) and not (np.diff([float(whole) for whole, _ in halves]) > 0).all()


def _with_arrow(source: str, data: bytes, separator: str, heading: Heading, lines: int) -> Table | None:
    """The table that `from_rows` would give, or None if some row needs its closer look."""
    import pyarrow as pa
    from pyarrow import csv as arrow_csv

    width, stream = len(heading.names), io.BytesIO(data)
    start = sum(map(len, islice(stream, heading.first_line - 1)))
    # Arrow is slow on very many columns, so a few long rows are given to it as one column each.
    by_row = width > 2000 and width > lines and not set(heading.texts) - {0}
    types = {str(at): pa.float64() for at in range(1 if by_row else width)}
    if not by_row:
        types |= {str(at): pa.dictionary(pa.int32(), pa.string()) for at in heading.texts}
    block = max(2**22, 200 * len(data) // lines)
    settings = (
        arrow_csv.ReadOptions(column_names=list(types), block_size=min(block, 2**30), use_threads=False),
        arrow_csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
        arrow_csv.ConvertOptions(column_types=types, null_values=cells.MISSING, decimal_point=heading.decimal),
    )
    end = len(data) - len(data[-1000:]) + len(data[-1000:].rstrip(b"\r\n "))
    numbers = np.full((lines, width), np.nan) if by_row else np.empty((width, lines))
    known: dict[int, dict[str, int]] = {column: {} for column in heading.texts}
    rows = 0
    try:
        if by_row:
            for rows, line in enumerate(stream, 1):
                if known:
                    label, _, line = line.partition(separator.encode())
                    numbers[rows - 1, :1] = encode([label.decode().strip().strip('"')], known[0])
                column = pa.BufferReader(line.replace(separator.encode(), b"\n") or b"\n")
                values = np.concatenate([floats(batch[0]) for batch in arrow_csv.open_csv(column, *settings)])
                numbers[rows - 1, len(known) : len(known) + len(values)] = values
            numbers = numbers.T
        else:
            for batch in arrow_csv.open_csv(pa.BufferReader(pa.py_buffer(data)[start:end]), *settings):
                for at, column in enumerate(batch.columns):
                    values = codes(column, known[at]) if at in known else floats(column)
                    numbers[at, rows : rows + len(batch)] = values
                rows += len(batch)
    except ValueError:
        return None
    blank = np.isnan(numbers[:, :rows])
    if separator == " " and blank.any():  # Arrow takes two spaces for an empty cell
        return None
    used = np.flatnonzero(~blank.all(axis=0))
    multiline = any("\n" in label for seen in known.values() for label in seen)
    if multiline or not len(used) or used[0] or (len(used) < rows and _ONLY_MISSING.search(data, start)):
        return None
    numbers = numbers[:, : len(used)] if used[-1] < len(used) else numbers[:, used]
    locate = locator(source, heading.names, "line", used + heading.first_line)
    labels = {column: list(seen) for column, seen in known.items()}
    warnings = heading.warnings + (joined_blocks(source, used + heading.first_line) if width == 1 else [])
    return Table(source, heading.names, numbers, locate, labels, warnings=warnings)
