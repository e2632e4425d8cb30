"""Columns of numbers such as 1.500, which may have three decimals or a thousands separator."""

import re
from collections.abc import Callable, Iterable

import numpy as np

from gpuwarm.core.messages import Message
from gpuwarm.io.tables import cells
from gpuwarm.io.tables.heading import Heading
from gpuwarm.io.tables.table import Table

_MAX_CELLS = 2000  # looked up in the text, over all columns
_MIN_CELLS = 10  # allowed for each column, however many columns there are
_MIN_WHOLE = 10  # a smaller whole number is no evidence, since a run may open with a bare 0 or 1


def three_decimals(heading: Heading) -> list[Message]:
    """A warning if 1.500 was read as 1.5 only because that decimal mark is usual with the file's separator."""
    cell = cells.doubtful_cell(heading.sample)
    if cell is None or heading.decimal not in cell:
        return []
    other = "comma" if heading.decimal == "." else "point"
    return [Message("three_decimals_assumed", source=heading.source, cell=cell, other=other)]


def check_thousands(table: Table, sample: list[list[str]], decimal: str, cell: Callable[[int, int], str]) -> None:
    """Refuse a column that has 987 anywhere among numbers like 2.102, since three decimals would give 987.000.

    `cell` gives the text at a column and a row. The parsed values show which few cells are worth a look.
    """
    grouped = re.compile(rf"[^\d.,]*[1-9]\d{{0,2}}[{decimal}]\d{{3}}[^\d.,]*")

    def may_be_thousands(texts: Iterable[str]) -> bool:
        return all(grouped.fullmatch(text) for text in texts if decimal in text)

    columns = [
        at
        for at in range(min(len(table.names), max(map(len, sample), default=0)))
        if at not in table.labels and may_be_thousands(row[at] for row in sample if at < len(row))
    ]
    most = max(_MIN_CELLS, _MAX_CELLS // max(1, len(columns)))
    for column in columns:
        if not any(decimal in row[column] for row in sample if column < len(row)):
            continue
        sizes = np.abs(table.numbers[column])
        if (sizes >= 1000).any() or ((sizes > 0) & (sizes < 1)).any():
            continue
        is_whole = sizes == np.floor(sizes)
        wholes = np.flatnonzero(is_whole & (sizes >= _MIN_WHOLE))
        largest = wholes[np.argsort(-sizes[wholes], kind="stable")[:most]].tolist()
        bare = next((row for row in largest if decimal not in cell(column, row)), None)
        if bare is None:
            continue
        # A program that rounds to three places and drops the last zeros writes 987 too, but also 1.5.
        short = np.flatnonzero(np.isclose(100 * sizes, np.round(100 * sizes), rtol=0, atol=1e-6) & ~is_whole)
        if may_be_thousands(cell(column, row) for row in short[:most].tolist()):
            example = next(row[column] for row in sample if column < len(row) and decimal in row[column])
            message = Message(
                "thousands_separator_suspected", whole=cell(column, bare).strip(), example=example.strip()
            )
            raise table.refuse(column, bare, message)
