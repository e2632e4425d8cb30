"""Lays the cycles of a periodic steady state over one another."""

import math
from dataclasses import dataclass

import numpy as np

from gpuwarm.engine.chunks import FIRST_SLOT, chunk_steps, chunks
from gpuwarm.engine.job import Job

_MAX_PHASES, _MIN_IN_PHASE = 168, 50
_MAX_VALUES, _CHUNK = 2 * 10**6, 2**20


@dataclass(frozen=True)
class Cycle:
    phases: np.ndarray
    means: np.ndarray
    quantiles: np.ndarray
    """The 5%, 25%, 75% and 95% points at each phase."""
    in_model_time: bool


def folded(job: Job, cut: int, length: int, period: float) -> Cycle:
    """The observations from `cut` to `length` by phase. Entities are placed by their own times."""
    source = job.source
    start = source.time(cut)
    records = source.records(job.seed, 0, length) if source.interval is None else None
    if records is not None and records.kind == "tally":
        times, values = np.concatenate(records.times), np.concatenate(records.values)
        times, values, resolution = times[times >= (start or 0)], values[times >= (start or 0)], math.inf
    else:
        steps = chunk_steps(_CHUNK, source.replications)
        shown = max(_MAX_VALUES // (length - cut), 1)
        drawn = chunks(job.start(), FIRST_SLOT, length, steps)
        samples = np.concatenate([job.backend.download(chunk)[0, :, :shown].copy() for _, chunk in drawn])[cut:]
        clock = np.array([i if start is None else source.time(i) for i in range(cut, length)], float)
        step = float(np.median(np.diff(clock))) if clock.size > 1 else period
        times, values, resolution = np.repeat(clock + step / 2, samples.shape[1]), samples.ravel(), round(period / step)
    count = int(max(min(resolution, _MAX_PHASES, values.size // _MIN_IN_PHASE), 2))
    bins = np.minimum(times % period / period * count, count - 1).astype(int)
    filled, sizes = np.unique(bins, return_counts=True)
    groups = np.split(values[np.argsort(bins, kind="stable")], np.cumsum(sizes)[:-1])
    return Cycle(
        (filled + 0.5) * period / count,
        np.array([group.mean(dtype=np.float64) for group in groups]),
        np.array([np.quantile(group, (0.05, 0.25, 0.75, 0.95)) for group in groups]).T,
        start is not None,
    )
