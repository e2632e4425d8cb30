"""Telling a table's layout, and reading those with a column or a row for each replication."""

import re
from dataclasses import replace

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.io import cells
from gpuwarm.io.dataset import Options, Reading, Stream, listed
from gpuwarm.io.diagnostics import time_axis
from gpuwarm.io.long import read_long
from gpuwarm.io.names import families, means
from gpuwarm.io.ordering import clock, restarts, rises
from gpuwarm.io.roles import Roles, assign, describe, grouped
from gpuwarm.io.table import Table

_FEW_MEASURES = 20  # more unnamed columns than this, in each of several files, are not a measure each


def read_table(table: Table, options: Options) -> Reading:
    """The streams in a table of any layout."""
    for column, labels in table.labels.items():
        if labels and labels[0].startswith(("[", "c(")) and len(labels[0].split()) > max(table.rows, 20):
            raise table.refuse(column, 0, "the cell holds a list", "give each value a row, as pandas' explode does")
    if options.layout == "transposed":
        reading = _read_transposed(table, options)
    elif not (options.layout or options.time or options.replication) and _is_paired(table):
        reading = _read_pairs(table)
    else:
        reading = _read_by_roles(table, options)
    reading.warnings[:0] = table.warnings
    reading.columns = [table.name(at) for at in range(len(table.names))]
    return reading


def holds_one_run(table: Table, options: Options) -> bool:
    """Whether a table that is one of several is a single replication, with a column per measure."""
    if options.layout:
        return options.layout == "single" or (options.layout == "long" and not _has_runs(table, options))
    stems = families(table.names)
    is_plain = all(means(stem, "plain stem", "time") for stem in stems)
    is_wide = any(means(s, "run stem") and re.search(r"\d", table.names[own[0]]) for s, own in stems.items())
    return not (is_wide or (is_plain and len(table.names) > _FEW_MEASURES) or _has_runs(table, options))


def _has_runs(table: Table, options: Options) -> bool:
    roles = assign(table, options)
    if roles.replication is None:
        return roles.time is not None and len(restarts(table.numbers[roles.time])) > 0
    return len(np.unique(table.numbers[roles.replication])) > 1


def _read_by_roles(table: Table, options: Options) -> Reading:
    roles = assign(table, options)
    if options.layout in ("long", "single") or (table.parts is not None and options.layout != "wide"):
        return read_long(table, roles, options)
    numeric = [at for at in roles.others if at not in table.labels]
    named = [at for at in (*roles.others, *roles.chosen) if at in roles.chosen or not _is_summary(table, at)]
    named = sorted(named) or numeric
    sets = {stem: [named[at] for at in own] for stem, own in families([table.names[at] for at in named]).items()}
    if options.layout == "wide":
        columns = list(roles.chosen) or [at for at in named if at in numeric]
        return _read_wide(table, roles, {"": columns})
    sets = {
        stem: own
        for stem, own in sets.items()
        if (len(own) > 1 or (means(stem, "run stem") and re.search(r"\d", table.names[own[0]])))
        and not set(own) <= set(table.labels)
    }
    if "" in sets:  # unnamed text columns are labels, not replications gone wrong
        sets[""] = [at for at in sets[""] if at not in table.labels or table.names[at]]
    if not options.time and _is_transposed(table, roles, sets):
        return _read_transposed(table, options)
    is_stacked = roles.axis is not None and not roles.groups and len(restarts(table.numbers[roles.axis]))
    members = sum(map(len, sets.values()))
    is_sure = any(means(stem, "run stem") for stem in sets)
    if roles.replication is not None or not (is_sure or (2 * members > len(numeric) + 1 and not is_stacked)):
        return read_long(table, roles, options)
    if roles.chosen:
        sets = {stem: kept for stem, own in sets.items() if (kept := [at for at in own if at in roles.chosen])}
        if sum(map(len, sets.values())) < len(roles.chosen) or (not is_sure and len(roles.chosen) == 1):
            return read_long(table, roles, options)
    if not is_sure and _are_unlike(table, sets):
        reading = read_long(table, roles, options)
        reading.warnings.append(
            "each column was read as a measure of one run; if they are replications, give --layout wide"
        )
        return reading
    reading = _read_wide(table, roles, sets)
    if not is_sure:
        reading.details.append("if the columns are not replications, give --layout single or transposed")
    return reading


def _is_summary(table: Table, column: int) -> bool:
    name = table.names[column]
    return not re.search(r"(^|[a-z][_ ]?)\d+$", name) and means(name, "summary")


def _is_transposed(table: Table, roles: Roles, sets: dict[str, list[int]]) -> bool:
    stem, columns = max(sets.items(), key=lambda item: len(item[1]), default=("run", []))
    if roles.replication is not None:
        keys = table.numbers[[roles.replication, *roles.groups]]
        if table.rows > 10**5 or np.unique(keys, axis=1).shape[1] < table.rows:
            return False
        if len(columns) < 3 and table.rows > 1:
            raise InputError(
                f"{table.source} has one row for each {table.name(roles.replication)}, so it shows no course "
                "over time; record observations during each run, or give --layout single for one run"
            )
        return len(columns) >= 3
    if means(stem, "run stem") or roles.time is not None:
        return False
    if means(stem, "observation stem"):  # but a few columns time_1, time_2 of many rows are runs of a time
        return len(columns) >= 20 or table.rows < 5 * len(columns)
    if not means(stem, "plain stem"):
        return False
    if 0 in table.labels and any(means(word, "run stem") for word in families(table.labels[0])):
        return True
    axis = time_axis(table.numbers[columns[:300], :300])
    is_across = len(columns) > table.rows if axis is None else axis == 0
    if axis is None and max(len(columns), table.rows) < 5 * min(len(columns), table.rows):
        table.warnings.append(
            f"{table.source} does not show whether its replications are rows or columns, so the longer side "
            f"was taken for time; if that is wrong, give --layout {'wide' if is_across else 'transposed'}"
        )
    return is_across


def _are_unlike(table: Table, sets: dict[str, list[int]]) -> bool:
    """Whether a few columns have so little in common that they can hardly be replications of one measure."""
    columns = next(iter(sets.values()))
    if len(sets) > 1 or len(columns) > 8 or table.rows < 20:
        return False
    if len(columns) <= 4 and means(next(iter(sets)), "level", "group"):  # queue1 and queue2
        return True
    if len({bool((np.diff(table.numbers[at]) >= 0).all()) for at in columns if np.ptp(table.numbers[at])}) > 1:
        return True  # one of them counts runs or time
    low, high = np.quantile(table.numbers[columns], [0.1, 0.9], axis=1)
    return bool(low.max() > high.min() and (high > low).any())


def _read_wide(table: Table, roles: Roles, sets: dict[str, list[int]]) -> Reading:
    used = {at for columns in sets.values() for at in columns}
    if not used:
        raise InputError(f"{table.source} has no column of values besides its times; check --layout and --time")
    reading = Reading([], "wide table, a column per replication", describe(table, roles))
    for stem, columns in sets.items():
        title = re.sub(r"(?i)(^|[_ ])(rep[a-z]*|runs?|seed|trial|sim|r)(?=$|[_ ])", "", stem).strip("_ ")
        name = "value" if means(title, "plain stem") else title
        labels = [table.name(at) for at in columns]
        reading.details.append(f"columns {listed([table.names[at] or str(at + 1) for at in columns], 3)}")
        for group, rows in grouped(table, roles, np.arange(table.rows)):
            rows = _in_order(table, roles, rows)
            runs = [_run(table, column, rows) for column in columns]
            times = None if roles.time is None else clock(table, roles.time)[rows]
            stream = Stream(name, labels, runs, None if times is None else [times[: len(run)] for run in runs])
            stream.tags, stream.aliases = (group, (stem, *(roles.chosen[at] for at in columns if at in roles.chosen)))
            reading.streams.append(stream)
    rest = [at for at in roles.others if at not in used and not roles.chosen]
    if rest:
        reading.details.append(f"not used: {listed([table.name(at) for at in rest])}")
    if strays := [table.name(at) for at in rest if at not in table.labels and not _is_summary(table, at)]:
        reading.warnings.append(
            f"left out {listed(strays)}, as not named like the replications; --layout wide takes every column"
        )
    for at, name in enumerate(table.names if not roles.chosen else ()):
        if name and at not in used and at not in table.labels and np.isnan(table.numbers[at]).all():
            reading.warnings.append(f"{table.source}: column {name} is empty, and was left out")
    return reading


def _in_order(table: Table, roles: Roles, rows: np.ndarray) -> np.ndarray:
    if roles.axis is None or roles.axis in table.labels:
        return rows
    axis = table.values(roles.axis)[rows]
    if np.isnan(axis).any():
        fault = f"the row has no {table.name(roles.axis)}"
        raise table.refuse(roles.axis, rows[np.isnan(axis).argmax()], fault, "fill it in, or delete the row")
    if len(again := restarts(axis)):
        remedy = "put each scenario in a file of its own, or give --layout long if the columns are measures"
        raise table.refuse(roles.axis, rows[again[0]], "the count starts again", remedy)
    return rows[np.argsort(axis, kind="stable")]


def _run(table: Table, column: int, rows: np.ndarray) -> np.ndarray:
    """A replication's values. It may end early, but a gap would shift all that follows."""
    values = table.values(column)[rows]
    missing = np.isnan(values)
    length = len(values) - int(missing.sum())
    if missing[:length].any():
        remedy = "fill it in, or leave that replication out"
        raise table.refuse(column, rows[missing.argmax()], "the value is missing", remedy)
    return values[:length]


def _read_transposed(table: Table, options: Options) -> Reading:
    """Turn the table on its side, with the rows' labels for names, and read that."""
    roles = assign(table, replace(options, value=(), time=None, layout=None))
    keys = [at for at in (*roles.groups, roles.replication) if at is not None]
    keys += [at for at in table.labels if at not in keys and at < 3]
    columns = [at for at in roles.others if at not in keys and not _is_summary(table, at)]
    if not columns:
        raise InputError(f"{table.source} has no columns of observations; check --layout")
    for column in {*table.bad, *table.labels}.intersection(columns):
        table.values(column)

    def title(row: int) -> str:
        words = [table.label(at, table.numbers[at, row]) for at in keys]
        if roles.replication is not None and roles.replication not in table.labels:
            words[len(roles.groups)] = f"run {words[len(roles.groups)]}"
        return " ".join(words) or f"run {row + 1}"

    names = [title(row) for row in range(table.rows)]
    numbers = table.numbers.T[:, columns]
    heads = np.array([cells.any_number(table.names[at]) for at in columns], dtype=float)
    if rises(heads) and not (np.diff(heads) == 1).all():
        names, numbers = [*names, "time"], np.vstack([numbers, heads])

    def locate(column: int, row: int) -> str:
        return table.locate(columns[row], min(column, table.rows - 1))

    turned = Table(table.source, names, numbers, locate)
    reading = _read_by_roles(turned, replace(options, layout=None, replication=None))
    reading.layout = "transposed table, a row per " + ("replication" if "wide" in reading.layout else "measure")
    reading.details = ["if the columns are the replications, give --layout wide"]
    return reading


def _is_paired(table: Table) -> bool:
    """Whether columns come as time, value, time, value, each pair with its own times."""
    if len(table.names) < 4 or len(table.names) % 2 or table.labels or table.parts is not None:
        return False
    if not table.names[0] and table.names[2]:  # an index, and not the first of the times
        return False
    columns = (values[~np.isnan(values)] for values in table.numbers[:, :200])
    return all(rises(values) == (at % 2 == 0) for at, values in enumerate(columns)) and (
        len(families(table.names[::2])) == 1
    )


def _read_pairs(table: Table) -> Reading:
    rows = np.arange(table.rows)
    runs = [_run(table, column, rows) for column in range(len(table.names))]
    for at in range(0, len(runs), 2):
        if len(runs[at]) != len(runs[at + 1]) or (np.diff(runs[at]) < 0).any():
            raise InputError(f"{table.source}: column {at + 1} must hold a rising time for each value beside it")
    titles = [table.names[at + 1] or table.name(at) for at in range(0, len(runs), 2)]
    streams = [
        Stream(
            stem or "value", [titles[at] for at in own], [runs[2 * at + 1] for at in own], [runs[2 * at] for at in own]
        )
        for stem, own in families(titles).items()
    ]
    return Reading(streams, "pairs of time and value columns")
