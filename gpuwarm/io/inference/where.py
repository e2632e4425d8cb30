"""Choosing rows with --where. The other rows stay in the table, since they show how long each run lasted."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message, Option
from gpuwarm.core.wording import listed
from gpuwarm.io.dataset import TooFewRows
from gpuwarm.io.names import fold
from gpuwarm.io.tables import cells
from gpuwarm.io.tables.table import Table


def apply_conditions(table: Table, where: Sequence[tuple[str, str]]) -> list[np.ndarray]:
    """For each column that has a condition, whether each row has one of the values given for it."""
    wanted = defaultdict(list)
    for name, text in where:
        wanted[table.require(Option("where"), name)].append(text)
    masks = [_matching(table, column, texts) for column, texts in wanted.items()]
    for name, text in table.stated.where:
        if (column := table.find(name)) is not None and column not in wanted:
            masks.append(_matching(table, column, [text]))
            _warn_of_dropped_rows(table, column, masks[-1])
    if masks and not np.logical_and.reduce(masks).any():
        raise InputError.of("where_conditions_conflict", source=table.source)
    return masks if where or not all(mask.all() for mask in masks) else []


def _matching(table: Table, column: int, texts: list[str]) -> np.ndarray:
    table.as_text(column)
    values = table.numbers[column]
    found = np.zeros(table.rows, bool)
    for text in texts:
        if column in table.labels:
            codes = [at for at, label in enumerate(table.labels[column]) if fold(label) == fold(text)]
            matches = np.isin(values, codes)
        else:
            number = cells.any_number(text)
            matches = np.isclose(values, np.nan if number is None else number, rtol=1e-12, atol=0)
        found |= matches if text else np.isnan(values)
    if not found.any():
        name, known = table.name(column), _listed_values(table, column, ~found)
        raise TooFewRows.of("where_matches_nothing", source=table.source, name=name, wanted=texts, values=known)
    return found


def _listed_values(table: Table, column: int, rows: np.ndarray) -> str:
    return listed([table.label(column, value) for value in np.unique(table.numbers[column][rows])[:1000]], 12)


def _warn_of_dropped_rows(table: Table, column: int, kept: np.ndarray) -> None:
    if not kept.all():
        name, example = table.name(column), table.label(column, table.numbers[column, kept.argmin()])
        count, values = (~kept).sum(), _listed_values(table, column, ~kept)
        table.warnings.append(Message("other_records_left_out", count=count, name=name, values=values, example=example))


def blank_other_rows(table: Table, kept: np.ndarray, columns: Sequence[int], decimal: str | None) -> None:
    """Blank these columns outside the kept rows, so that the other rows' cells cannot affect the reading."""
    for column in columns:
        table.numbers[column, ~kept] = np.nan
        if faults := {row: text for row, text in table.faults.pop(column, {}).items() if kept[row]}:
            table.faults[column] = faults
        if table.labels.get(column):
            table.set_texts(column, table.numbers[column], table.labels[column])
            table.type_texts(column, decimal)
