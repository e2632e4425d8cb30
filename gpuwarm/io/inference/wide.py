"""Tables with a column for each replication."""

import re
from dataclasses import replace

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.core.wording import listed
from gpuwarm.io.dataset import Reading, Stream, Tag
from gpuwarm.io.inference.evidence import changes, differ, keeps_rising, restarts, rises
from gpuwarm.io.inference.ordering import selector
from gpuwarm.io.inference.roles import Roles, describe, describe_unused, grouped
from gpuwarm.io.inference.times import time_values
from gpuwarm.io.names import are_settings, families, means
from gpuwarm.io.tables.cleaning import check_marks
from gpuwarm.io.tables.table import Table

Sets = dict[str, list[int]]
"""Columns whose names differ only in their numbering, by their stem."""

_FEW_COLUMNS = 8
_RUN_WORD = re.compile(r"(?i)(^|[_ ])(rep[a-z]*|runs?|seed|trial|sim|r)(?=$|[_ ])")


def is_summary(table: Table, column: int) -> bool:
    name = table.names[column]
    return bool(name) and not re.search(r"(^|[a-z][_ ]?)\d+$", name) and means(name, "summary")


def numbered_sets(table: Table, roles: Roles) -> Sets:
    """The sets of columns that might be replications."""
    columns = sorted([*roles.chosen, *(at for at in roles.others if not is_summary(table, at))]) or roles.numeric(table)
    sets = {}
    for stem, positions in families([table.names[at] for at in columns]).items():
        members = [columns[at] for at in positions]
        is_set = len(members) > 1 or (means(stem, "run stem") and re.search(r"\d", table.names[members[0]]))
        if is_set and not set(members) <= set(table.labels):
            # Unnamed text columns are labels, not replications with bad cells.
            sets[stem] = [at for at in members if at not in table.labels or table.names[at]]
    return sets


def replication_sets(table: Table, roles: Roles, sets: Sets) -> Sets:
    """The sets that are replications and that --value allows. If there are none, the table is a long one."""
    if roles.replication is not None or not sets:
        return {}
    is_sure = any(means(stem, "run stem") for stem in sets)
    if is_sure:
        sets = {stem: x for stem, x in sets.items() if means(stem, "run stem") or not _are_elements(table, stem, x)}
    elif not _only_sets_vary(table, roles, sets):
        return {}
    if roles.chosen:
        sets = _chosen_sets(roles, sets) if is_sure or len(roles.chosen) > 1 else {}
    if not is_sure and any(_are_elements(table, *each) or _are_unlike(table, *each) for each in sets.items()):
        table.warnings.append(Message("columns_read_as_measures"))
        return {}
    return sets


def _chosen_sets(roles: Roles, sets: Sets) -> Sets:
    """The columns of each set that --value names. Empty if it also names columns outside the sets."""
    sets = {stem: kept for stem, columns in sets.items() if (kept := [at for at in columns if at in roles.chosen])}
    return sets if sum(map(len, sets.values())) == len(roles.chosen) else {}


def _only_sets_vary(table: Table, roles: Roles, sets: Sets) -> bool:
    """Whether only the sets' columns vary. If other measures do too, the sets are the elements of a vector."""
    members = {at for columns in sets.values() for at in columns}
    may_be_stacked = roles.axis is not None and not roles.groups and not table.blocks
    is_stacked = may_be_stacked and len(restarts(table.numbers[roles.axis]))
    if is_stacked or 2 * len(members) <= len(roles.numeric(table)) + 1 - len(roles.chosen):
        return False
    rest = [at for at in roles.numeric(table) if at not in members and not is_summary(table, at)]
    rows = slice(None) if roles.axis is None or not rest else np.argsort(table.numbers[roles.axis], kind="stable")
    if any(np.ptp(table.numbers[at]) and not keeps_rising(table.numbers[at][rows]) for at in rest[:50]):
        names = listed([table.name(at) for at in sorted(members)], 3)
        table.warnings.append(Message("numbered_columns_read_as_measures", names=names))
        return False
    return True


def _are_elements(table: Table, stem: str, columns: list[int]) -> bool:
    """Whether the names say that the columns are a vector's elements, stations, users or scenarios."""
    if re.search(r"\w\[[\d, ]+\]$", table.names[columns[0]]) or are_settings([table.names[at] for at in columns]):
        return True
    if means(stem, "level"):  # queue1 and queue2 are stations, but more than 4 are usually runs
        return len(columns) <= 4
    return any(means(word, "part", "place", "scenario", "member", "parameter") for word in stem.split("_"))


def _are_unlike(table: Table, stem: str, columns: list[int]) -> bool:
    """Whether the columns have so little in common that they can hardly be replications of one measure."""
    if table.rows < 20 or len(columns) < 2 or (means(stem, "plain stem") and len(columns) > 20):
        return False
    if differ([[table.numbers[at]] for at in columns[:200]]):
        return True
    if len(columns) > _FEW_COLUMNS:
        return False
    if len({bool((np.diff(table.numbers[at]) >= 0).all()) for at in columns if np.ptp(table.numbers[at])}) > 1:
        return True  # one of them counts runs or time
    low, high = np.quantile(table.numbers[columns], [0.1, 0.9], axis=1)
    return bool(low.max() > high.min() and (high > low).any())


def read_wide(table: Table, roles: Roles, options: FileOptions, sets: Sets) -> Reading:
    """A stream for each set of columns in each group of rows."""
    used = {at for columns in sets.values() for at in columns}
    if not used:
        raise InputError.of("no_value_columns", source=table.source)
    reading = Reading([], "wide table, a column per replication")
    rows = np.arange(table.rows) if roles.kept is None else np.flatnonzero(roles.kept)
    _find_scenario(table, roles, used, rows)
    reading.details = describe(table, roles)
    groups = [(tags, _blocks(table, roles, group_rows)) for tags, group_rows in grouped(table, roles, rows)]
    times = None if roles.time is None else time_values(table, roles.time)
    for (stem, columns), (name, setting) in zip(sets.items(), _titles(list(sets)), strict=True):
        reading.details.append(f"columns {listed([table.names[at] or str(at + 1) for at in columns], 3)}")
        aliases = (stem, *(roles.chosen[at] for at in columns if at in roles.chosen))
        for tags, blocks in groups:
            stream = _stream(table, options, columns, blocks, times)
            stream.name, stream.tags, stream.aliases = name, (*tags, *setting), aliases
            reading.streams.append(stream)
    if not roles.chosen:
        reading.details += describe_unused(table, roles, used)
        _warn_of_unused(table, roles, used)
    return reading


def _find_scenario(table: Table, roles: Roles, used: set[int], rows: np.ndarray) -> None:
    """In stacked tables, group by any column that changes only where the time restarts: it names their scenarios."""
    if roles.axis is None or roles.groups or roles.is_pooled:
        return
    boundaries = restarts(table.numbers[roles.axis][rows])
    for column in [at for at in roles.others if at not in used][:50] if len(boundaries) else ():
        if len(moves := changes(table.numbers[column][rows])) and np.isin(moves, boundaries).all():
            roles.add_group(table, column)


def _titles(stems: list[str]) -> list[tuple[str, tuple[Tag, ...]]]:
    """Each set's measure name, and its scenario if the sets differ only in a parameter, as rho0.8 and rho0.9 do."""
    titles = [_RUN_WORD.sub("", stem).strip("_ ") for stem in stems]
    if are_settings(titles):
        return [("value", (Tag(title, title),)) for title in titles]
    return [("value" if means(title, "plain stem", "replication") else title, ()) for title in titles]


def _blocks(table: Table, roles: Roles, rows: np.ndarray) -> list[np.ndarray]:
    """The rows of each of the tables that were joined, in order."""
    pieces = [rows] if table.blocks is None else np.split(rows, changes(table.blocks.numbers[rows]))
    if roles.axis is None or roles.axis in table.labels:
        return pieces
    axis = table.values(roles.axis)
    if (missing := np.isnan(axis[rows])).any():
        raise table.refuse(roles.axis, rows[missing.argmax()], Message("row_has_no_time", name=table.name(roles.axis)))
    for piece in pieces:
        if len(again := restarts(axis[piece])):
            raise table.refuse(roles.axis, piece[again[0]], Message("wide_table_restarts"))
    return [piece[np.argsort(axis[piece], kind="stable")] for piece in pieces]


def _stream(
    table: Table, options: FileOptions, columns: list[int], blocks: list[np.ndarray], times: np.ndarray | None
) -> Stream:
    has_gaps = times is not None and options.interval is not None
    stream = Stream("", [], [], None if times is None else [])
    runs = []
    for number, rows in enumerate(blocks, 1):
        block_times = None if times is None else times[rows]
        for column in columns:
            values = table.values(column)[rows] if has_gaps else whole_run(table, column, rows)
            kept = ~np.isnan(values) if has_gaps else slice(len(values))
            runs.append(values[kept])
            stream.labels.append(table.name(column) + (f" of table {number}" if blocks[1:] else ""))
            if stream.times is not None and block_times is not None:
                stream.times.append(block_times[kept])
    stream.values = runs
    for column in columns[:1000] if not options.missing else ():
        check_marks(table, column, table.numbers[column])
    tables = [runs[at : at + len(columns)] for at in range(0, len(runs), len(columns))]
    if "none" not in options.scenario and differ(tables):
        raise InputError.of("table_levels_differ", source=table.source, count=len(tables))
    return stream


def _warn_of_unused(table: Table, roles: Roles, used: set[int]) -> None:
    if names := [table.name(at) for at in roles.numeric(table) if at not in used and not is_summary(table, at)]:
        table.warnings.append(Message("unnumbered_column_left_out", names=listed(names)))
    table.warnings += [Message("empty_column_left_out", source=table.source, name=table.name(at)) for at in roles.empty]


def whole_run(table: Table, column: int, rows: np.ndarray) -> np.ndarray:
    """A replication's values. It may end early, but a gap is refused, since it would shift all later values."""
    values = table.values(column)[selector(rows)]
    missing = np.isnan(values)
    length = len(values) - int(np.count_nonzero(missing))
    if missing[:length].any():
        raise table.refuse(column, rows[missing.argmax()], Message("gap_in_replication"))
    return values[:length]


def is_paired(table: Table) -> bool:
    """Whether columns come as time, value, time, value, each pair with its own times."""
    if len(table.names) < 4 or len(table.names) % 2 or table.labels or table.blocks is not None:
        return False
    if not table.names[0] and table.names[2]:  # an unnamed first column is an index, not a time
        return False
    columns = (values[~np.isnan(values)] for values in table.numbers[:, :200])
    alternate = all(rises(values) == (at % 2 == 0) for at, values in enumerate(columns))
    return alternate and len(families(table.names[::2])) == 1


def read_pairs(table: Table) -> Reading:
    rows = np.arange(table.rows)
    runs = [whole_run(table, column, rows) for column in range(len(table.names))]
    for at in range(0, len(runs), 2):
        if len(runs[at]) != len(runs[at + 1]) or (np.diff(runs[at]) < 0).any():
            raise InputError.of("paired_times_invalid", source=table.source, number=at + 1)
    titles = [table.names[at + 1] or table.name(at) for at in range(0, len(runs), 2)]
    whole = Stream("", titles, runs[1::2], runs[::2])
    streams = [replace(whole.only(pairs), name=stem or "value") for stem, pairs in families(titles).items()]
    return Reading(streams, "pairs of time and value columns")
