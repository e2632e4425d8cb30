"""Rules for the columns that say whose a row is: its replication, scenario, resource, entity or user."""

import numpy as np

from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.io.inference.evidence import SAMPLE, is_whole, repeats, restarts, rises, row_correlation
from gpuwarm.io.inference.ordering import combined
from gpuwarm.io.inference.roles import Roles
from gpuwarm.io.names import are_hashes, families, is_run_title, key, means, without_run_number
from gpuwarm.io.tables.table import Table, look_up

_FEW_LABELS = 10


def wants_replications(roles: Roles, options: FileOptions) -> bool:
    return roles.replication is None and options.layout not in ("wide", "single")


def mixed_labels(table: Table, roles: Roles, options: FileOptions) -> None:
    """A few whole numbers among words that keep coming back are labels, such as priorities and `Turned away`."""
    for column in [at for at in roles.others if at in table.faults and roles.can_spare(table, at)]:
        words, values = table.faults[column].values(), table.numbers[column]
        is_few = is_whole(values) and len(np.unique(values)) + len(set(words)) <= _FEW_LABELS
        is_measure = means(table.names[column], "span", "level", "count", "run stem", "plain stem", "replication")
        if is_few and not is_measure and len(words) >= 5 * len(set(words)):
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
    """Runs called `base-1`, `base-2`, `new-1` and `new-2` are of two scenarios."""
    if roles.replication not in table.labels or roles.is_pooled or roles.scenarios:
        return
    labels = table.labels[roles.replication]
    stems = families(labels)
    if len(stems) > 1 and min(map(len, stems.values())) > 1 and not are_hashes(labels):
        codes = {at: code for code, own in enumerate(stems.values()) for at in own}
        table.append("scenario", look_up([codes[at] for at in sorted(codes)], table.numbers[roles.replication]))
        table.labels[len(table.names) - 1] = [without_run_number(labels[own[0]]) or stem for stem, own in stems.items()]
        roles.scenarios.append(len(table.names) - 1)


def _has_many_rows_each(table: Table, roles: Roles, column: int) -> bool:
    """Whether a column repeats, and not just because several users or chains each count their own iterations."""
    values = table.numbers[column]
    if not repeats(values):
        return False
    head = values[:SAMPLE]
    users = roles.named(table, "member") + roles.named(table, "scenario") + roles.named(table, "part")
    return not any(
        repeats(own := table.numbers[at][:SAMPLE]) and combined(head, own).max() + 1 == len(head) for at in users
    )


def named_groups(table: Table, roles: Roles, options: FileOptions) -> None:
    """Scenarios and resources. A column such as `variable` may instead hold what were a wide table's headers."""
    parts = roles.named(table, "part") if roles.event is None else []  # an entity passes from one part to the next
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
    """Merged cells name a replication or a scenario on its first row only."""
    for column in (at for at in (roles.replication, *roles.scenarios) if at is not None):
        values = table.numbers[column]
        named = ~np.isnan(values)
        if named[0] and 1 < named.sum() <= table.rows / 3 and column not in table.faults:
            table.numbers[column] = values[named][np.cumsum(named) - 1]
            table.warnings.append(Message("merged_cells_filled", source=table.source, name=table.name(column)))


def pandas_index(table: Table, roles: Roles, options: FileOptions) -> None:
    """Of two nameless levels, the one with fewer values numbers the replications. One level may show joints."""
    if not wants_replications(roles, options) or not any(table.names):
        return
    ends = roles.others[:3] + roles.others[3:][-2:]
    levels = [at for at in ends if means(table.names[at], "pandas index") and is_whole(table.numbers[at])]
    sizes = {at: size for at in levels if 1 < (size := len(np.unique(table.numbers[at]))) < table.rows}
    if len(sizes) == 2:
        _two_levels(table, roles, *sorted(sizes, key=sizes.__getitem__))
    elif len(sizes) == 1 and rises(values := table.numbers[min(sizes)]) and len(restarts(values)):
        roles.counter = min(sizes)


def _two_levels(table: Table, roles: Roles, runs: int, order: int) -> None:
    if roles.groups or table.blocks or len(roles.others) + len(roles.chosen) <= 2:
        return
    is_scenario = runs in table.labels and len(families(table.labels[runs])) > 1
    if not is_scenario and combined(table.numbers[runs], table.numbers[order]).max() + 1 == table.rows:
        roles.replication, roles.order = roles.take(runs), roles.take(order)


def members(table: Table, roles: Roles, options: FileOptions) -> None:
    """Users, threads or agents that each have many rows share one run, so they are no replications."""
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
    """Whether identifiers were given out in turn. Random ones, such as hashes, say nothing of the order."""
    if column in table.labels:
        return len(families(table.labels[column][:50])) == 1
    values = table.numbers[column]
    return bool(np.nanmax(values) - np.nanmin(values) <= 20 * len(values)) or row_correlation(values[:1000]) > 0.9
