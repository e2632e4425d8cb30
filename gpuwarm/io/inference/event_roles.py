"""Rules for the columns of an event log: the event, the entity, and what keeps entities of the same name apart."""

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.io.inference.evidence import SAMPLE, is_spread_like_times, is_whole, rank_correlation
from gpuwarm.io.inference.ordering import combined
from gpuwarm.io.inference.roles import MAX_CANDIDATES, Roles
from gpuwarm.io.inference.times import looks_dated
from gpuwarm.io.names import fold, means
from gpuwarm.io.tables.table import Table

_MAX_EVENTS = 500
_MAX_CODES = 20  # a column of more numbers than this counts events, and does not name them
_MAX_GROUPS = 200


def find_events(table: Table, roles: Roles, options: FileOptions) -> None:
    """The rule for an event log: a column of few labels, which change from each row of an entity to its next."""
    candidates = _event_columns(table, roles, options) if roles.event is None else []
    if not candidates:
        return
    first = roles.first_run(table)[:SAMPLE]
    named = roles.named(table, "entity") + roles.named(table, "member")
    unnamed = [
        at for at in roles.others[:MAX_CANDIDATES] if not means(table.names[at], "time", "clock", "span", "level")
    ]
    for event in candidates:
        is_sure = bool(options.between) or means(table.names[event], "event")
        for entity in (at for at in named or unnamed if at != event):
            is_possible = is_sure or _has_only_times(table, roles, entity, first)
            if is_possible and _takes_turns(table, roles, entity, event, first, is_named=bool(named)):
                roles.event, roles.entity = roles.take(event), roles.take(entity)
                _take_time(table, roles)
                return


def _take_time(table: Table, roles: Roles) -> None:
    """A log has times, in whatever order its rows are. Dates are left to the rules for clocks."""
    if roles.time is None and not roles.is_timeless and not any(looks_dated(table, at) for at in roles.others):
        numeric = roles.numeric(table)
        named = [at for at in roles.named(table, "time") if at in numeric]
        if named or len(numeric) == 1:
            roles.time = roles.take((named or numeric)[0])


def _event_columns(table: Table, roles: Roles, options: FileOptions) -> list[int]:
    texts = [at for at in roles.others[:MAX_CANDIDATES] if 1 < len(table.labels.get(at, ())) <= _MAX_EVENTS]
    if options.between:
        start = fold(options.between[0])
        if holding := [at for at in texts if any(start.startswith(fold(label)) for label in table.labels[at])]:
            return sorted(holding, key=lambda at: start not in map(fold, table.labels[at]))
    named = roles.named(table, "event")
    coded = [at for at in named if 1 < len(np.unique(table.numbers[at][:SAMPLE])) <= _MAX_CODES]
    texts = [at for at in texts if at in named or not means(table.names[at], "scenario", "parameter")]
    return [at for at in named if at in texts] or coded or sorted(texts, key=lambda at: -len(table.labels[at]))


def _has_only_times(table: Table, roles: Roles, entity: int, rows: np.ndarray) -> bool:
    """Under any other names it is a log only if the table has times, and nothing else to give."""
    keys = ("entity", "member", "label", "place")
    rest = [at for at in roles.numeric(table) if at != entity and not means(table.names[at], *keys)]
    if roles.chosen or not all(_tells_time(table, at, entity, rows) for at in rest):
        return False
    return bool(rest) or roles.time is not None or any(looks_dated(table, at) for at in roles.others)


def _tells_time(table: Table, column: int, entity: int, rows: np.ndarray) -> bool:
    """Where names do not say so, the values must be more than the entities, and pass evenly as the rows do."""
    if means(table.names[entity], "entity", "member") and means(table.names[column], "time", "clock"):
        return True
    values = table.numbers[column][rows]
    distinct = np.unique(values)
    is_spread = len(distinct) > len(np.unique(table.numbers[entity][rows])) and is_spread_like_times(distinct)
    return is_spread and rank_correlation(values, rows) > 0.9


def groups_of_entities(table: Table, roles: Roles, options: FileOptions) -> None:
    """Each scenario numbers its entities anew, and at each station an entity has the same events again."""
    while roles.event is not None and roles.entity is not None:
        rows = roles.first_run(table)
        rows = rows[table.numbers[roles.entity][rows] <= np.nanmin(table.numbers[roles.entity][rows]) + SAMPLE / 10]
        who = table.numbers[roles.entity][rows]
        steps = combined(who, *(table.numbers[at][rows] for at in (roles.event, *roles.named(table, "lifecycle")[:1])))
        if len(rows) < 1.3 * (steps.max() + 1):
            return
        keys = [at for at in roles.others[:MAX_CANDIDATES] if _parts_whole_visits(table, at, rows, who, steps)]
        if not keys:
            return
        if roles.is_pooled and roles.replication is not None:
            table.numbers[roles.replication] = combined(*table.numbers[[roles.take(keys[0]), roles.replication]])
            table.labels.pop(roles.replication, None)
        else:
            roles.add_group(table, keys[0])


def _parts_whole_visits(table: Table, column: int, rows: np.ndarray, who: np.ndarray, steps: np.ndarray) -> bool:
    """Whether few values of a column divide an entity's repeated events, and leave it several under each value."""
    values = table.numbers[column][rows]
    if np.isnan(values).any() or means(table.names[column], "time", "clock", "level", "span"):
        return False
    if not 1 < len(np.unique(values)) <= min(_MAX_GROUPS, len(rows) / 20):
        return False
    counts, visits = np.bincount(combined(steps, values)), np.bincount(combined(who, values))
    is_even = (counts == np.median(counts)).mean() > 0.9  # a further such column may still repeat them all alike
    return bool(len(counts) > 1.25 * (steps.max() + 1) and is_even and (visits > np.median(counts)).mean() > 0.9)


def _takes_turns(table: Table, roles: Roles, entity: int, event: int, rows: np.ndarray, *, is_named: bool) -> bool:
    """Whether entities have several rows each, with different events in them."""
    who = table.numbers[entity][rows]
    if not is_whole(who) or np.isnan(who).mean() > 0.5:
        return False
    entities = len(np.unique(who))
    what = [table.numbers[at][rows] for at in (event, *roles.named(table, "lifecycle")[:1])]
    if len(rows) < 1.3 * entities or entities < 2:
        return False
    pairs = combined(who, *what).max() + 1
    if not is_named:
        return bool(entities >= 10 and pairs > 0.9 * len(rows))
    order = np.argsort(who, kind="stable")
    moves = np.diff(combined(*what)[order])[np.diff(who[order]) == 0]
    return bool(pairs > 1.2 * entities and (moves != 0).mean() > 0.5)


def check_between(table: Table, roles: Roles, options: FileOptions) -> None:
    if (options.between or roles.event is not None) and (roles.event is None or roles.time is None):
        for column in table.faults:  # a bad cell may be why its column was not recognised
            table.values(column)
        remedy = Message("name_log_columns" if roles.event is None else "name_log_time")
        raise InputError.of("event_log_incomplete", source=table.source, remedy=remedy)
