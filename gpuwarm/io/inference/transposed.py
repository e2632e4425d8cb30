"""Tables with a row for each replication."""

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.io.diagnostics import time_axis
from gpuwarm.io.inference.evidence import rises
from gpuwarm.io.inference.ordering import combined
from gpuwarm.io.inference.roles import Roles
from gpuwarm.io.inference.wide import Sets, is_summary
from gpuwarm.io.names import families, means
from gpuwarm.io.tables import cells
from gpuwarm.io.tables.table import Table


def is_transposed(table: Table, roles: Roles, sets: Sets) -> bool:
    stem, columns = max(sets.items(), key=lambda item: len(item[1]), default=("run", []))
    if roles.replication is not None:
        return _has_a_row_for_each_run(table, roles, roles.replication, len(columns))
    if means(stem, "run stem") or roles.time is not None:
        return False
    if means(stem, "observation stem"):  # but a few long columns time_1, time_2 are replications of a duration
        return len(columns) >= 20 or table.rows < 5 * len(columns)
    if not means(stem, "plain stem"):
        return False
    if 0 in table.labels and any(means(word, "run stem") for word in families(table.labels[0])):
        return True
    return _time_runs_across(table, columns)


def _has_a_row_for_each_run(table: Table, roles: Roles, replication: int, observations: int) -> bool:
    keys = table.numbers[[replication, *roles.groups], :1000]
    if table.rows > 10**5 or combined(*keys).max() + 1 < keys.shape[1]:
        return False
    if combined(*table.numbers[[replication, *roles.groups]]).max() + 1 < table.rows:
        return False
    if observations < 3 and table.rows > 1:
        raise InputError.of("one_row_per_replication", source=table.source, name=table.name(replication))
    return observations >= 3


def _time_runs_across(table: Table, columns: list[int]) -> bool:
    """Whether time runs along the rows: the direction in which neighbours are correlated, or else the longer one."""
    axis = time_axis(table.numbers[columns[:300], :300])
    is_across = len(columns) > table.rows if axis is None else axis == 0
    if axis is None and max(len(columns), table.rows) < 5 * min(len(columns), table.rows):
        other = "wide" if is_across else "transposed"
        table.warnings.append(Message("longer_side_taken_for_time", source=table.source, layout=other))
    return is_across


def transpose(table: Table, roles: Roles) -> Table:
    """The transposed table, whose columns are named by the original rows' labels."""
    keys = [at for at in (*roles.groups, roles.replication) if at is not None]
    keys += [at for at in table.labels if at not in keys and at < 3]
    columns = [at for at in roles.others if at not in keys and not is_summary(table, at)]
    settings = _parameter_columns(table, columns)
    keys, columns = settings + keys, columns[len(settings) :]
    if not columns:
        raise InputError.of("no_observation_columns", source=table.source)
    for column in {*table.faults, *table.labels}.intersection(columns):
        table.values(column)
    rows = np.arange(table.rows) if roles.kept is None else np.flatnonzero(roles.kept)

    def word(column: int, row: int) -> str:
        prefix = "" if column in table.labels else "run " if column == roles.replication else f"{table.name(column)} "
        return prefix + table.label(column, table.numbers[column, row])

    names = [" ".join(word(at, row) for at in keys) or f"run {row + 1}" for row in rows.tolist()]
    numbers = table.numbers.T[:, columns] if roles.kept is None else table.numbers.T[np.ix_(rows, np.array(columns))]
    heads = np.array([cells.any_number(table.names[at]) for at in columns], dtype=float)
    if rises(heads) and not (np.diff(heads) == 1).all():
        names, numbers = [*names, "time"], np.vstack([numbers, heads])

    def locate(column: int, row: int) -> str:
        return table.locate(columns[row], rows[min(column, len(rows) - 1)])

    return Table(table.source, names, numbers, locate, warnings=table.warnings)


def _parameter_columns(table: Table, columns: list[int]) -> list[int]:
    """Leading columns of parameters, such as `rho`, which have no digit in their names, unlike the observations."""
    leading = [at for at in columns[:10] if table.names[at] and not any(map(str.isdigit, table.names[at]))]
    is_beside_numbers = len(columns) > 10 and any(map(str.isdigit, table.names[columns[10]]))
    return leading if is_beside_numbers and leading == columns[: len(leading)] else []
