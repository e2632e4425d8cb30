"""Which columns of a table number its replications, order its rows, or divide it into separate measures."""

import re
from dataclasses import dataclass, field

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.io.dataset import Options, Tag
from gpuwarm.io.names import families, key, means, ranked
from gpuwarm.io.ordering import divide, is_even, restarts, rises, sort_key
from gpuwarm.io.table import Table


@dataclass
class Roles:
    chosen: dict[int, str]  # the columns that --value names, and how it spells them
    replication: int | None = None
    time: int | None = None
    index: int | None = None
    counter: int | None = None  # a pandas index that starts again, as it does where frames were concatenated
    entities: bool = False  # a row is a customer, a job or the like
    groups: list[int] = field(default_factory=list)
    others: list[int] = field(default_factory=list)  # every column that is none of these, and not empty

    @property
    def axis(self) -> int | None:
        return self.index if self.time is None else self.time

    def take(self, column: int | None) -> int | None:
        """Remove a column from the others, now that it has a role."""
        if column is not None:
            self.others.remove(column)
        return column


def assign(table: Table, options: Options) -> Roles:
    """Take roles from the options, then from names that the values bear out, then from values alone."""
    roles = Roles(_chosen(table, options))
    if options.replication:
        roles.replication = table.require("--replication", options.replication)
    if options.time:
        roles.time = table.require("--time", options.time)
        if roles.time in table.labels and not table.read_dates(roles.time):
            table.values(roles.time)
    given = [column for column in (roles.replication, roles.time, *roles.chosen) if column is not None]
    if len(set(given)) < len(given):
        raise InputError("--value, --replication and --time must each name a different column")
    for column in list(table.labels):
        if column in roles.chosen or means(table.names[column], "span"):
            table.read_dates(column)  # durations, such as 0:02:30
    empty = np.isnan(table.numbers).all(axis=1)
    roles.others = [at for at in range(len(empty)) if at not in given and (not empty[at] or at in table.bad)]
    _assign_keys(table, roles, options)
    if roles.replication is not None:
        _fill_down(table, roles.replication)
    elif any(table.names) and options.layout not in ("wide", "single"):
        _assign_pandas_index(table, roles)
    first = _first_run(table, roles)
    _assign_index(table, roles, first)
    if roles.time is None:
        roles.time = roles.take(_named_time(table, roles, first))
    if roles.time is None and _can_spare(table, roles):
        _assign_unnamed_axis(table, roles, first)
    roles.entities |= roles.time is not None and means(table.names[roles.time], "arrival")
    return roles


def _named(table: Table, roles: Roles, role: str) -> list[int]:
    """Unassigned columns whose names suit a role. Of very many columns, only those at either end can."""
    ends = list(dict.fromkeys(roles.others[:100] + roles.others[-100:])) if any(table.names) else []
    return [ends[at] for at in ranked([table.names[at] for at in ends], role)]


def _can_spare(table: Table, roles: Roles) -> bool:
    """Whether a column of numbers would remain to be the measure, if one more were taken."""
    return bool(roles.chosen) or sum(at not in table.labels for at in roles.others) > 1


def _assign_keys(table: Table, roles: Roles, options: Options) -> None:
    wanted = roles.replication is None and options.layout not in ("wide", "single")
    for column in _named(table, roles, "replication") if wanted else ():
        is_key = _repeats(table.numbers[column]) or _is_sure(table, column)
        if is_key and (column in table.labels or _can_spare(table, roles)):
            roles.replication, wanted = roles.take(column), False
            break
    for column in _named(table, roles, "group"):
        if _repeats(table.numbers[column]) and _is_label(table, column):
            roles.take(column)
            if wanted and _is_melted(table, column):
                roles.replication, wanted = column, False
            else:
                roles.groups.append(column)


def _fill_down(table: Table, column: int) -> None:
    """Merged cells name a replication on its first row only."""
    values = table.numbers[column]
    named = ~np.isnan(values)
    if named[0] and 1 < named.sum() <= table.rows / 3 and column not in table.bad:
        table.numbers[column] = values[named][np.cumsum(named) - 1]
        table.warnings.append(f"{table.source}: rows with no {table.name(column)} were given the one above")


def _assign_pandas_index(table: Table, roles: Roles) -> None:
    """Of two nameless levels, the one with fewer values numbers the replications."""
    levels = [at for at in roles.others[:3] + roles.others[3:][-2:] if means(table.names[at], "pandas index")]
    levels = [at for at in levels if _is_whole(table.numbers[at])]
    sizes = {at: size for at in levels if 1 < (size := len(np.unique(table.numbers[at]))) < table.rows}
    if len(sizes) == 2 and not roles.groups and table.parts is None and len(roles.others) + len(roles.chosen) > 2:
        runs = min(sizes, key=sizes.__getitem__)
        is_scenario = runs in table.labels and len(families(table.labels[runs])) > 1
        if not is_scenario and np.unique(table.numbers[list(sizes)], axis=1).shape[1] == table.rows:
            roles.replication = roles.take(runs)
            roles.index = roles.take(next(at for at in sizes if at != runs))
    elif len(sizes) == 1 and rises(values := table.numbers[min(sizes)]) and len(restarts(values)):
        roles.counter = min(sizes)


def _is_melted(table: Table, column: int) -> bool:
    """Whether a column such as `variable` holds what were the headers of a wide table."""
    if column not in table.labels:
        return key(table.names[column]) == "variable"
    stems = list(families(table.labels[column]))
    return len(stems) == 1 and means(stems[0], "run stem", "plain stem")


def _assign_index(table: Table, roles: Roles, first: np.ndarray) -> None:
    for column in dict.fromkeys(_named(table, roles, "entity") + _named(table, roles, "index")):
        values, is_text = table.numbers[column][first], column in table.labels
        if (is_text or _can_spare(table, roles)) and _counts_rows(table, column, values):
            roles.entities |= means(table.names[column], "entity")
            roles.index = column if roles.index is None else roles.index
            roles.take(column)
        elif is_text and key(table.names[column]) == "name" and len(table.labels[column]) <= 20:
            roles.groups.append(column)
            roles.take(column)


def _named_time(table: Table, roles: Roles, first: np.ndarray) -> int | None:
    """The best column that is named as a time or holds dates. `time` may also be a time in the system."""
    dated = [at for at in roles.others[:50] if at in table.dated or (at in table.labels and at < 3)]
    doubtful = None
    for column in (*_named(table, roles, "time"), *dated):
        if means(table.names[column], "span") or (column in table.labels and not table.read_dates(column)):
            continue
        values = table.numbers[column][first]
        if column in table.dated or rises(values) or means(table.names[column], "arrival"):
            return column
        if not _can_spare(table, roles):
            continue
        is_counted = roles.index is not None and bool(table.names[roles.index])
        order = sort_key(table, roles.index)[first] if is_counted and roles.index is not None else first
        if _go_together(values, order) or _go_together(values, first) or is_even(np.diff(np.unique(values))):
            return column
        if not is_counted and doubtful is None:
            doubtful = column
    if doubtful is not None:
        name = table.name(doubtful)
        table.warnings.append(f"rows were sorted by {name}; if it is a measure, give --value {name}")
    return doubtful


def _go_together(first: np.ndarray, second: np.ndarray) -> bool:
    ranks = [np.argsort(np.argsort(values, kind="stable")) for values in (first, second)]
    return len(first) < 10 or abs(np.corrcoef(ranks[0], ranks[1])[0, 1]) > 0.5


def _assign_unnamed_axis(table: Table, roles: Roles, first: np.ndarray) -> None:
    column = _unnamed_axis(table, [at for at in roles.others if at not in table.labels], first)
    if column is None:
        return
    values = table.numbers[column][first]
    if roles.index is not None and table.names[roles.index]:
        index = table.numbers[roles.index][first]
        if len(restarts(values)) > len(restarts(index)):  # it cycles within the index, so it is no clock
            return
    if (np.diff(values[:3]) == 1).all() and not roles.entities:
        roles.index = roles.take(column)
        return
    roles.time = roles.take(column)
    if table.names[column] and not is_even(np.diff(values)):
        name = table.names[column]
        table.warnings.append(f"{name} rises, and was taken for time; if it is a measure, give --value {name}")


def _chosen(table: Table, options: Options) -> dict[int, str]:
    chosen = {}
    for wanted in options.value:
        column = table.find(wanted)
        if column is None and wanted.endswith("]"):  # a measure's full title, `queue [nurse]`
            column = table.find(wanted.rpartition(" [")[0] or wanted)
        if column is not None:
            chosen[column] = wanted
    return chosen


def _repeats(values: np.ndarray) -> bool:
    head = values[: 10**6]
    return 2 * len(np.unique(head)) <= len(head)


def _is_whole(values: np.ndarray) -> bool:
    return bool((values == np.floor(values))[~np.isnan(values)].all())


def _is_label(table: Table, column: int) -> bool:
    values = table.numbers[column]
    is_scenario = key(table.names[column]).startswith(("scenario", "node", "config", "experiment"))
    return column in table.labels or (
        _is_whole(values) and (is_scenario or np.ptp(np.unique(values, return_counts=True)[1]) == 0)
    )


def _is_sure(table: Table, column: int) -> bool:
    """`run` names replications even where each has one row, whereas `iteration` then counts observations."""
    return not means(table.names[column], "index") or key(table.names[column]).startswith(("r", "seed"))


def _first_run(table: Table, roles: Roles) -> np.ndarray:
    """The rows that share the first row's replication and groups."""
    keys = [table.numbers[at] for at in (roles.replication, *roles.groups) if at is not None]
    same = np.ones(table.rows, bool)
    for values in keys if table.parts is None else [*keys, table.parts]:
        same &= (values == values[0]) | np.isnan(values[0])
    return np.flatnonzero(same)


def _counts_rows(table: Table, column: int, values: np.ndarray) -> bool:
    """Whether a column numbers the rows of a run: `n` and `customer` might also be measures."""
    name = key(table.names[column])
    if column in table.labels:
        return bool(name) and len(families(table.labels[column][:50])) <= 3 and not _repeats(values[:50])
    if name == "id" or name.endswith(("_id", "_number")) or name in ("index", "obs", "observation"):
        return _is_whole(values) and (len(np.unique(values)) > 20 or not _repeats(values) or rises(values))
    distinct, counts = np.unique(values, return_counts=True)
    is_complete = np.ptp(counts) == 0 and len(distinct) > 2 and (np.diff(distinct) == 1).all()
    return _is_whole(values) and (rises(values) or is_complete or (not name and counts.max() == 1 and column == 0))


def _unnamed_axis(table: Table, columns: list[int], first: np.ndarray) -> int | None:
    """A leading column that rises, unless it is one of a numbered set or the last column rises too."""
    kin = families([table.names[at] for at in columns[:50]]) if any(table.names) else {}
    numbered = {columns[at] for members in kin.values() if len(members) > 1 for at in members}
    for column in columns[:2]:
        values, last = table.numbers[column][first], table.numbers[columns[-1]][first]
        if column in numbered or means(table.names[column], "duration") or not rises(values):
            continue
        if column == columns[-1] or not rises(last):
            return column if is_even(np.diff(values)) or column == 0 or len(restarts(values)) else None
        if is_even(np.diff(values)) and not is_even(np.diff(last)):
            return column
    return None


def grouped(table: Table, roles: Roles, rows: np.ndarray) -> list[tuple[tuple[Tag, ...], np.ndarray]]:
    """The rows of each resource, node or scenario."""
    groups: list[tuple[tuple[Tag, ...], np.ndarray]] = [((), rows)]
    for column in roles.groups:
        if column in table.bad:
            table.values(column)
        prefix = "" if column in table.labels else f"{table.name(column)} "
        is_part = means(table.names[column], "group", "entity") and not re.match(
            "scen|conf|pol|exp", key(table.names[column])
        )
        groups = [
            ((*g, Tag(prefix + label, "" if is_part else f"{table.name(column)}={label}")), part)
            for g, own in groups
            for label, part in divide(table, own, column)
        ]
    return groups


def describe(table: Table, roles: Roles) -> list[str]:
    """The roles, for the line that says how a source was read."""
    details = [] if roles.replication is None else [f"replications from {table.name(roles.replication)}"]
    if roles.time is not None:
        unit = " (seconds from the first)" if roles.time in table.dated else ""
        details.append(f"times from {table.name(roles.time)}{unit}")
    elif roles.index is not None:
        details.append(f"order from {table.name(roles.index)}")
    return details
