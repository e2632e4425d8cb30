"""Dividing the rows of a long table into ordered replications, without pooling what is not alike."""

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.io.dataset import Options, counted, listed, one_line
from gpuwarm.io.names import families, means
from gpuwarm.io.ordering import divide, restarts, sort_key
from gpuwarm.io.roles import Roles, grouped
from gpuwarm.io.table import Table

Runs = list[tuple[str, np.ndarray]]  # each replication's label, and its rows in order


def find_runs(
    table: Table, roles: Roles, options: Options, rows: np.ndarray, warnings: list[str]
) -> tuple[list[tuple[tuple[str, ...], Runs]], str]:
    """Each group's runs, and the name of the layout. Columns that prove to be keys join `roles`."""
    ends = _arena_ends(table, roles)
    if ends is not None:
        table.parts, rows = np.cumsum(ends), rows[~ends]
        table.part_names = [str(number + 1) for number in range(ends.sum() + 1)]
    if roles.replication is not None:
        keys = table.numbers[roles.replication]
        if roles.replication in table.bad:
            table.values(roles.replication)
        if np.isnan(keys[rows]).any():
            row = rows[np.isnan(keys[rows]).argmax()]
            raise table.refuse(roles.replication, row, "the row names no replication", "fill it in")
    if roles.time is not None and (timeless := np.isnan(table.values(roles.time)[rows])).any():
        place = table.locate(roles.time, rows[timeless.argmax()])
        if timeless.all():
            raise InputError(f"{place}: the column is empty; give --time another")
        warnings.append(f"left out {counted(int(timeless.sum()), 'row')} with no time (the first is at {place})")
        rows = rows[~timeless]

    def divided() -> list[tuple[tuple[str, ...], Runs]]:
        return [(group, _split(table, roles, options, own)) for group, own in grouped(table, roles, rows)]

    groups = divided()
    while _find_hidden_key(table, roles, options, groups[0][1]):
        groups = divided()
    _drop_settings(table, roles, [run for _, runs in groups for run in runs], warnings)
    index = None if roles.index is None else sort_key(table, roles.index)
    keys_in_order = [k for k in (index, None if roles.time is None else table.numbers[roles.time]) if k is not None]
    groups = [(group, [(label, _sorted(own, keys_in_order)) for label, own in runs]) for group, runs in groups]
    for column in roles.others:
        is_kind = column in table.labels or means(table.names[column], "label")
        kinds = np.unique(table.numbers[column][groups[0][1][0][1]]) if is_kind else ()
        if 1 < len(kinds) <= 20 and not table.names[column].lower().endswith(("id", "destination")):
            shown = listed([table.label(column, kind) for kind in kinds], 4)
            warnings.append(f"rows of every {table.name(column)} ({one_line(shown)}) were taken together")
    if ends is not None:
        return groups, "Arena export, replications stacked"
    if roles.replication is None and table.parts is not None:
        return groups, "a table per replication"
    if roles.replication is None:
        is_stacked = any(len(runs) > 1 for _, runs in groups)
        for name in (table.name(at) for at in roles.groups if not is_stacked and len(groups) > 1):
            if name.lower().startswith(("experiment", "scenario", "config")):
                warnings.append(f"each {name} was judged alone; if they are replications, give --replication {name}")
        return (groups, "replications stacked, each from its own start" if is_stacked else "a column per measure")
    return groups, "long table"


def _arena_ends(table: Table, roles: Roles) -> np.ndarray | None:
    """The rows at which a time of -1 ends a replication, if this is such a table."""
    if len(table.names) != 2 or roles.replication is not None or table.parts is not None:
        return None
    column = 0 if roles.time is None else roles.time
    times = table.numbers[column]
    ends = times < 0
    steps = np.diff(times)[~ends[1:] & ~ends[:-1]]
    if ends[0] or not ends.any() or not np.isin(times[ends], (-1, -2)).all() or not (steps >= 0).all():
        return None
    roles.time, roles.index = column, None
    roles.others = [1 - column]
    return ends


def _split(table: Table, roles: Roles, options: Options, rows: np.ndarray) -> Runs:
    if table.parts is None and roles.replication is not None:
        return divide(table, rows, roles.replication)
    if table.parts is not None:
        pieces = np.split(rows, np.flatnonzero(np.diff(table.parts[rows])) + 1)
        runs = [(table.part_names[table.parts[piece[0]]], piece) for piece in pieces]
        if roles.replication is None:
            return runs
        return [run for _, piece in runs for run in divide(table, piece, roles.replication)]
    if roles.axis is None or options.layout == "single":
        return [("1", rows)]
    axis = sort_key(table, roles.axis)
    pieces = np.split(rows, restarts(axis[rows]))
    if roles.counter is not None:  # it marks the joints exactly, even where rows are out of order
        frames = np.searchsorted(restarts(table.numbers[roles.counter]), rows, side="right")
        joined = np.split(rows, np.flatnonzero(np.diff(frames)) + 1)
        if max(axis[own].min() for own in joined) < min(np.median(axis[own]) for own in joined) and joined[1:]:
            pieces = joined
    return [(str(number), piece) for number, piece in enumerate(pieces, 1)]


def _find_hidden_key(table: Table, roles: Roles, options: Options, runs: Runs) -> bool:
    """Look for a column that tells scenarios or replications apart under a name that doesn't say so."""
    rows = runs[0][1]
    axis = None if roles.axis is None else sort_key(table, roles.axis)[rows]
    times_seen = np.ones(1) if axis is None else np.unique(axis, return_counts=True)[1]
    copies = times_seen.mean()
    again = np.flatnonzero(np.diff(rows) > 1) + 1 if axis is None else restarts(axis)
    is_alone = roles.replication is None and table.parts is None and options.layout != "single"
    for column in roles.others[:50]:
        values = table.numbers[column][rows]
        changes = np.flatnonzero(values[1:] != values[:-1]) + 1
        if np.isnan(values).any():
            continue
        if not len(changes):
            if _divides_runs(table, column, runs, is_alone):
                return _take(roles, column, as_replication=False)
            continue
        is_key = 5 * len(again) <= len(rows) and np.array_equal(changes, again)
        if not is_key and axis is not None and copies > 1.4 and len(np.unique(values)) <= 1.5 * copies:
            is_key = np.unique([axis, values], axis=1).shape[1] == len(rows)
        if is_key and roles.index is None and means(table.names[column], "time"):
            roles.index = roles.take(column)  # the hour within a day
            return False
        if is_key:
            is_numbered = len(families(table.labels[column])) == 1 if column in table.labels else True
            return _take(roles, column, as_replication=is_alone and is_numbered and (values % 1 == 0).all())
        is_blocks = 5 * len(changes) < len(rows) and values[0] in (0, 1) and (np.diff(values)[changes - 1] == 1).all()
        if (
            is_alone
            and (axis is None or (roles.time is None and not len(again)))
            and is_blocks
            and column not in table.labels
            and len(roles.others + list(roles.chosen)) > 1
        ):
            raise InputError(
                f"{table.source}: {table.name(column)} may number the replications; if so give "
                f"--replication {column + 1}, and if not --layout single"
            )
    if roles.axis is not None and len(again) and copies > 1.4 and options.layout != "single":
        remedy = "give each replication its own number, and each scenario its own file or a column called scenario"
        raise table.refuse(roles.axis, rows[again[0]], f"replication {runs[0][0]} starts again", remedy)
    if is_alone and len(runs) > max(len(rows), 5) and not means(table.names[roles.axis or 0], "time", "index"):
        raise InputError(f"{table.source}: cannot tell replications from times; give --replication and --time")
    if is_alone and copies > 1.9 and not roles.entities and np.ptp(times_seen) == 0:
        raise InputError(
            f"{table.source} has {copies:g} rows for each {table.name(roles.axis or 0)}; give "
            "--replication for the column that tells them apart, or --layout single for one run"
        )
    return False


def _take(roles: Roles, column: int, *, as_replication: bool) -> bool:
    roles.take(column)
    if as_replication:
        roles.replication = column
    else:
        roles.groups.append(column)
    return True


def _is_setting(table: Table, column: int, runs: Runs) -> bool:
    return all(np.ptp(np.nan_to_num(table.numbers[column][rows], posinf=0, neginf=0)) == 0 for _, rows in runs)


def _divides_runs(table: Table, column: int, runs: Runs, is_stacked: bool) -> bool:
    """Whether a column is a parameter, with the same number of runs at each of its values."""
    counts = np.unique(table.numbers[column][[rows[0] for _, rows in runs]], return_counts=True)[1]
    is_named = is_stacked and column in table.labels and len(families(table.labels[column])) > 1
    is_balanced = counts.min() > 1 and (np.ptp(counts) == 0 or column in table.labels)
    return len(counts) > 1 and (is_named or is_balanced) and len(runs[0][1]) > 2 and _is_setting(table, column, runs)


def _drop_settings(table: Table, roles: Roles, runs: Runs, warnings: list[str]) -> None:
    """Columns that differ only from run to run, such as seeds and totals, are no measures."""
    firsts = [rows[0] for _, rows in runs]
    settings = [
        at for at in roles.others if len(np.unique(table.numbers[at][firsts])) > 1 and _is_setting(table, at, runs)
    ]
    if settings and (roles.chosen or any(at not in (*settings, *table.labels) for at in roles.others)):
        roles.others = [at for at in roles.others if at not in settings]
        shared = [at for at in settings if 2 * len(np.unique(table.numbers[at][firsts])) <= len(runs)]
        if shared := [at for at in shared if at not in table.bad]:
            warnings.append(
                f"{listed([table.name(at) for at in shared])} differs between runs; if that marks scenarios, "
                "call the column scenario to keep them apart"
            )


def _sorted(rows: np.ndarray, keys: list[np.ndarray]) -> np.ndarray:
    """Rows in order of the last key, with ties in order of the one before."""
    if not keys or (np.diff(keys[-1][rows]) > 0).all():
        return rows
    return rows[np.lexsort([values[rows] for values in keys])]
