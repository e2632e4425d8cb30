"""Draws a detection's observations again, and keeps only as much of them as a picture can show."""

import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TypeVar

import numpy as np

from gpuwarm.analysis.estimation.results import Estimation
from gpuwarm.analysis.estimation.sensitivity import mean_against_cut
from gpuwarm.analysis.executor import Executor
from gpuwarm.analysis.results import Detection
from gpuwarm.core.values import Curve
from gpuwarm.engine.chunks import FIRST_SLOT, chunk_steps, chunks
from gpuwarm.engine.job import Job
from gpuwarm.report.plots.folding import Cycle, folded
from gpuwarm.sources.base import Source

_COLUMNS = 260
_MAX_IN_COLUMN = 6000
_MAX_REPLICATIONS = 2000
_MAX_WORK = 4 * 10**7
"""Observations of an M/M/1 queue that are simulated for a picture."""
_CHUNK = 2**20
_T = TypeVar("_T")


@dataclass(frozen=True)
class Overview:
    """A run in columns. Observation i, counted from 1, lies between i - 1 and i, so a cut l lies at l."""

    edges: np.ndarray
    focus: int
    """The end of the part that is shown in detail. The rest of the run is compressed."""
    share: float
    """The share of a picture's width that goes to that part."""
    columns: list[np.ndarray]
    """The values of each column's observations, or an even selection of them."""
    start: np.ndarray
    """The replications' first values: a level as it was at the start, or else the first observation."""
    means: np.ndarray
    """Each observation's mean over the replications."""
    replications: int
    times: np.ndarray | None
    """The model time at each edge."""

    @property
    def length(self) -> int:
        return int(self.edges[-1])

    @property
    def centres(self) -> np.ndarray:
        return (self.edges[:-1] + self.edges[1:]) / 2

    def quantiles(self, *levels: float) -> np.ndarray:
        return np.array([np.quantile(column, levels) for column in self.columns]).T


class Subject:
    """One measure's verdict, with the evidence for it, which is worked out when a panel first asks."""

    def __init__(self, result: Detection, executor: Executor, source: Source, latest: int | None) -> None:
        """`latest` is the last cut of any measure, so that all measures get the same axis."""
        self.result, self.source, self.executor, self.latest = result, source, executor, latest

    @cached_property
    def overview(self) -> Overview:
        result, source = self.result, self.source
        length = max(result.observations, 1)
        if self.latest == 0:
            focus, share = length, 1.0
        elif self.latest:
            focus, share = max(3 * self.latest, 30, 300 // result.replications), 0.76
        else:  # A trend shows in the whole run, but a cycle only in detail.
            focus, share = length if length <= 5000 else 400, 0.35
        if not source.is_recorded:
            if self.executor.model:
                length = max(length, focus, 30)
            p = min(result.replications, _MAX_REPLICATIONS, max(_MAX_WORK // length, 100))
            source, length = source.resized(p), min(length, source.longest, max(_MAX_WORK // p, focus))
        edges, focus = _edges(length, focus, share, source.replications)
        columns, start, means = self._run(lambda job: self._read(job, edges), source)
        return Overview(edges, focus, share, columns, start, means, source.replications, _times(source, edges))

    def _run(self, work: Callable[[Job], _T], source: Source) -> _T:
        with closing(source):
            return self.executor.attempt(work, self.executor.job(source))[0]

    def _read(self, job: Job, edges: np.ndarray) -> tuple[list[np.ndarray], np.ndarray, np.ndarray]:
        p, length = job.source.replications, int(edges[-1])
        shown = slice(None, None, math.ceil(p / _MAX_IN_COLUMN))
        starts, widths = edges[:-1], np.diff(edges)
        if self.result.truncation_point is None:
            # A wide column would average a cycle away, so it shows a stretch as short as the first, at an uneven place.
            spare = np.maximum(widths - widths[0], 0)
            starts, widths = starts + np.random.default_rng(0).integers(spare + 1), widths - spare
        picked = [np.arange(a, a + n, math.ceil(n * p / _MAX_IN_COLUMN)) for a, n in zip(starts, widths, strict=True)]
        wanted, kept, means = np.concatenate(picked), [], np.empty(length)
        for start, chunk in chunks(job.start(), FIRST_SLOT, length, chunk_steps(_CHUNK, p)):
            samples, end = job.backend.download(chunk)[0], start + chunk.shape[1]
            means[start:end] = samples.mean(axis=1, dtype=np.float64)
            kept.append(samples[wanted[(start <= wanted) & (wanted < end)] - start, shown].astype(np.float64))
        columns = np.split(np.concatenate(kept), np.cumsum([len(indices) for indices in picked[:-1]]))
        levels = _initial_levels(job)
        return [column.ravel() for column in columns], columns[0][0] if levels is None else levels, means

    @cached_property
    def mean_against_cut(self) -> tuple[np.ndarray, np.ndarray] | None:
        """Cuts up to three times the latest one, and the mean after each. At least half of what was kept remains."""
        result = self.result
        if not isinstance(result, Estimation) or (cut := result._cut) is None:
            return None
        kept, latest = result.observations - cut.deleted, max(cut.deleted, result.truncation_point or 0)
        reach = min(max(3 * latest, min(kept // 5, 100 if latest else 1000)), cut.deleted + kept // 2)
        source = self.source if self.source.is_recorded else self.source.resized(result.replications)
        compute = partial(
            mean_against_cut, cut=cut, observations=result.observations, mean=result.estimates[0].value, reach=reach
        )
        return self._run(compute, source)

    @cached_property
    def cycle(self) -> Cycle | None:
        cut, period, length = self.result.truncation_point, self.result.period, self.overview.length
        if cut is None or period is None or cut >= length:
            return None
        source = self.source if self.source.is_recorded else self.source.resized(self.overview.replications)
        return self._run(lambda job: folded(job, cut, length, period), source)

    @cached_property
    def curve(self) -> Curve | None:
        """The decision curve, if the method has one."""
        curve = self.result.curve
        if curve is None:
            job = replace(self.executor.job(self.source), curve=True)
            affordable = self.executor.detector.affordable_curve(job)
            if not affordable:
                return None
            is_partial = self.result.observations > affordable
            with closing(self.source):
                verdicts, _ = self.executor.run(replace(job, max_observations=affordable) if is_partial else job)
            curve = verdicts.curve
            if curve and is_partial and verdicts.truncation_point[0] < 0:
                curve = replace(curve, label=f"{curve.label} (first {len(curve.x):,} only)")
        return curve if curve is not None and np.isfinite(curve.y).any() else None


def subjects(result: Detection) -> list[Subject]:
    executor = result._origin.executor()
    sources = {measure.title: measure.source for measure in executor.inputs.measures}
    verdicts = result.measures or (result,)
    cuts = [each.truncation_point for each in verdicts if each.truncation_point is not None]
    return [Subject(each, executor, sources[each.measure], max(cuts, default=None)) for each in verdicts]


def _initial_levels(job: Job) -> np.ndarray | None:
    """A level's first observation is an average over an interval, but its rows say where it began."""
    records, start = job.source.records(job.seed, 0, 1), job.source.time(0)
    if records is None or records.kind != "level" or start is None:
        return None
    runs = zip(records.times, records.values, strict=True)
    return np.array(
        [values[max(int(times.searchsorted(start, "right")) - 1, 0)] for times, values in runs if times.size]
    )


def _edges(length: int, focus: int, share: float, replications: int) -> tuple[np.ndarray, int]:
    """The columns' edges, and the focus moved onto one. Few replications need wide columns to fill them."""
    focus, share = (length, 1) if length < 1.6 * focus else (focus, share)
    width = max(math.ceil(focus / (share * _COLUMNS)), min(math.ceil(300 / replications), focus // 40))
    if focus == length:
        return _split(0, length, width), length
    focus -= focus % width
    late = _split(focus, length, max(math.ceil((length - focus) / ((1 - share) * _COLUMNS)), width))
    return np.r_[np.arange(0, focus, width), late], focus


def _split(start: int, end: int, width: int) -> np.ndarray:
    """Edges about `width` apart, with no sliver of a column at the end."""
    return np.linspace(start, end, max((end - start) // width, 1) + 1).round().astype(int)


def _times(source: Source, edges: np.ndarray) -> np.ndarray | None:
    if edges[-1] < 2 or source.time(0) is None:
        return None
    # The last edge lies past the last observation, where data has no time.
    *times, before, last = np.array([source.time(int(i)) for i in (*edges[:-1], edges[-1] - 2, edges[-1] - 1)], float)
    scale = np.array([*times, 2 * last - before])
    return scale if (np.diff(scale) > 0).all() else None
