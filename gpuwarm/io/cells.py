"""The text of cells, as numbers and as times."""

import math
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, datetime

import numpy as np

from gpuwarm.core.errors import InputError

MISSING = ("", "NA", "N/A", "n/a", "#N/A", "<NA>", "NULL", "null", "None", "NaT", "missing", "-")
_WORDS = {word.lower(): math.nan for word in MISSING} | {"true": 1.0, "false": 0.0}
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:[{other}\s']\d{{3}})+(?:[{mark}]\d*)?") for mark, other in (".,", ",.")
}
_DURATION = re.compile(r"(?:(\d+) days?,? )?(\d+):(\d\d)(?::(\d\d(?:[.,]\d+)?))?")
_CLOCKS = ("", " %H:%M", " %H:%M:%S", " %H:%M:%S.%f", " %I:%M %p", " %I:%M:%S %p")
_DATES = (
    *("%Y/%m/%d", "%Y-%m-%d", "%Y.%m.%d", "%d.%m.%Y", "%d.%m.%y", "%d/%m/%Y", "%m/%d/%Y", "%d/%m/%y"),
    *("%m/%d/%y", "%d-%m-%Y", "%m-%d-%Y", "%d %b %Y", "%d-%b-%Y", "%d-%b-%y", "%d %B %Y", "%b %d, %Y"),
    "%B %d, %Y",
)


def number(cell: str, decimal: str = ".") -> float | None:
    """The cell's number, NaN if it is empty or says that it has none, and None if it is text."""
    if "_" in cell:  # Python would read the label 1_2 as twelve
        return None
    if decimal == "." or "." not in cell:
        try:
            return float(cell if decimal == "." else cell.replace(",", "."))
        except ValueError:
            pass
    text = cell.strip().replace("\N{MINUS SIGN}", "-")
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if text.endswith("%") and text[:-1].strip()[-1:].isdigit():
        share = number(text[:-1], decimal)
        return None if share is None else share / 100
    if _GROUPED[decimal].fullmatch(text):
        return float(re.sub(rf"[^\d+\-{decimal}]", "", text).replace(",", "."))
    return number(text, decimal) if text != cell else None


def any_number(cell: str) -> float | None:
    """The cell's number with either decimal mark, for use before the file's own is known."""
    value = number(cell)
    return number(cell, ",") if value is None else value


def numbers(cells: list[str], decimal: str) -> tuple[np.ndarray, list[int]]:
    """The cells' numbers, with NaN for the others, and the positions of those that are text."""
    joined = "\0".join(cells)
    if "_" not in joined and (decimal == "." or "." not in joined):
        with suppress(ValueError):
            plain = cells if decimal == "." else joined.replace(",", ".").split("\0")
            return np.array([cell or "nan" for cell in plain], dtype=float).reshape(len(cells)), []
    values = [number(cell, decimal) for cell in cells]
    return np.array(values, dtype=float), [at for at, value in enumerate(values) if value is None]


def decimal_mark(source: str, rows: Sequence[Sequence[str]], likely: str) -> str:
    """The decimal mark that these rows show, or the likely one if they show none."""
    votes = {".": 0, ",": 0}
    doubtful: dict[int, str] = {}
    whole = set()
    if not any("," in "".join(row) for row in rows) and likely == ".":
        return "."
    for row in rows:
        for column, cell in enumerate(row):
            if "." not in cell and "," not in cell:
                if cell.strip().lstrip("-").isdigit():
                    whole.add(column)
                continue
            marks = [mark for mark in votes if number(cell, mark) is not None]
            if len(marks) == 1:
                votes[marks[0]] += 1
            elif marks:
                doubtful.setdefault(column, cell.strip())
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    for column, cell in doubtful.items():
        if column in whole and ("," in cell or likely == ","):
            raise InputError(
                f"{source}, column {column + 1}: cannot tell whether {cell} has a decimal mark or a "
                "thousands separator; save the file with decimal points and no thousands separators"
            )
    return "," if any("," in cell for cell in doubtful.values()) else "." if doubtful else likely


def seconds(stamps: Sequence[str]) -> list[np.ndarray]:
    """The ways to read dates or clock times as seconds, among those that leave fewest as NaN."""
    readings = [np.array([_iso_seconds(stamp) for stamp in stamps])]
    if np.isnan(readings[0]).any():
        probes = (stamps[0], stamps[len(stamps) // 2], stamps[-1])
        for date in _DATES:
            if any(not math.isnan(_local_seconds(stamp, date)) for stamp in probes):
                readings.append(np.array([_local_seconds(stamp, date) for stamp in stamps]))
    fewest = min(np.isnan(reading).sum() for reading in readings)
    return [reading for reading in readings if np.isnan(reading).sum() == fewest]


def _iso_seconds(stamp: str) -> float:
    if match := _DURATION.fullmatch(stamp):
        parts = (float((part or "0").replace(",", ".")) for part in match.groups())
        return sum(part * unit for part, unit in zip(parts, (86400, 3600, 60, 1), strict=True))
    try:
        moment = datetime.fromisoformat(stamp.upper().removesuffix(" UTC"))
    except ValueError:
        return math.nan
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def _local_seconds(stamp: str, date: str) -> float:
    for clock in _CLOCKS:
        if clock.count(":") == stamp.count(":"):
            with suppress(ValueError):
                return datetime.strptime(stamp, date + clock).replace(tzinfo=UTC).timestamp()
    return math.nan
