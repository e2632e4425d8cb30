"""Parses the text of cells as numbers."""

import math
import re
from collections.abc import Iterable, Sequence
from contextlib import suppress

import numpy as np

from gpuwarm.core.errors import InputError

MISSING = (
    *("", "NA", "N/A", "n/a", "n.a.", "#N/A", "#NV", "<NA>", "NULL", "null", "None", "nil", "NaT", "missing", "\\N"),
    *("-nan(ind)", "1.#QNAN", "-1.#IND"),
    *("-", "--", ".", "?", "\N{EN DASH}", "\N{EM DASH}"),
)
_DECISIVE_VOTES = 200  # once 200 cells agree on the decimal mark and none disagrees, the search stops
MARKS = {"point": ".", "comma": ","}
_WORDS = {word.lower(): math.nan for word in MISSING} | {"true": 1.0, "false": 0.0, "wahr": 1.0, "falsch": 0.0}
_PLAIN = {0x2212: "-"} | {0xFF00 + at: chr(0x20 + at) for at in range(1, 0x5F)}  # the minus sign, and full-width forms
# Digits grouped in threes, or as in India: 12,34,567.
_GROUPED = {
    mark: re.compile(
        rf"[+-]?[1-9](?:\d{{0,2}}([{other}\s'\u2019])\d{{3}}(?:\1\d{{3}})*"
        rf"|\d?(?:[{other}]\d\d)+[{other}]\d{{3}})(?:[{mark}]\d*)?"
    )
    for mark, other in (".,", ",.")
}
_CURRENCY = "(?:[A-Z]{0,2}[$\u00a3\u00a5\u20a0-\u20bf]|USD|EUR|GBP|CHF|JPY)"
_MONEY = re.compile(rf"([+-]?)\s*{_CURRENCY}\s*([+-]?[\d.].*)|([+-]?)([\d.].*?)\s*{_CURRENCY}")
_DOLLARS = re.compile(r"\W*[$\u00a3]\s*\d+,")  # dollars or pounds, where a comma separates thousands
_FORTRAN = re.compile(r"([+-]?\d*\.\d+)[dD]([+-]\d+)")
_PROTECTED = re.compile(r"'([-\d.,]+)|=\"([-\d.,]+)\"")  # quoted so that a spreadsheet keeps it as text
_PRINTED = re.compile(r"(?:np\.(?:float|int)\d+|tensor|array|Decimal)\('?([^'(),]+)'?\)|\[([^\[\], ]+)\]")  # by Python
_UNIT = re.compile(r"(.*\d)\s*\[?([mun\u00b5]?s|secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|k?g|[ck]?m)\]?")


class AmbiguousMark(InputError):
    """The cells do not show whether a point or a comma is the decimal mark."""


def number(cell: str, decimal: str = ".") -> float | None:
    """The cell's number, NaN if it is empty or a word such as NA, and None if it is text."""
    if "_" in cell:  # Python would read the label 1_2 as twelve
        return None
    if decimal == "." or "." not in cell:
        try:
            return float(cell if decimal == "." else cell.replace(",", "."))
        except ValueError:
            pass
    text = cell.strip() if cell.isascii() else cell.strip().translate(_PLAIN)
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    if len(text) > 400:
        return None
    return number(text, decimal) if text != cell else _formatted(text, decimal)


def _formatted(text: str, decimal: str) -> float | None:
    """A number as a spreadsheet or a report shows it."""
    if _GROUPED[decimal].fullmatch(text):
        return float(re.sub(rf"[^\d+\-{decimal}]", "", text).replace(",", "."))
    if text.endswith("%") and text[:-1].strip()[-1:].isdigit():
        share = number(text[:-1], decimal)
        return None if share is None else share / 100
    if text.startswith("(") and text.endswith(")") and _MONEY.fullmatch(text[1:-1]):  # a debit
        return number(f"-{text[1:-1]}", decimal)
    if match := _MONEY.fullmatch(text) or _PROTECTED.fullmatch(text) or _PRINTED.fullmatch(text):
        return number("".join(match.groups("")), decimal)
    match = _FORTRAN.fullmatch(text)
    return float("e".join(match.groups())) if match else None


def any_number(cell: str) -> float | None:
    """The cell's number with either decimal mark, for use before the file's own is known."""
    value = number(cell)
    return number(cell, ",") if value is None and ("," in cell or "." in cell) else value


def is_number(cell: str) -> bool:
    value = any_number(cell)
    return value is not None and not math.isnan(value)


def numbers(cells: list[str], decimal: str) -> tuple[np.ndarray, list[int]]:
    """The cells' numbers, with NaN for the others, and the positions of those that are text."""
    joined = "\0".join(cells)
    if "_" not in joined and (decimal == "." or "." not in joined):
        with suppress(ValueError):
            plain = cells if decimal == "." else joined.replace(",", ".").split("\0")
            return np.array([cell or "nan" for cell in plain], dtype=float).reshape(len(cells)), []
    values = [number(cell, decimal) for cell in cells]
    return np.array(values, dtype=float), [at for at, value in enumerate(values) if value is None]


def without_unit(cells: list[str]) -> list[str]:
    """The cells without the unit that they all end in, as in `2.5 min`. Cells in mixed units stay as they are."""
    if not cells or not _UNIT.fullmatch(cells[0]):
        return cells
    matches = [_UNIT.fullmatch(cell) for cell in cells]
    if len({match and match[2] for match in matches}) > 1:
        return cells
    return [match[1] for match in matches if match]


def decimal_mark(source: str, rows: Iterable[Sequence[str]], separator: str = "") -> str | None:
    """The decimal mark that these rows show, or None if no number in them has a point or a comma.

    `1,500` and `1.500` can be read either way. Where no other cell settles it, the separator may: commas between
    cells go with decimal points, and semicolons with decimal commas.
    """
    votes = {".": 0, ",": 0}
    doubtful: dict[int, str] = {}
    whole = set()
    for row in rows:
        if max(votes.values()) >= _DECISIVE_VOTES and not min(votes.values()):
            break
        for column, cell in enumerate(row):
            if "." not in cell and "," not in cell:
                if 2 <= len(cell.strip().lstrip("-")) <= 3 and is_number(cell):
                    whole.add(column)
            elif len(marks := [mark for mark in votes if _is_number_with(cell, mark)]) == 1:
                votes[marks[0]] += 1
            elif marks and separator != ";" and _DOLLARS.match(cell):
                votes["."] += 1
            elif marks:
                doubtful.setdefault(column, cell.strip())
    if any(votes.values()):
        return max(votes, key=votes.__getitem__)
    return _usual_mark(source, doubtful, whole, separator) if doubtful else None


def doubtful_cell(rows: Iterable[Sequence[str]]) -> str | None:
    """A cell such as `1.500`, if all numbers with a point or a comma in these rows could be read either way."""
    marked = [cell for row in rows for cell in row[:20] if ("." in cell or "," in cell) and is_number(cell)]
    is_doubtful = marked and all(_is_number_with(cell, ".") and _is_number_with(cell, ",") for cell in marked)
    return marked[0].strip() if is_doubtful and not marked[0].lstrip("-( ").startswith(("$", "\u00a3")) else None


def _is_number_with(cell: str, mark: str) -> bool:
    value = number(cell, mark)
    return value is not None and not math.isnan(value)


def _usual_mark(source: str, doubtful: dict[int, str], whole: set[int], separator: str) -> str:
    usual = "," if separator == ";" else "."
    for column, cell in doubtful.items():
        if usual not in cell or column in whole or _DOLLARS.match(cell):  # with three decimals, 800 would be 800.000
            raise AmbiguousMark.of("decimal_mark_ambiguous", source=source, column=column + 1, cell=cell)
    return usual
