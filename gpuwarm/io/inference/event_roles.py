"""Rules that find an event log's columns: the event, the entity, and any that separate entities with the same id."""

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.io.inference.evidence import SAMPLE, is_spread_like_times, is_whole, rank_correlation
from gpuwarm.io.inference.ordering import combined
from gpuwarm.io.inference.roles import Roles
from gpuwarm.io.inference.times import looks_dated
from gpuwarm.io.names import fold, means
from gpuwarm.io.tables.table import Table

_MAX_EVENTS = 500
_MAX_CODES = 20  # a column with more distinct numbers than this is a count of events, not an event code
_MAX_GROUPS = 200


def find_events(table: Table, roles: Roles, options: FileOptions) -> None:
    """Recognise an event log by a column with few labels, which change from each row of an entity to its next."""
    candidates = _event_columns(table, roles, options) if roles.event is None else []
    if not candidates:
        return
    first = roles.first_run(table)[:SAMPLE]
    named = roles.named(table, "entity") + roles.named(table, "member")
    unnamed = [at for at in roles.candidates if not means(table.names[at], "time", "clock", "span", "level")]
    for event in candidates:
        is_sure = bool(options.between) or means(table.names[event], "event")
        for entity in (at for at in named or unnamed if at != event):
            is_possible = is_sure or _has_only_times(table, roles, entity, first)
            if is_possible and _has_event_sequences(table, roles, entity, event, first, is_named=bool(named)):
                roles.event, roles.entity = roles.take(event), roles.take(entity)
                _take_time(table, roles)
                return


def _take_time(table: Table, roles: Roles) -> None:
    """Take a log's numeric column of times, even if the rows are unsorted. `clocks.find_time` handles dates."""
    if roles.time is None and not roles.is_timeless and not any(looks_dated(table, at) for at in roles.others):
        numeric = roles.numeric(table)
        named = [at for at in roles.named(table, "time") if at in numeric]
        if named or len(numeric) == 1:
            roles.time = roles.take((named or numeric)[0])


def _event_columns(table: Table, roles: Roles, options: FileOptions) -> list[int]:
    texts = [at for at in roles.candidates if 1 < len(table.labels.get(at, ())) <= _MAX_EVENTS]
    if options.between:
        start = fold(options.between[0])
        if holding := [at for at in texts if any(start.startswith(fold(label)) for label in table.labels[at])]:
            return sorted(holding, key=lambda at: start not in map(fold, table.labels[at]))
    named = roles.named(table, "event")
    coded = [at for at in named if 1 < len(np.unique(table.numbers[at][:SAMPLE])) <= _MAX_CODES]
    texts = [at for at in texts if at in named or not means(table.names[at], "scenario", "parameter")]
    return [at for at in named if at in texts] or coded or sorted(texts, key=lambda at: -len(table.labels[at]))


def _has_only_times(table: Table, roles: Roles, entity: int, rows: np.ndarray) -> bool:
    """Whether the table has times and no measure. A log whose event column has an unknown name must be like this."""
    keys = ("entity", "member", "label", "place")
    rest = [at for at in roles.numeric(table) if at != entity and not means(table.names[at], *keys)]
    if roles.chosen or not all(_is_time(table, at, entity, rows) for at in rest):
        return False
    return bool(rest) or roles.time is not None or any(looks_dated(table, at) for at in roles.others)


def _is_time(table: Table, column: int, entity: int, rows: np.ndarray) -> bool:
    """Whether a column is the time: by name, or as uniform values that outnumber the entities and rise with rows."""
    if means(table.names[entity], "entity", "member") and means(table.names[column], "time", "clock"):
        return True
    values = table.numbers[column][rows]
    distinct = np.unique(values)
    is_spread = len(distinct) > len(np.unique(table.numbers[entity][rows])) and is_spread_like_times(distinct)
    return is_spread and rank_correlation(values, rows) > 0.9


def find_entity_groups(table: Table, roles: Roles, options: FileOptions) -> None:
    """Group by columns that explain why an entity's events repeat: scenarios reuse ids, and stations repeat events."""
    while roles.event is not None and roles.entity is not None:
        rows = roles.first_run(table)
        rows = rows[table.numbers[roles.entity][rows] <= np.nanmin(table.numbers[roles.entity][rows]) + SAMPLE / 10]
        ids = table.numbers[roles.entity][rows]
        steps = combined(ids, *(table.numbers[at][rows] for at in (roles.event, *roles.named(table, "lifecycle")[:1])))
        if len(rows) < 1.3 * (steps.max() + 1):
            return
        keys = [at for at in roles.candidates if _separates_visits(table, at, rows, ids, steps)]
        if not keys:
            return
        if roles.is_pooled and roles.replication is not None:
            table.numbers[roles.replication] = combined(*table.numbers[[roles.take(keys[0]), roles.replication]])
            table.labels.pop(roles.replication, None)
        else:
            roles.add_group(table, keys[0])


def _separates_visits(table: Table, column: int, rows: np.ndarray, ids: np.ndarray, steps: np.ndarray) -> bool:
    """Whether a column with few values separates an entity's repeated events, leaving several under each value."""
    values = table.numbers[column][rows]
    if np.isnan(values).any() or means(table.names[column], "time", "clock", "level", "span"):
        return False
    if not 1 < len(np.unique(values)) <= min(_MAX_GROUPS, len(rows) / 20):
        return False
    counts, visits = np.bincount(combined(steps, values)), np.bincount(combined(ids, values))
    is_balanced = (
        counts == np.median(counts)
    ).mean() > 0.9  # a second such column may still repeat every event equally
    return bool(len(counts) > 1.25 * (steps.max() + 1) and is_balanced and (visits > np.median(counts)).mean() > 0.9)


def _has_event_sequences(
    table: Table, roles: Roles, entity: int, event: int, rows: np.ndarray, *, is_named: bool
) -> bool:
    """Whether entities have several rows each, with different events in them."""
    ids = table.numbers[entity][rows]
    if not is_whole(ids) or np.isnan(ids).mean() > 0.5:
        return False
    entities = len(np.unique(ids))
    events = [table.numbers[at][rows] for at in (event, *roles.named(table, "lifecycle")[:1])]
    if len(rows) < 1.3 * entities or entities < 2:
        return False
    pairs = combined(ids, *events).max() + 1
    if not is_named:
        return bool(entities >= 10 and pairs > 0.9 * len(rows))
    order = np.argsort(ids, kind="stable")
    moves = np.diff(combined(*events)[order])[np.diff(ids[order]) == 0]
    return bool(pairs > 1.2 * entities and (moves != 0).mean() > 0.5)


def check_between(table: Table, roles: Roles, options: FileOptions) -> None:
    if (options.between or roles.event is not None) and (roles.event is None or roles.time is None):
        for column in table.faults:  # a bad cell may be why its column was not recognised
            table.values(column)
        remedy = Message("name_log_columns" if roles.event is None else "name_log_time")
        raise InputError.of("event_log_incomplete", source=table.source, remedy=remedy)
