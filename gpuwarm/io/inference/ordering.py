"""The order of rows: what behaves like a clock, and how labels sort."""

import numpy as np

from gpuwarm.io.names import natural
from gpuwarm.io.table import Table, look_up


def restarts(values: np.ndarray) -> np.ndarray:
    """The rows at which a clock goes back to its start, as it does where replications are stacked."""
    drops = np.flatnonzero(values[1:] < values[:-1]) + 1
    if not len(drops) or len(drops) > 0.4 * len(values):
        return drops[:0]
    low, span = np.nanmin(values), np.nanmax(values) - np.nanmin(values)
    back = drops[values[drops] - low <= 0.25 * (values[drops - 1] - low)]
    if len(back) < len(drops):
        back = back[values[back - 1] - values[back] > 0.25 * span]
    is_stacked = values[0] - low <= 0.25 * span and (np.diff([0, *back]) >= 3).all()
    return back if is_stacked else drops[:0]


def rises(values: np.ndarray) -> bool:
    """Whether values behave like a clock: they mostly rise, and fall only to start again."""
    steps = np.delete(np.diff(values), restarts(values) - 1)
    if len(steps) < 2 or len(steps) < 0.75 * (len(values) - 1) or not (steps >= 0).all():
        return False
    return is_even(steps) or (len(steps) >= 8 and (steps > 0).mean() > 0.8)


def is_even(steps: np.ndarray) -> bool:
    """Whether nearly all steps are of one size, allowing for rounding."""
    usual = np.median(steps) if len(steps) else 0
    return bool(usual > 0 and (np.abs(steps - usual) <= 0.02 * usual).mean() >= 0.95)


def sort_key(table: Table, column: int) -> np.ndarray:
    """A column's values, or for text each label's place in natural order, whatever its letter case."""
    if column not in table.labels:
        return table.numbers[column]
    keys = [natural(label.rstrip(".")) for label in table.labels[column]]
    places = {label: place for place, label in enumerate(sorted(set(keys)))}
    return look_up([places[label] for label in keys], table.numbers[column])


def divide(table: Table, rows: np.ndarray, column: int) -> list[tuple[str, np.ndarray]]:
    """These rows by their label in a column: labels in natural order, and rows in the order they had."""
    values = sort_key(table, column)[rows]
    values[np.isnan(values)] = np.inf
    if not (values[1:] >= values[:-1]).all():
        if np.array_equal(small := values.astype(np.int16), values):
            values = small  # NumPy sorts these in linear time
        order = np.argsort(values, kind="stable")
        rows, values = rows[order], values[order]
    parts = np.split(rows, np.flatnonzero(values[1:] != values[:-1]) + 1)
    return [(table.label(column, table.numbers[column][part[0]]), part) for part in parts]


def clock(table: Table, column: int) -> np.ndarray:
    """A time column's values, with dates as seconds from the earliest."""
    values = table.values(column)
    return values - np.nanmin(values) if column in table.dated else values
