"""Rules that find the key columns: each row's replication, scenario, resource, entity or user."""

import numpy as np

from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.io.inference.evidence import SAMPLE, is_whole, repeats, restarts, rises, row_correlation
from gpuwarm.io.inference.ordering import combined
from gpuwarm.io.inference.roles import Roles
from gpuwarm.io.names import are_hashes, families, is_run_title, key, means, without_run_number
from gpuwarm.io.tables.table import Table, look_up

_MAX_MIXED_LABELS = 10


def wants_replications(roles: Roles, options: FileOptions) -> bool:
    return roles.replication is None and options.layout not in ("wide", "single")


def mixed_labels(table: Table, roles: Roles, options: FileOptions) -> None:
    """Read a column as labels if it mixes a few whole numbers with recurring words: priorities and `Turned away`."""
    for column in [at for at in roles.others if at in table.faults and roles.can_spare(table, at)]:
        words, values = table.faults[column].values(), table.numbers[column]
        has_few = is_whole(values) and len(np.unique(values)) + len(set(words)) <= _MAX_MIXED_LABELS
        is_measure = means(table.names[column], "span", "level", "count", "run stem", "plain stem", "replication")
        if has_few and not is_measure and len(words) >= 5 * len(set(words)):
            table.as_text(column)


def named_replication(table: Table, roles: Roles, options: FileOptions) -> None:
    """`run` names replications even where each has one row, whereas `iteration` may count observations."""
    for column in roles.named(table, "replication") if wants_replications(roles, options) else ():
        is_sure = not means(table.names[column], "index") or key(table.names[column]).startswith(("r", "seed"))
        values = table.numbers[column]
        is_spare = roles.can_spare(table, column)
        if is_sure and not is_spare:  # sorted blocks of equal values are run numbers, even if no measure remains
            is_spare = len(roles.others) > 1 and repeats(values) and bool((np.diff(values) >= 0).all())
        if is_spare and (is_sure or _has_many_rows_each(table, roles, column)):
            roles.replication = roles.take(column)
            return


def labelled_replication(table: Table, roles: Roles, options: FileOptions) -> None:
    """Labels such as `Run 3` name replications, whatever their column is called."""
    for column in [at for at in roles.others if at in table.labels] if wants_replications(roles, options) else ():
        labels = table.labels[column][:50]
        if labels and all(map(is_run_title, labels)) and repeats(table.numbers[column]):
            roles.replication = roles.take(column)
            return


def scenarios_in_run_labels(table: Table, roles: Roles, options: FileOptions) -> None:
    """Runs called `base-1`, `base-2`, `new-1` and `new-2` belong to two scenarios."""
    if roles.replication not in table.labels or roles.is_pooled or roles.scenarios:
        return
    labels = table.labels[roles.replication]
    stems = families(labels)
    if len(stems) > 1 and min(map(len, stems.values())) > 1 and not are_hashes(labels):
        codes = {at: code for code, runs in enumerate(stems.values()) for at in runs}
        table.append("scenario", look_up([codes[at] for at in sorted(codes)], table.numbers[roles.replication]))
        column = len(table.names) - 1
        table.labels[column] = [without_run_number(labels[runs[0]]) or stem for stem, runs in stems.items()]
        roles.scenarios.append(column)


def _has_many_rows_each(table: Table, roles: Roles, column: int) -> bool:
    """Whether a column repeats, and not just because several users or chains each count their own iterations."""
    values = table.numbers[column]
    if not repeats(values):
        return False
    head = values[:SAMPLE]
    users = roles.named(table, "member") + roles.named(table, "scenario") + roles.named(table, "part")
    return not any(repeats(ids) and combined(head, ids).max() + 1 == len(head) for ids in table.numbers[users, :SAMPLE])


def named_groups(table: Table, roles: Roles, options: FileOptions) -> None:
    """Columns named as scenarios or resources. In a melted wide table, `variable` names the replications instead."""
    parts = roles.named(table, "part") if roles.event is None else []  # in a log, entities move between resources
    for column in parts + ([] if roles.is_pooled else roles.named(table, "scenario")):
        if not (repeats(table.numbers[column]) and roles.can_spare(table, column) and _is_label(table, column)):
            continue
        if wants_replications(roles, options) and _is_melted(table, column):
            roles.replication = roles.take(column)
        else:
            roles.add_group(table, column)


def _is_label(table: Table, column: int) -> bool:
    values, name = table.numbers[column], table.names[column]
    if column in table.labels or means(name, "scenario"):
        return True
    is_node = key(name).startswith(("node", "station"))
    return is_whole(values) and (is_node or np.ptp(np.unique(values, return_counts=True)[1]) == 0)


def _is_melted(table: Table, column: int) -> bool:
    if column not in table.labels:
        return key(table.names[column]) == "variable"
    stems = list(families(table.labels[column]))
    return len(stems) == 1 and means(stems[0], "run stem", "plain stem") and "[" not in table.labels[column][0]


def merged_cells(table: Table, roles: Roles, options: FileOptions) -> None:
    """Fill down a replication or scenario that is named only on its first row, as a spreadsheet's merged cells are."""
    for column in (at for at in (roles.replication, *roles.scenarios) if at is not None):
        values = table.numbers[column]
        named = ~np.isnan(values)
        if named[0] and 1 < named.sum() <= table.rows / 3 and column not in table.faults:
            table.numbers[column] = values[named][np.cumsum(named) - 1]
            table.warnings.append(Message("merged_cells_filled", source=table.source, name=table.name(column)))


def pandas_index(table: Table, roles: Roles, options: FileOptions) -> None:
    """Of two unnamed index levels, the one with fewer values is the replication. A lone level may restart with runs."""
    if not wants_replications(roles, options) or not any(table.names):
        return
    ends = roles.others[:3] + roles.others[3:][-2:]
    levels = [at for at in ends if means(table.names[at], "pandas index") and is_whole(table.numbers[at])]
    sizes = {at: size for at in levels if 1 < (size := len(np.unique(table.numbers[at]))) < table.rows}
    if len(sizes) == 2:
        _take_index_levels(table, roles, *sorted(sizes, key=sizes.__getitem__))
    elif len(sizes) == 1 and rises(values := table.numbers[min(sizes)]) and len(restarts(values)):
        roles.counter = min(sizes)


def _take_index_levels(table: Table, roles: Roles, runs: int, order: int) -> None:
    if roles.groups or table.blocks or len(roles.others) + len(roles.chosen) <= 2:
        return
    is_scenario = runs in table.labels and len(families(table.labels[runs])) > 1
    if not is_scenario and combined(table.numbers[runs], table.numbers[order]).max() + 1 == table.rows:
        roles.replication, roles.order = roles.take(runs), roles.take(order)


def members(table: Table, roles: Roles, options: FileOptions) -> None:
    """A column of users, threads or agents with many rows each. They share one run, so they are not replications."""
    candidates = roles.named(table, "member") if roles.member is None and roles.event is None else []
    first = roles.first_run(table)[:SAMPLE] if candidates else None
    for column in candidates:
        values = table.numbers[column][first]
        if roles.can_spare(table, column) and is_whole(values) and 1 < len(np.unique(values)) <= len(values) / 3:
            roles.member = roles.take(column)
            return


def row_numbers(table: Table, roles: Roles, options: FileOptions) -> None:
    """Columns that name each row's entity, or count the rows."""
    candidates = list(dict.fromkeys(roles.named(table, "entity") + roles.named(table, "index")))
    first = roles.first_run(table) if candidates else None
    for column in candidates:
        if roles.can_spare(table, column) and _counts_rows(table, column, table.numbers[column][first]):
            roles.take(column)
            if roles.entity is None and means(table.names[column], "entity"):
                roles.entity = column
            if roles.order is None and not roles.is_timeless and _is_in_sequence(table, column):
                roles.order = column
        elif key(table.names[column]) == "name" and 0 < len(table.labels.get(column, ())) <= 20:
            roles.add_group(table, column)


def _counts_rows(table: Table, column: int, values: np.ndarray) -> bool:
    """Whether a column numbers the rows of a run: `n` and `customer` might also be measures."""
    name = key(table.names[column])
    if column in table.labels:
        return bool(name) and not repeats(values[:50])
    if not is_whole(values):
        return False
    if rises(values):
        return True
    distinct, counts = np.unique(values, return_counts=True)
    if name in ("id", "index", "obs", "observation") or name.endswith(("_id", "_number")):
        return len(distinct) > 20 or not repeats(values)
    if means(name, "entity") and (counts.max() == 1 < len(counts) or row_correlation(values) > 0.9):
        return True
    is_complete = np.ptp(counts) == 0 and len(distinct) > 2 and (np.diff(distinct) == 1).all()
    return bool(is_complete or (not name and counts.max() == 1 and column == 0))


def _is_in_sequence(table: Table, column: int) -> bool:
    """Whether identifiers were assigned in sequence. Random ones, such as hashes, say nothing about the order."""
    if column in table.labels:
        return len(families(table.labels[column][:50])) == 1
    values = table.numbers[column]
    return bool(np.nanmax(values) - np.nanmin(values) <= 20 * len(values)) or row_correlation(values[:1000]) > 0.9
