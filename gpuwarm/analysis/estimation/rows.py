"""Totals from a source's original rows, so that no estimate depends on how they were resampled for detection.

In a tally every row after the cut counts once. A level's value counts for as long as it holds.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from gpuwarm.analysis.estimation.cut import Cut, Cycle
from gpuwarm.analysis.estimation.intervals import Histogram, Statistics, Totals, group_bounds
from gpuwarm.analysis.estimation.observations import BATCHES, MIN_CYCLES, MIN_KEPT
from gpuwarm.core.records import Records
from gpuwarm.engine.job import Job
from gpuwarm.stats.variance import SPECTRAL_MINIMUM

_PHASES = 24
_NATURAL_PHASES = range(4, 201)
"""A period of 4 to 200 whole units of time has a phase for each unit. Any other has `_PHASES`."""


class RowTotals:
    """The counterpart of `ObservationTotals` for a source that has rows."""

    def __init__(self, job: Job, cuts: Sequence[Cut], statistics: Statistics, estimator: str) -> None:
        self.job, self.cuts, self.statistics, self.estimator = job, cuts, statistics, estimator

    def minimum(self, slot: int) -> int:
        return 1

    def usable(self, slot: int, kept: int, up: bool = False) -> int:
        return kept

    def advance(self, targets: Mapping[int, int]) -> dict[int, Totals | None]:
        slot, kept = next(iter(targets.items()))
        cut = self.cuts[slot]
        records, ends = rows_until(self.job, slot, cut.deleted + kept)
        return {slot: totals_of_rows(records, ends, cut, self.statistics, self.estimator)}


def has_rows(job: Job) -> bool:
    return job.source.records(job.seed, int(job.experiments[0]), 1) is not None


def whole_cycles(cut: Cut, ends: np.ndarray) -> np.ndarray:
    """The ends, moved back to a whole number of cycles after the cut if there are cycles."""
    if cut.cycle is None:
        return ends
    return cut.position + cut.cycle.period * np.array([cut.cycle.count(end - cut.position) for end in ends])


def rows_until(job: Job, slot: int, observations: int) -> tuple[Records, np.ndarray]:
    """An experiment's rows, and for each replication the time before which its first `observations` lie."""
    source = job.source
    records = source.records(job.seed, int(job.experiments[slot]), observations)
    assert records is not None
    stop = job.time(slot, observations) if observations < source.longest else None
    return records, np.minimum(np.nextafter(records.ends, np.inf), np.inf if stop is None else stop)


def totals_of_rows(
    records: Records, ends: np.ndarray, cut: Cut, statistics: Statistics, estimator: str
) -> Totals | None:
    """None if too little follows the cut for an interval."""
    start, cycle = _start(records, cut), cut.cycle
    ends = whole_cycles(cut, ends if estimator == "replications" else np.full_like(ends, ends.min()))
    bounds = _batch_bounds(start, float(ends.max()), cycle, estimator)
    if bounds is None:
        return None
    phases = _phase_count(cycle) if cycle else 0
    breaks = np.union1d(bounds, _phase_bounds(start, bounds[-1], cycle, phases)) if cycle else bounds
    replication, times, values, weights = kept_rows(records, start, ends, breaks)
    if estimator == "replications":
        group, groups = replication, len(ends)
    else:
        group, groups = bounds.searchsorted(times, "right") - 1, bounds.size - 1
    totals = np.bincount(group, weights, groups)
    rows = sum(int(np.diff(run.searchsorted([start, end]))[0]) for run, end in zip(records.times, ends, strict=True))
    if np.count_nonzero(totals) < 2 or (cycle is None and rows < MIN_KEPT.get(estimator, 0)):
        return None
    sums = np.bincount(group, weights * values, groups)
    moments = _moments(values, weights, group, groups) if statistics.sd else None
    if estimator == "replications":
        starts = group_bounds(groups)
        group, groups = starts.searchsorted(group, "right") - 1, starts.size - 1
    by_phase = None
    if cycle:
        cells = cycle.phase(times, phases) * groups + group
        first, second = (
            np.bincount(cells, w, phases * groups).reshape(phases, -1) for w in (weights * values, weights)
        )
        by_phase = first, second
    histogram = _histogram(values, weights, group, groups, statistics)
    smallest, largest = float(values.min()), float(values.max())
    return Totals(estimator, len(ends), sums, totals, smallest, largest, histogram, None, by_phase, rows, moments)


def kept_rows(records: Records, start: float, ends: np.ndarray, breaks: np.ndarray) -> tuple[np.ndarray, ...]:
    """The replication, time, value and weight of each row from `start` until its replication's end.

    A level's rows are split at `breaks`, which include `start`, so that none lasts across one.
    """
    parts = []
    for index, (times, values, end) in enumerate(zip(records.times, records.values, ends, strict=True)):
        inside = slice(*times.searchsorted([start, end]))
        if records.kind == "tally" or not times.size:
            kept = times[inside], values[inside], np.ones(times[inside].size)
        else:
            changes = np.union1d(times[inside], breaks[(breaks >= times[0]) & (breaks < end)])
            durations = np.diff(changes, append=end)
            lasting = changes < np.nextafter(end, -np.inf)  # A value that is set at the very end never holds.
            kept = changes[lasting], values[times.searchsorted(changes[lasting], "right") - 1], durations[lasting]
        parts.append((np.full(kept[0].size, index), *kept))
    replication, times, values, weights = map(np.concatenate, zip(*parts, strict=True))
    return replication, times, values.astype(np.float64), weights / weights.mean() if weights.size else weights


def _start(records: Records, cut: Cut) -> float:
    """The time of an entity's observation is an average over the replications, so some rows lie before the first."""
    if not cut.keeps_all:
        return cut.position
    return min([cut.position, *(float(times[0]) for times in records.times if times.size)])


def _batch_bounds(start: float, end: float, cycle: Cycle | None, estimator: str) -> np.ndarray | None:
    if end <= start:
        return None
    if estimator == "replications":
        return np.array([start, end])
    if cycle is None:
        batches = 3 * SPECTRAL_MINIMUM // 2 if estimator == "spectral" else BATCHES[estimator]
        return np.linspace(start, end, batches + 1)
    cycles = cycle.count(end - start)
    batches = min(cycles, BATCHES[estimator])
    return start + cycle.period * (np.arange(batches + 1) * cycles // batches) if cycles >= MIN_CYCLES else None


def _phase_count(cycle: Cycle) -> int:
    return int(cycle.period) if cycle.period in _NATURAL_PHASES else _PHASES


def _phase_bounds(start: float, end: float, cycle: Cycle, phases: int) -> np.ndarray:
    width = cycle.period / phases
    bounds = cycle.origin + width * np.arange((start - cycle.origin) // width, (end - cycle.origin) // width + 1)
    return bounds[bounds > start]


def _moments(values: np.ndarray, weights: np.ndarray, group: np.ndarray, groups: int) -> np.ndarray:
    with np.errstate(over="ignore"):  # Such values are refused when the interval is made.
        differences = values - values[weights.argmax()]
        return np.array([np.bincount(group, weights * differences**power, groups) for power in (1, 2)])


def _histogram(
    values: np.ndarray, weights: np.ndarray, group: np.ndarray, groups: int, statistics: Statistics
) -> Histogram | None:
    """Its edges are placed from all the values, so each quantile is exact."""
    if not statistics.edge_count:
        return None
    order = values.argsort(kind="stable")
    values, weights, group = values[order], weights[order], group[order]
    running = np.append(0, weights.cumsum())
    edges = statistics.edges(
        values.take(running[1:].searchsorted(statistics.levels() * running[-1] - 1e-6), mode="clip")
    )
    stops = np.append(np.column_stack([values.searchsorted(edges, side) for side in ("left", "right")]), values.size)
    return Histogram(
        edges, running[stops], lambda column: np.bincount(group[: stops[column]], weights[: stops[column]], groups)
    )
