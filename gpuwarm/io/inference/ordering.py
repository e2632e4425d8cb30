"""Sorting and grouping rows by their labels."""

import numpy as np

from gpuwarm.io.inference.evidence import changes
from gpuwarm.io.names import natural
from gpuwarm.io.tables.table import Table, look_up


def sort_key(table: Table, column: int) -> np.ndarray:
    """A column's values or, for text, each label's rank in natural order (run2 before run10), ignoring case."""
    if column not in table.labels:
        return table.numbers[column]
    keys = [natural(label.rstrip(".")) for label in table.labels[column]]
    ranks = {label: rank for rank, label in enumerate(sorted(set(keys)))}
    return look_up([ranks[label] for label in keys], table.numbers[column])


def divide(table: Table, rows: np.ndarray, column: int) -> list[tuple[str, np.ndarray]]:
    """These rows grouped by their label in a column. Labels come in natural order, and rows keep their order."""
    values = sort_key(table, column)[selector(rows)]
    if not (values[1:] >= values[:-1]).all():
        values = np.where(np.isnan(values), np.inf, values)
        if np.array_equal(small := values.astype(np.int16), values):
            values = small  # NumPy sorts these in linear time
        order = np.argsort(values, kind="stable")
        rows, values = rows[order], values[order]
    return [(table.label(column, table.numbers[column][part[0]]), part) for part in np.split(rows, changes(values))]


def selector(rows: np.ndarray) -> slice | np.ndarray:
    """The rows as a slice if they are consecutive, so that indexing with them makes no copy."""
    if len(rows) and rows[-1] - rows[0] == len(rows) - 1 and (rows[1:] > rows[:-1]).all():
        return slice(int(rows[0]), int(rows[-1]) + 1)
    return rows


def in_order(rows: np.ndarray, keys: list[np.ndarray]) -> np.ndarray:
    """Rows sorted by the last key, with ties broken by the key before it, as in `np.lexsort`."""
    if not keys or ((last := keys[-1][selector(rows)])[1:] > last[:-1]).all():
        return rows
    order = np.argsort(last)  # much faster than a stable sort, which only ties need
    if (np.diff(last[order]) > 0).all():
        return rows[order]
    return rows[np.lexsort([values[rows] for values in keys])]


def combined(*columns: np.ndarray) -> np.ndarray:
    """Each row's code from 0 up, with one code for each distinct combination of these columns' values."""
    codes = np.zeros(len(columns[0]), int)
    for values in columns:
        ranks = _ranks(values)
        codes = _ranks(codes * (ranks.max(initial=0) + 1) + ranks) if codes.any() else ranks
    return codes


def combined_labels(table: Table, columns: list[int], codes: np.ndarray) -> list[str]:
    """For each code from `combined`, these columns' labels in the first row that has it."""
    rows = np.unique(codes, return_index=True)[1]
    return [" ".join(table.label(at, table.numbers[at, row]) for at in columns) for row in rows]


def _ranks(values: np.ndarray) -> np.ndarray:
    """Each value's rank among the distinct values. Small whole numbers need no sorting."""
    if len(values) and 0 <= values.min() <= values.max() <= 4 * len(values):
        whole = values.astype(int)
        if np.array_equal(whole, values):
            return (np.cumsum(np.bincount(whole) > 0) - 1)[whole]
    return np.unique(values, return_inverse=True)[1]


def occurrences(codes: np.ndarray) -> np.ndarray:
    """For each row, how many rows above it have the same code."""
    order = np.argsort(codes, kind="stable")
    found = np.empty(len(codes), int)
    found[order] = np.arange(len(codes)) - np.searchsorted(codes[order], codes[order])
    return found
