"""Reading a table of any layout. Rules give the columns their roles, and the roles determine the layout."""

import re
from dataclasses import replace

import numpy as np

from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.io.dataset import Reading
from gpuwarm.io.inference import keys, wide
from gpuwarm.io.inference.blocks import join_pages
from gpuwarm.io.inference.clocks import complete_time, find_time
from gpuwarm.io.inference.event_roles import check_between, find_entity_groups, find_events
from gpuwarm.io.inference.evidence import restarts
from gpuwarm.io.inference.long import read_long
from gpuwarm.io.inference.roles import Roles, given_roles
from gpuwarm.io.inference.transposed import is_transposed, transpose
from gpuwarm.io.names import families, means
from gpuwarm.io.tables.table import Table

_MAX_UNNAMED_MEASURES = 20  # a file with more unnamed columns than this is not one run with a column per measure
_RULES = (
    keys.mixed_labels,
    keys.named_replication,
    keys.labelled_replication,
    find_events,
    keys.named_groups,
    find_entity_groups,
    keys.merged_cells,
    keys.scenarios_in_run_labels,
    keys.pandas_index,
    keys.members,
    keys.row_numbers,
)


def assign(table: Table, options: FileOptions) -> Roles:
    """Take roles from the options, then from the format, and then by the rules."""
    roles = given_roles(table, options)
    if not table.stated.is_complete:
        for rule in _RULES:
            rule(table, roles, options)
        find_time(table, roles)
    complete_time(table, roles)
    join_pages(table, roles, options)
    check_between(table, roles, options)
    return roles


def read_table(table: Table, options: FileOptions) -> Reading:
    """The streams in a table of any layout."""
    for column, labels in table.labels.items():
        if labels and labels[0].startswith(("[", "c(")) and len(labels[0].split()) > max(table.rows, 20):
            raise table.refuse(column, 0, Message("cell_holds_list"))
    is_unspecified = not (options.layout or options.time or options.replication or options.where or table.stated.format)
    if options.layout == "transposed":
        reading = _read_transposed(table, options)
    elif is_unspecified and wide.is_paired(table):
        reading = wide.read_pairs(table)
    else:
        reading = _read_by_roles(table, options)
    reading.warnings[:0] = table.warnings
    reading.columns = [table.name(at) for at in range(len(table.names))]
    return reading


def _read_by_roles(table: Table, options: FileOptions) -> Reading:
    roles = assign(table, options)
    if options.layout == "wide":
        numeric = roles.numeric(table)
        columns = list(roles.chosen) or [at for at in numeric if not wide.is_summary(table, at)] or numeric
        return wide.read_wide(table, roles, options, {"": columns})
    if options.layout or _is_long(table, roles):
        return read_long(table, roles, options)
    sets = wide.numbered_sets(table, roles)
    if table.blocks is not None:  # numbered columns within a run are its measures, unless they are called runs
        sets = {stem: members for stem, members in sets.items() if means(stem, "run stem")}
    elif not options.time and is_transposed(table, roles, sets):
        return _read_transposed(table, options)
    if not (sets := wide.replication_sets(table, roles, sets)):
        return read_long(table, roles, options)
    reading = wide.read_wide(table, roles, options, sets)
    if not any(means(stem, "run stem") for stem in sets):
        reading.details.append(str(Message("if_columns_are_not_runs")))
    return reading


def _is_long(table: Table, roles: Roles) -> bool:
    """Whether the rows are observations, whatever the columns are called."""
    has_runs = table.blocks is not None and table.blocks.kind == "files"
    return bool(table.stated.format) or has_runs or roles.event is not None or roles.member is not None


def _read_transposed(table: Table, options: FileOptions) -> Reading:
    table = transpose(table, assign(table, replace(options, value=(), time=None, layout=None)))
    options = replace(options, layout=None, replication=None, scenario=(), where=())
    roles = assign(table, options)
    sets = {} if _is_long(table, roles) else wide.replication_sets(table, roles, wide.numbered_sets(table, roles))
    reading = wide.read_wide(table, roles, options, sets) if sets else read_long(table, roles, options)
    layout = "transposed table, a row per " + ("replication" if sets else "measure")
    return replace(reading, layout=layout, details=[str(Message("if_columns_are_runs"))])


def holds_one_run(table: Table, options: FileOptions) -> bool:
    """Whether a table that is one of several is a single replication, with a column per measure."""
    if options.layout:
        return options.layout == "single" or (options.layout == "long" and not _has_runs(table, options))
    stems = {} if table.stated.format else families(table.names)
    is_plain = bool(stems) and all(means(stem, "plain stem", "time") for stem in stems)
    is_wide = any(means(s, "run stem") and re.search(r"\d", table.names[members[0]]) for s, members in stems.items())
    return not (is_wide or (is_plain and len(table.names) > _MAX_UNNAMED_MEASURES) or _has_runs(table, options))


def _has_runs(table: Table, options: FileOptions) -> bool:
    table = table.subset(np.arange(table.rows))  # a copy, since the rules turn dates into numbers
    table.stated = replace(table.stated, where=())
    roles = assign(table, replace(options, where=(), between=()))
    if roles.replication is not None:
        return len(np.unique(table.numbers[roles.replication])) > 1
    if table.blocks is not None:
        return len(table.blocks.names) > 1
    if roles.time is None or roles.member is not None or roles.event is not None:
        return False
    return len(restarts(table.numbers[roles.time][roles.first_run(table)])) > 0
