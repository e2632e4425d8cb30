"""Dividing the rows of a long table into ordered replications."""

from dataclasses import dataclass

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.io.dataset import Tag
from gpuwarm.io.inference.evidence import SAMPLE, changes, restarts
from gpuwarm.io.inference.ordering import divide, in_order, sort_key
from gpuwarm.io.inference.roles import Roles, grouped
from gpuwarm.io.tables.table import Table


@dataclass
class Run:
    label: str
    rows: np.ndarray
    """The rows that --where keeps. `all_rows` also has the others, which show how long the run lasted."""
    all_rows: np.ndarray


Groups = list[tuple[tuple[Tag, ...], list[Run]]]
"""The runs of each scenario, resource or node."""


def all_runs(groups: Groups) -> list[Run]:
    return [run for _, runs in groups for run in runs]


def usable_rows(table: Table, roles: Roles) -> np.ndarray:
    """The rows that have a time, reversed if the newest is first. A row that names no replication is refused."""
    rows = np.arange(table.rows)
    if roles.time is not None and table.blocks is None and _is_newest_first(table.numbers[roles.time]):
        rows = rows[::-1]
    if roles.time is not None and (timeless := np.isnan(table.values(roles.time))).any():
        if timeless.all():
            raise table.refuse(roles.time, 0, Message("time_column_empty"))
        place = table.locate(roles.time, int(timeless.argmax()))
        table.warnings.append(Message("rows_without_time", count=timeless.sum(), place=place))
        rows = rows[~timeless[rows]]
    if roles.replication is not None:
        if roles.replication in table.faults:
            table.values(roles.replication)
        if (nameless := np.isnan(table.numbers[roles.replication])).any() and nameless[rows].any():
            raise table.refuse(roles.replication, rows[nameless[rows].argmax()], Message("row_has_no_replication"))
    return rows


def _is_newest_first(times: np.ndarray) -> bool:
    steps = np.diff(times[:SAMPLE])
    return bool((steps < 0).sum() > 10 * max(1, (steps > 0).sum()))


def divided(table: Table, roles: Roles, options: FileOptions, rows: np.ndarray) -> Groups:
    """Each group's runs, with their rows in the table's order."""
    groups = [
        (tags, [Run(label, part, part) for label, part in _split(table, roles, options, group_rows)])
        for tags, group_rows in grouped(table, roles, rows)
    ]
    if roles.kept is None:
        return groups
    runs = all_runs(groups)
    for meets in [meets for meets in roles.conditions if _selects_runs(table, roles, runs, meets)]:
        for run in runs:
            run.all_rows = run.all_rows[meets[run.all_rows]]
    for run in runs:  # a run that the other conditions leave without rows still counts as a run
        run.rows = run.rows[roles.kept[run.rows]]
    groups = [(tags, group) for tags, group in groups if any(len(run.rows) for run in group)]
    if not groups:
        raise InputError.of("where_rows_have_no_time", source=table.source)
    return [(tags, [run for run in group if len(run.all_rows)]) for tags, group in groups]


def sort_rows(table: Table, roles: Roles, groups: Groups, times: np.ndarray | None) -> None:
    keys = [] if roles.order is None else [sort_key(table, roles.order)]
    for run in all_runs(groups):
        run.rows = in_order(run.rows, keys if times is None else [*keys, times])


def _selects_runs(table: Table, roles: Roles, runs: list[Run], meets: np.ndarray) -> bool:
    """Whether a condition selects whole runs, or whole scenarios that are stacked under each run's number."""
    if all(meets[run.rows].all() or not meets[run.rows].any() for run in runs):
        return True
    if roles.axis is None:
        return False
    axis = sort_key(table, roles.axis)
    return all(
        meets[run.rows].any() and np.isin(changes(meets[run.rows]), restarts(axis[run.rows])).all() for run in runs
    )


def _split(table: Table, roles: Roles, options: FileOptions, rows: np.ndarray) -> list[tuple[str, np.ndarray]]:
    if table.blocks is None:
        if roles.replication is not None:
            return divide(table, rows, roles.replication)
        boundaries = rows[:0] if options.layout == "single" else _run_boundaries(table, roles, rows)
        return [(str(number), piece) for number, piece in enumerate(np.split(rows, boundaries), 1)]
    pieces = np.split(rows, changes(table.blocks.numbers[rows]))
    if roles.replication is None:
        return [(table.blocks.names[table.blocks.numbers[piece[0]]], piece) for piece in pieces]
    return [run for piece in pieces for run in divide(table, piece, roles.replication)]


def _run_boundaries(table: Table, roles: Roles, rows: np.ndarray) -> np.ndarray:
    """The positions among these rows at which one stacked replication ends and the next begins."""
    if roles.axis is None:
        return np.arange(0)
    axis = sort_key(table, roles.axis)[rows]
    if roles.counter is not None:  # the pandas index marks them exactly, even where rows are out of order
        boundaries = changes(np.searchsorted(restarts(table.numbers[roles.counter]), rows, side="right"))
        pieces = np.split(axis, boundaries)
        if len(boundaries) and max(piece.min() for piece in pieces) < min(np.median(piece) for piece in pieces):
            return boundaries
    within = roles.member if roles.event is None else roles.event
    if within is None:
        return restarts(axis)
    # Rows may be sorted by user or by event, so look for restarts only in the rows of the first user or event.
    like_first = np.flatnonzero(table.numbers[within][rows] == table.numbers[within][rows[0]])
    return like_first[restarts(axis[like_first])]
