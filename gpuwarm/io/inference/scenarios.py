"""Rules that find columns of scenarios, resources or replications whose names do not reveal their role.

Each rule gives one column a role and returns True, after which the rows are divided into runs again.
"""

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.core.wording import listed, shortened
from gpuwarm.io.inference.evidence import (
    MAX_CLASSES,
    SAMPLE,
    changes,
    differ,
    is_autocorrelated,
    is_label_like,
    is_whole,
    rank_correlation,
    repeats,
    restarts,
)
from gpuwarm.io.inference.ordering import combined, combined_labels, divide, sort_key
from gpuwarm.io.inference.roles import MAX_CANDIDATES, Roles
from gpuwarm.io.inference.runs import Groups, Run, all_runs, divided
from gpuwarm.io.names import families, key, means
from gpuwarm.io.tables.table import Table

_MIN_BALANCED_ROWS = 100  # with fewer rows per label, equal counts arise too often by chance


def find_runs(table: Table, roles: Roles, options: FileOptions, rows: np.ndarray) -> Groups:
    """Each group's runs, after splitting by every column that marks different scenarios or resources."""
    groups = divided(table, roles, options, rows)
    if table.stated.is_complete:
        return groups
    rules = (_split_by_parameter, _split_repeated_times, _split_interleaved)
    while any(rule(table, roles, options, _with_rows(groups[0][1])) for rule in rules):
        groups = divided(table, roles, options, rows)
    runs = _with_rows(groups[0][1])
    _check_repeats(table, roles, options, runs)
    _check_blocks(table, roles, options, runs)
    _set_aside_run_constants(table, roles, groups)
    _warn_of_classes(table, roles, runs[0].rows)
    return groups


def _with_rows(runs: list[Run]) -> list[Run]:
    return [run for run in runs if len(run.rows)]


def _is_undivided(table: Table, roles: Roles, options: FileOptions) -> bool:
    """Whether no column, block or option says yet which rows form a replication."""
    return roles.replication is None and table.blocks is None and options.layout != "single"


def _is_constant_per_run(table: Table, column: int, runs: list[Run]) -> bool:
    """Whether a column is constant within each run."""
    values = table.numbers[column]
    if len(np.unique(values[runs[0].rows[:20]])) > 1:
        return False
    return all((in_run := values[run.rows]).min() == in_run.max() or np.isnan(in_run).all() for run in runs)


def _is_numbering(table: Table, column: int, values: np.ndarray) -> bool:
    """Whether these distinct values are mere identifiers: 1, 2, 3, or seeds, or `r1`, `r2`."""
    if column in table.labels:
        return len(families(table.labels[column])) == 1
    return is_whole(values) and bool(values.min() >= 1000 or (values.min() <= 1 and np.ptp(values) < len(values)))


def _levels_differ(table: Table, roles: Roles, column: int | None, groups: list[list[np.ndarray]]) -> bool:
    """Whether any measure settles at different levels in these groups of runs' rows."""
    measures = [at for at in (roles.chosen or roles.numeric(table)) if at != column and at not in table.labels]
    varied = [at for at in measures[:MAX_CANDIDATES] if np.ptp(table.numbers[at][groups[0][0][:SAMPLE]]) != 0]
    return any(
        differ([[table.numbers[at][rows] for rows in group[:50]] for group in groups[:200]])
        for at in varied
        if not means(table.names[at], "label", "entity")
    )


def _split_by_parameter(table: Table, roles: Roles, options: FileOptions, runs: list[Run]) -> bool:
    """Group by a parameter that is constant in each run, but differs between runs."""
    if len(runs) < 2 or len(runs[0].rows) < 3 or roles.is_pooled:
        return False
    firsts = [run.rows[0] for run in runs]
    columns = [at for at in roles.candidates if not means(table.names[at], "replication", "summary")]
    sizes = {at: len(np.unique(table.numbers[at][firsts])) for at in columns if at not in table.dated}
    for column in sorted(sizes, key=sizes.__getitem__):
        is_parameter = sizes[column] > 1 and _is_constant_per_run(table, column, runs)
        if is_parameter and _marks_scenarios(table, roles, options, column, runs):
            roles.add_group(table, column)
            return True
    return False


def _marks_scenarios(table: Table, roles: Roles, options: FileOptions, column: int, runs: list[Run]) -> bool:
    """Whether a column that is constant in each run is a design factor (these repeat), not a seed or a run's result."""
    name, values = table.name(column), table.numbers[column][[run.rows[0] for run in runs]]
    distinct, which, counts = np.unique(values, return_inverse=True, return_counts=True)
    if key(name).endswith("seed"):
        return False
    is_text = column in table.labels
    if counts.min() > 1 and (is_text or np.ptp(counts) == 0 or len(changes(which)) < len(distinct)):
        return True
    is_round = is_text or all(float(f"{value:.3g}") == float(f"{value:.12g}") for value in distinct)
    is_numbering = _is_numbering(table, column, distinct)
    if _is_undivided(table, roles, options) and is_round and (not is_numbering or means(name, "part", "place")):
        return True
    groups = [[run.rows for run, code in zip(runs, which, strict=True) if code == at] for at in range(len(distinct))]
    if is_round and table.names[column] and _levels_differ(table, roles, column, groups):
        raise InputError.of("run_levels_differ_by_column", source=table.source, name=name)
    return False


def _split_repeated_times(table: Table, roles: Roles, options: FileOptions, runs: list[Run]) -> bool:
    """Give a role to a column that tells apart a run's rows with the same time or number."""
    rows = runs[0].rows
    for axis in dict.fromkeys([roles.axis, roles.order if roles.order is not None else roles.axis]):
        cells, boundaries = _repeats_in(table, roles, axis, rows)
        if cells is None and not len(boundaries):
            continue
        for column in roles.candidates:
            values = table.numbers[column][rows]
            if np.isnan(values).any() or not roles.can_spare(table, column):
                continue
            moves = changes(values)
            in_blocks = 0 < len(moves) <= len(boundaries) <= len(rows) / 5 and bool(np.isin(moves, boundaries).all())
            if in_blocks or (cells is not None and _is_crossed(cells, values)):
                _take_key(table, roles, options, column, rows, in_blocks)
                return True
    return False


def _repeats_in(table: Table, roles: Roles, axis: int | None, rows: np.ndarray) -> tuple[np.ndarray | None, np.ndarray]:
    """A code for each row's time (None unless times repeat), and the positions at which the run seems to restart."""
    if axis is None:
        return None, np.flatnonzero(np.diff(rows) > 1) + 1 if roles.kept is None else rows[:0]
    values = sort_key(table, axis)[rows]
    if (np.diff(values) > 0).all():
        return None, rows[:0]
    within = [table.numbers[at][rows] for at in (roles.member, roles.event) if at is not None]
    within += [table.numbers[roles.entity][rows]] if roles.event is not None and roles.entity is not None else []
    cells = combined(values, *within)
    return cells if len(rows) > 1.4 * (cells.max() + 1) else None, restarts(values) if not within else rows[:0]


def _is_crossed(cells: np.ndarray, values: np.ndarray) -> bool:
    """Whether each time has each of these values, equally often."""
    size, times = len(np.unique(values)), cells.max() + 1
    if not 1 < size <= 1.5 * len(cells) / times:
        return False
    counts = np.bincount(combined(cells, values))
    return bool(counts.max() == 1 or (len(counts) > 0.9 * size * times and (counts == counts.max()).mean() > 0.9))


def _take_key(table: Table, roles: Roles, options: FileOptions, column: int, rows: np.ndarray, in_blocks: bool) -> None:
    name, distinct = table.names[column], np.unique(table.numbers[column][rows])
    is_undivided = _is_undivided(table, roles, options)
    if means(name, "entity") and roles.member is None and not in_blocks:
        roles.member = roles.take(column)
    elif means(name, "replication") and roles.replication is not None:  # such as a run within each seed
        columns = [roles.replication, roles.take(column)]
        codes = combined(*table.numbers[columns])
        table.set_texts(roles.replication, codes.astype(float), combined_labels(table, columns, codes))
    elif (
        not _is_numbering(table, column, distinct)
        or means(name, "part", "place")
        or _levels_differ(table, roles, column, [[part] for _, part in divide(table, rows, column)])
        or not is_undivided
    ):
        roles.add_group(table, column)
    elif in_blocks or not name:
        roles.replication = roles.take(column)
    else:
        raise InputError.of("replication_or_scenario", source=table.source, name=name)


def _split_interleaved(table: Table, roles: Roles, options: FileOptions, runs: list[Run]) -> bool:
    """Give a role to a label column whose values are interleaved in time, though each has a series of its own."""
    if roles.time is None or roles.entity is not None or roles.is_pooled or len(runs[0].rows) < 40:
        return False
    rows = runs[0].rows[:SAMPLE]
    rows = rows[np.argsort(table.numbers[roles.time][rows], kind="stable")]
    columns = [at for at in roles.candidates if roles.can_spare(table, at) and _is_category(table, at, rows)]
    for column in columns:
        measures = [at for at in (roles.chosen or roles.numeric(table)[:MAX_CANDIDATES]) if at not in columns]
        parts = [part for _, part in divide(table, rows, column)]
        are_smoother = (_is_smoother(table.numbers[at], rows, parts) for at in measures)
        if _is_balanced_label(table.numbers[column][rows]) or any(are_smoother):
            _take_key(table, roles, options, column, rows, in_blocks=False)
            return True
    return False


def _is_smoother(values: np.ndarray, rows: np.ndarray, parts: list[np.ndarray]) -> bool:
    """Whether the values are autocorrelated within these parts, and vary less within them than across all the rows."""
    within = sum(np.abs(np.diff(values[part])).sum() for part in parts)
    across = np.abs(np.diff(values[rows])).sum()
    return 0 < within < 0.8 * across and any(is_autocorrelated(values[part]) for part in parts)


def _is_balanced_label(values: np.ndarray) -> bool:
    """Whether interleaved labels all have exactly the same number of rows, without cycling as weekdays do."""
    counts = np.unique(values, return_counts=True)[1]
    size, visits = len(counts), values[np.append(0, changes(values))]
    is_cycle = np.array_equal(visits[size:], visits[:-size]) and (size > 2 or np.diff(changes(values)).std() < 0.5)
    return bool(counts.min() == counts.max() >= _MIN_BALANCED_ROWS and len(visits) > 10 * size and not is_cycle)


def _is_category(table: Table, column: int, rows: np.ndarray) -> bool:
    """Whether a column holds labels. Numbers of unknown meaning must jump about in time, the order of `rows`."""
    name, values = table.names[column], table.numbers[column][rows]
    if means(name, "class", "event") or np.isnan(values).any():
        return False
    is_count = means(name, "level") and 0 in values  # such as the number of busy servers
    if column in table.labels or (means(name, "place", "label", "parameter") and not is_count):
        return 1 < len(np.unique(values)) <= min(MAX_CLASSES, len(rows) / 10)
    if is_count or means(name, "span", "count") or not is_label_like(values) or set(values) == {0, 1}:
        return False
    return rank_correlation(values[1:], values[:-1]) < 0.5


def _check_repeats(table: Table, roles: Roles, options: FileOptions, runs: list[Run]) -> None:
    """Refuse a run in which times repeat, or start again, with nothing to tell the rows apart."""
    rows = runs[0].rows
    if roles.axis is None or options.layout == "single":
        return
    name = table.name(roles.axis)
    cells, boundaries = _repeats_in(table, roles, roles.axis, rows)
    falls = np.count_nonzero(np.diff(sort_key(table, roles.axis)[rows]) < 0) if len(boundaries) else 0
    if len(boundaries) and (cells is not None or falls == len(boundaries)):
        raise table.refuse(roles.axis, rows[boundaries[0]], Message("replication_restarts", label=runs[0].label))
    if not _is_undivided(table, roles, options):
        return
    if len(runs) > max(len(rows), 5) and not means(name, "time", "index"):
        raise InputError.of("replication_or_time", source=table.source)
    if len(runs) > 1 and not options.layout and (key(name), len(rows)) in (("hour", 24), ("month", 12), ("day", 7)):
        raise InputError.of("replication_or_cycle", source=table.source, name=name, rows=len(rows))
    if cells is not None and roles.entity is None and np.ptp(counts := np.bincount(cells)) == 0:
        raise InputError.of("times_repeat", source=table.source, count=counts[0], name=name)


def _check_blocks(table: Table, roles: Roles, options: FileOptions, runs: list[Run]) -> None:
    """Refuse a lone run with a column that counts 1, 1, ..., 2, 2, ..., when no time restarts along with it."""
    if not _is_undivided(table, roles, options) or roles.time is not None or len(runs) > 1:
        return
    for column in (at for at in roles.numeric(table)[:MAX_CANDIDATES] if roles.can_spare(table, at)):
        name, values = table.name(column), table.numbers[column][runs[0].rows]
        if values[0] not in (0, 1) or not repeats(values):
            continue
        if 0 < 5 * len(moves := changes(values)) < len(values) and (np.diff(values)[moves - 1] == 1).all():
            raise InputError.of("replication_or_measure", source=table.source, name=name, number=column + 1)


def _set_aside_run_constants(table: Table, roles: Roles, groups: Groups) -> None:
    """Exclude from the measures the columns that differ only between runs, such as seeds and totals."""
    runs = _with_rows(all_runs(groups))
    firsts = [run.rows[0] for run in runs]
    sizes = {at: len(np.unique(table.numbers[at][firsts])) for at in roles.others}
    settings = [at for at in roles.others if sizes[at] > 1 and _is_constant_per_run(table, at, runs)]
    if not settings or not (roles.chosen or roles.event is not None or set(roles.numeric(table)) - set(settings)):
        return
    roles.others = [at for at in roles.others if at not in settings]
    starts = [run.rows[0] for run in _with_rows(groups[0][1])]
    shared = [table.name(at) for at in settings if 1 < len(np.unique(table.numbers[at][starts])) <= len(starts) / 2]
    if shared and not roles.is_pooled:
        table.warnings.append(Message("parameter_differs_between_runs", names=listed(shared), name=shared[0]))


def _warn_of_classes(table: Table, roles: Roles, rows: np.ndarray) -> None:
    for column in roles.others if roles.event is None else ():
        name = table.name(column)
        if (column in table.labels or means(name, "label")) and not name.lower().endswith(("id", "destination")):
            kinds = np.unique(table.numbers[column][rows[:SAMPLE]])
            if 1 < len(kinds) <= MAX_CLASSES:
                shown = shortened(listed([table.label(column, kind) for kind in kinds], 4))
                table.warnings.append(Message("classes_pooled", name=name, labels=shown))
