"""Event logs, with a row for each thing that happens to an entity: the times between events, and the number present."""

from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpuwarm.core.errors import InputError, unknown
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.core.wording import listed
from gpuwarm.io.dataset import Reading, Stream, Tag, TooFewRows
from gpuwarm.io.inference.columns import candidate_measures, other_timestamps
from gpuwarm.io.inference.evidence import SAMPLE, changes
from gpuwarm.io.inference.ordering import combined, combined_labels, occurrences, sort_key
from gpuwarm.io.inference.roles import Roles
from gpuwarm.io.inference.runs import Groups
from gpuwarm.io.names import fold, key, means
from gpuwarm.io.tables.table import Table

_MAX_PAIRS = 12
_MIN_PAIR_SHARE = 0.05  # two events give a measure if one follows the other for this share of the entities
_MIN_FINAL_SHARE = 0.02  # an event is a departure if it is the last for this share of the earliest entities


class Log(NamedTuple):
    """One run's events, by entity and then by time."""

    entity: np.ndarray
    event: np.ndarray
    time: np.ndarray

    def take(self, rows: np.ndarray) -> "Log":
        return Log(self.entity[rows], self.event[rows], self.time[rows])

    def firsts(self) -> np.ndarray:
        return np.append(0, changes(self.entity))[: len(self.entity)]

    def lasts(self) -> np.ndarray:
        return np.append(changes(self.entity), len(self.entity))[: len(self.entity)] - 1


def add_streams(
    reading: Reading, table: Table, roles: Roles, options: FileOptions, groups: Groups, times: np.ndarray
) -> None:
    """Add each group's durations and number present to the reading."""
    names, logs = _logs(table, roles, groups, times)
    stated = table.stated.between
    pairs = _pairs(table, options, names, [log for group in logs for log in group])
    reading.stated = replace(reading.stated, between=tuple((names[a], names[b]) for a, b in pairs))
    reading.details.append(f"events from {table.name(roles.event or 0)}, for each {table.name(roles.entity or 0)}")
    for (tags, runs), group in zip(groups, logs, strict=True):
        labels = [run.label for run in runs]
        visits = {f"{names[a]} to {names[b]}": [_between(log, a, b) for log in group] for a, b in pairs}
        if options.between:
            _check_order(table, names, group, *pairs[0])
        stays = next(iter(visits.values())) if options.between else _stays(group, len(names))
        if stays and not options.between and (len(pairs) != 1 or stated is not None):
            visits["time in system"] = stays
        reading.streams += _durations(table, visits, labels, tags, is_asked=bool(options.between))
        if stays and (options.value or not options.between):
            reading.streams.append(_number_present(group, stays, labels, tags))
    if not reading.streams:
        raise TooFewRows.of("too_few_event_pairs", source=table.source, names=listed(names, 12))


def _pairs(table: Table, options: FileOptions, names: list[str], logs: list[Log]) -> list[tuple[int, int]]:
    """The pairs of events to measure between: from --between, or else from the format, or else the common ones."""
    if options.between:
        return [(_event_code(names, options.between[0], "start"), _event_code(names, options.between[1], "complete"))]
    if table.stated.between is not None:
        return [(names.index(a), names.index(b)) for a, b in table.stated.between if a in names and b in names]
    return _common_pairs(logs[:20])


def _check_order(table: Table, names: list[str], logs: list[Log], start: int, end: int) -> None:
    """Refuse events given in the wrong order. They would match only at equal times, and so give a mean of 0."""
    if not _has_duration(logs[:5], start, end) and _has_duration(logs[:5], end, start):
        raise InputError.of("event_pair_reversed", source=table.source, start=names[start], end=names[end])


def _has_duration(logs: list[Log], start: int, end: int) -> bool:
    durations = np.concatenate([np.subtract(*_between(log, start, end)) for log in logs])
    return bool(durations[np.isfinite(durations)].any())


def _logs(table: Table, roles: Roles, groups: Groups, times: np.ndarray) -> tuple[list[str], list[list[Log]]]:
    """The events' names, and each run's log. A row with a start and an end is two events."""
    assert roles.event is not None and roles.entity is not None and roles.time is not None
    columns = [roles.event, *(at for at in roles.named(table, "lifecycle")[:1] if len(table.labels.get(at, ())) > 1)]
    events = combined(*(sort_key(table, at) for at in columns))  # ignores letter case
    names = combined_labels(table, columns, events)
    ids, moments = table.numbers[roles.entity], [times]
    rows = max((run.rows for run in groups[0][1]), key=len)
    stamps = [at for at in other_timestamps(table, roles, rows) if means(table.names[at], "clock")]
    if len(stamps) == 1 and not candidate_measures(table, roles, rows):
        other = times + table.values(stamps[0]) - table.values(roles.time)
        moments = sorted([times, other], key=lambda part: np.nanmean(part - times))
        names = [f"{name} {stage}" for stage in ("start", "complete") for name in names]

    def log(rows: np.ndarray) -> Log:
        codes = np.concatenate([events[rows] + at * (len(names) // 2) for at in range(len(moments))])
        entity, time = np.tile(ids[rows], len(moments)), np.concatenate([part[rows] for part in moments])
        usable = np.flatnonzero(~np.isnan(entity + time + np.tile(table.numbers[roles.event][rows], len(moments))))
        order = usable[np.lexsort([time[usable], entity[usable]])]
        return Log(entity[order], codes[order], time[order])

    logs = [[log(np.sort(run.rows)) for run in runs] for _, runs in groups]
    ranks = _mean_positions([each for group in logs for each in group][:20], len(names))
    for group in logs:
        group[:] = [each.take(np.lexsort([ranks[each.event], each.time, each.entity])) for each in group]
    return names, logs


def _mean_positions(logs: list[Log], count: int) -> np.ndarray:
    """Each event's mean position among its entity's events. It breaks ties between events at the same time."""
    logs = [log for log in logs if len(log.time)]
    events = np.concatenate([log.event for log in logs])
    ranks = [(log, combined(log.entity, log.time)) for log in logs]
    positions = np.concatenate([x - np.repeat(x[log.firsts()], log.lasts() - log.firsts() + 1) for log, x in ranks])
    repeats = np.concatenate([occurrences(log.entity) for log in logs])
    return np.bincount(events, positions + 1e-6 * repeats, count) / np.maximum(np.bincount(events, None, count), 1)


def _event_code(names: list[str], wanted: str, stage: str) -> int:
    """The code of the event with this name. An activity's name means its `stage`: its start or its completion."""
    for spelling in (str, fold, key):
        for word in (wanted, f"{wanted} {stage}"):
            if spelling(word) in (spelled := [spelling(name) for name in names]):
                return spelled.index(spelling(word))
    raise unknown("event", wanted, names[:40])


def _common_pairs(logs: list[Log]) -> list[tuple[int, int]]:
    """The pairs of events that often follow one another after a delay, in order of first appearance."""
    counts: Counter[tuple[int, int]] = Counter()
    for log in logs:
        later = np.flatnonzero((np.diff(log.entity[:SAMPLE]) == 0) & (np.diff(log.time[:SAMPLE]) > 0))
        counts.update(zip(log.event[later].tolist(), log.event[later + 1].tolist(), strict=True))
    entities = sum(len(np.unique(log.entity[:SAMPLE])) for log in logs)
    common = {pair for pair, count in counts.most_common(_MAX_PAIRS) if count >= _MIN_PAIR_SHARE * entities}
    return [pair for pair in counts if pair in common and pair[0] != pair[1]]


Visits = tuple[np.ndarray, np.ndarray]
"""The start times and the end times of visits. An end is infinite if the run ended first."""


def _between(log: Log, start: int, end: int) -> Visits:
    """Each `start` with the entity's next `end`, unless another `start` comes between them."""
    pair = log.take((log.event == start) | (log.event == end))
    if not len(pair.time):
        return pair.time, pair.time
    is_end = pair.event == end
    repeat = occurrences(combined(pair.entity, is_end))  # so that an end precedes the next start at the same time
    order = np.lexsort([is_end, repeat, pair.time, pair.entity])
    entity, is_end, time = pair.entity[order], is_end[order], pair.time[order]
    is_last = np.append(np.diff(entity) != 0, True)
    is_matched = ~is_end & ~is_last & np.roll(is_end, -1)
    # An entity that went on to other events took another route. One that did not may still be waiting.
    last_times = log.time[log.lasts()][np.searchsorted(log.entity[log.lasts()], entity)]
    is_open = ~is_end & is_last & (time >= last_times)
    kept = is_matched | is_open
    return time[kept], np.where(is_matched, np.roll(time, -1), np.inf)[kept]


def _stays(logs: list[Log], count: int) -> list[Visits]:
    """Each entity's first and last time. Empty if entities typically stay for over 60% of the run (a closed model)."""
    filled = [log for log in logs if len(log.time)]
    first = filled[0] if filled else None
    if first is None or np.median(first.time[first.lasts()] - first.time[first.firsts()]) > 0.6 * np.ptp(first.time):
        return []
    ends = np.zeros(count)
    for log in filled:
        starts = log.time[log.firsts()]
        ends += np.bincount(log.event[log.lasts()][starts <= np.quantile(starts, 0.25)], None, count)
    is_final = ends >= _MIN_FINAL_SHARE * ends.sum()
    followed = sum(np.bincount(np.delete(log.event, log.lasts()), None, count) for log in filled)
    is_final |= np.asarray(followed) == 0
    return [(log.time[log.firsts()], np.where(is_final[log.event], log.time, np.inf)[log.lasts()]) for log in logs]


def _durations(
    table: Table, visits: dict[str, list[Visits]], labels: list[str], tags: tuple[Tag, ...], *, is_asked: bool
) -> list[Stream]:
    """A tally of durations for each pair of events, in order of their start."""
    streams = []
    for name, runs in visits.items():
        times, values = [], []
        for starts, ends in runs:
            finished = np.flatnonzero(ends < np.inf)
            order = finished[np.argsort(starts[finished], kind="stable")]
            times.append(starts[order])
            values.append(ends[order] - starts[order])
        pooled = np.concatenate(values)
        if not len(pooled) and is_asked:
            raise TooFewRows.of("event_pair_not_found", source=table.source, name=name)
        if not len(pooled):
            continue
        if np.ptp(pooled) <= 1e-9 * max(np.abs(run).max(initial=0) for run in times) + 1e-4 * pooled.max():
            values = [np.full(len(run), np.median(pooled)) for run in values]  # constant but for rounding
            if not is_asked:
                table.warnings.append(Message("constant_duration_left_out", title=name, value=np.median(pooled)))
                continue
        if (total := sum(len(starts) for starts, _ in runs)) > len(pooled):
            table.warnings.append(Message("unfinished_left_out", title=name, count=total - len(pooled), total=total))
        streams.append(Stream(name, labels, values, times, "tally", tags))
    return streams


def _number_present(logs: list[Log], visits: list[Visits], labels: list[str], tags: tuple[Tag, ...]) -> Stream:
    """The number of visits in progress, up to the last arrival. After that the model only drains."""
    times, values, spans = [], [], []
    for log, (starts, ends) in zip(logs, visits, strict=True):
        spans.append((log.time.min(), log.time[log.firsts()].max()) if len(log.time) else (0, 0))
        steps = np.unique(np.concatenate([spans[-1][:1], starts, ends]))
        times.append(steps[steps <= spans[-1][1]])
        began, ended = (np.searchsorted(np.sort(edges), times[-1], side="right") for edges in (starts, ends))
        values.append((began - ended).astype(float))
    return Stream("number present", labels, values, times, "level", tags, spans=np.array(spans, float))
