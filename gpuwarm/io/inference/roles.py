"""The roles that a table's columns can have, and those that the options and the format give."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message, Option
from gpuwarm.core.wording import listed, shortened
from gpuwarm.io.dataset import Stated, Tag
from gpuwarm.io.inference.ordering import divide
from gpuwarm.io.inference.times import looks_dated, read_dates, read_times
from gpuwarm.io.inference.where import apply_conditions
from gpuwarm.io.names import fold, means, ranked
from gpuwarm.io.tables.table import Table

MAX_CANDIDATES = 50  # the most columns that a rule examines
_NOTE_ROWS = 20
_SINGLE_ROLES = ("replication", "time", "order", "entity", "member", "event")


@dataclass
class Roles:
    """The position of the column that has each role. `Stated` describes the roles that both classes have."""

    chosen: dict[int, str]
    """The columns that --value names, each with the name as the user wrote it."""
    replication: int | None = None
    time: int | None = None
    order: int | None = None
    entity: int | None = None
    member: int | None = None
    event: int | None = None
    counter: int | None = None
    """A pandas index that starts again, as it does where frames were concatenated."""
    scenarios: list[int] = field(default_factory=list)
    parts: list[int] = field(default_factory=list)
    others: list[int] = field(default_factory=list)
    """Every column that has no role, and is not empty."""
    empty: list[int] = field(default_factory=list)
    conditions: list[np.ndarray] = field(default_factory=list)
    """For each column in --where, whether each row meets its condition."""
    kept: np.ndarray | None = None
    """For each row, whether it meets every condition."""
    is_timeless: bool = False
    """Whether --time none asks for the file's own order."""
    is_pooled: bool = False
    """Whether --scenario none says that the runs are all replications."""

    @property
    def axis(self) -> int | None:
        """The column that orders a run's rows: the time, or else the row count."""
        return self.order if self.time is None else self.time

    @property
    def groups(self) -> list[int]:
        return [*self.parts, *self.scenarios]

    @property
    def candidates(self) -> list[int]:
        return self.others[:MAX_CANDIDATES]

    def take(self, column: int) -> int:
        """Remove a column from `others`, now that it has a role, and return it."""
        if column in self.others:
            self.others.remove(column)
        return column

    def add_group(self, table: Table, column: int) -> None:
        """Group the rows by this column. It is a scenario unless its name suggests a resource, node or entity."""
        is_part = means(table.names[column], "part", "place", "entity", "member")
        (self.parts if is_part else self.scenarios).append(self.take(column))

    def named(self, table: Table, role: str) -> list[int]:
        """The columns without a role whose names suggest this role. Only the first 100 and last 100 are checked."""
        ends = list(dict.fromkeys(self.others[:100] + self.others[-100:])) if any(table.names) else []
        return list(dict.fromkeys(ends[at] for at in ranked([table.names[at] for at in ends], role)))

    def numeric(self, table: Table) -> list[int]:
        return [at for at in self.others if at not in table.labels]

    def measures(self, table: Table) -> list[int]:
        """The first columns that are measures or still could be."""
        return [*self.chosen, *self.numeric(table)][:MAX_CANDIDATES]

    def can_spare(self, table: Table, column: int) -> bool:
        """Whether a measure would remain if this column were given a role."""
        needs_none = bool(self.chosen or self.empty) or self.event is not None
        if needs_none or column in table.labels or len(self.numeric(table)) > 1:
            return True
        return sum(looks_dated(table, at) for at in self.others) > 1  # the time between them is the measure

    def has_own_order(self, table: Table) -> bool:
        """Whether a column gives the observations' true order. Row numbers don't: they may postdate a sort."""
        return self.order is not None and not means(table.names[self.order], "pandas index", "row number")

    def first_run(self, table: Table) -> np.ndarray:
        """The rows that share the first row's replication, groups and block."""
        same = np.ones(table.rows, bool) if self.kept is None else self.kept.copy()
        row = same.argmax()
        keys = [table.numbers[at] for at in (self.replication, *self.groups) if at is not None]
        for values in [*keys, table.blocks.numbers] if table.blocks and table.blocks.kind != "headers" else keys:
            same &= (values == values[row]) | np.isnan(values[row])
        return np.flatnonzero(same)


def given_roles(table: Table, options: FileOptions) -> Roles:
    """The roles that the options give, then those that the format states."""
    roles = Roles(_chosen(table, options.value), is_timeless=_is_none(table, options.time))
    roles.is_pooled = any(_is_none(table, name) for name in options.scenario)
    if options.replication:
        roles.replication = table.require(Option("replication"), options.replication)
    if options.time and not roles.is_timeless:
        roles.time = table.require(Option("time"), options.time)
    if not roles.is_pooled:
        roles.scenarios = [table.require(Option("scenario"), name) for name in options.scenario]
    given = [at for at in (roles.replication, roles.time, *roles.chosen, *roles.scenarios) if at is not None]
    if len(set(given)) < len(given):
        raise InputError.of("column_has_two_roles")
    roles.others = [at for at in range(len(table.names)) if at not in given]
    _take_stated(table, roles, options)
    if roles.time is not None and roles.time in table.labels and not read_times(table, roles.time):
        raise unreadable_time(table, roles.time)
    for column in list(table.labels):
        if column in roles.chosen or means(table.names[column], "span"):
            read_dates(table, column)  # durations, such as 0:02:30
    roles.conditions = apply_conditions(table, options.where)
    roles.kept = np.logical_and.reduce(roles.conditions) if roles.conditions else None
    _set_aside_empty(table, roles)
    return roles


def unreadable_time(table: Table, column: int) -> InputError:
    row = int((~np.isnan(table.numbers[column])).argmax())
    text = shortened(table.label(column, table.numbers[column, row]), 40)
    return table.refuse(column, row, Message("time_unreadable", text=text))


def _is_none(table: Table, name: str | None) -> bool:
    return name is not None and fold(name) == "none" and table.find(name) is None


def _chosen(table: Table, wanted: Sequence[str]) -> dict[int, str]:
    chosen = {}
    for word in wanted:
        column = table.find(word)
        if column is None and word.endswith("]"):  # a measure's full title, `queue [nurse]`
            column = table.find(word.rpartition(" [")[0] or word)
        if column is not None:
            chosen[column] = word
    return chosen


def _take_stated(table: Table, roles: Roles, options: FileOptions) -> None:
    stated = table.stated
    if stated == Stated():
        return
    positions = {table.name(at): at for at in reversed(roles.others)}
    unwanted = {"time", "order"} if roles.is_timeless else set()
    unwanted |= {"replication"} if options.layout == "single" else set()
    for role in _SINGLE_ROLES:
        if (column := positions.get(getattr(stated, role))) is not None:
            roles.take(column)
            if getattr(roles, role) is None and role not in unwanted:
                setattr(roles, role, column)
    scenarios = [roles.take(positions[name]) for name in stated.scenarios if name in positions]
    roles.scenarios += [] if roles.is_pooled else scenarios
    roles.parts = [roles.take(positions[name]) for name in stated.parts if name in positions]
    ignored = set(stated.ignored)
    roles.others = [at for at in roles.others if table.name(at) not in ignored]


def _set_aside_empty(table: Table, roles: Roles) -> None:
    """Give no role to empty columns and side notes. Named empty columns go in `empty`, as unrecorded measures."""
    blank = np.flatnonzero(np.isnan(table.numbers[:, 0]))
    empty = {int(at) for at in blank if at not in table.faults and np.isnan(table.numbers[at]).all()}
    roles.empty = [at for at in roles.others if at in empty and table.names[at] and at not in table.labels]
    notes = {at for at in table.labels if _is_note(table, at)}
    roles.others = [at for at in roles.others if at not in empty and at not in notes]


def _is_note(table: Table, column: int) -> bool:
    """Whether a text column has only a few cells at its top, as a small table of settings beside the data has."""
    values = table.numbers[column]
    return table.rows > 2 * _NOTE_ROWS and np.isnan(values[-1]) and bool(np.isnan(values[_NOTE_ROWS:]).all())


def as_stated(table: Table, roles: Roles, measures: Sequence[str]) -> Stated:
    """These roles by column name, so that other tables from the same program are read in the same way."""
    single = {role: table.name(at) for role in _SINGLE_ROLES if (at := getattr(roles, role)) is not None}
    scenarios, parts = (tuple(map(table.name, columns)) for columns in (roles.scenarios, roles.parts))
    stated = replace(table.stated, scenarios=scenarios, parts=parts, measures=tuple(measures), is_complete=True)
    return replace(stated, **single)  # type: ignore[arg-type]


def grouped(table: Table, roles: Roles, rows: np.ndarray) -> list[tuple[tuple[Tag, ...], np.ndarray]]:
    """The rows of each resource, node or scenario."""
    groups: list[tuple[tuple[Tag, ...], np.ndarray]] = [((), rows)]
    for column in roles.groups:
        table.as_text(column)
        name, is_scenario = table.name(column), column in roles.scenarios
        prefix = "" if column in table.labels else f"{name} "
        groups = [
            ((*tags, Tag(prefix + label, f"{name}={label}" if is_scenario else "")), part)
            for tags, group_rows in groups
            for label, part in divide(table, group_rows, column)
        ]
    return groups


def describe(table: Table, roles: Roles) -> list[str]:
    """The roles, for the line that says how a source was read."""
    details = [] if roles.replication is None else [f"replications from {table.name(roles.replication)}"]
    if varied := [at for at in roles.scenarios if len(np.unique(table.numbers[at])) > 1]:
        details.append(f"scenarios from {', '.join(map(table.name, varied))}")
    if roles.time is not None:
        unit = " (seconds from the first)" if roles.time in table.dated else ""
        details.append(f"times from {table.name(roles.time)}{unit}")
    elif roles.order is not None:
        details.append(f"order from {table.name(roles.order)}")
    if roles.member is not None:
        details.append(f"every {table.name(roles.member)} taken together")
    return details


def describe_unused(table: Table, roles: Roles, used: set[int]) -> list[str]:
    names = [table.name(at) for at in roles.others if at not in used]
    return [f"not used: {listed(names)}"] if names else []
