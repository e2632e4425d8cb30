"""The mean as it would be after other cuts, which shows whether the choice of cut matters."""

import numpy as np

from gpuwarm.analysis.estimation.cut import Cut, Timeline
from gpuwarm.analysis.estimation.rows import has_rows, kept_rows, rows_until, whole_cycles
from gpuwarm.engine.chunks import FIRST_SLOT, chunk_steps, chunks
from gpuwarm.engine.job import Job

_POINTS = 200
_CHUNK = 1 << 20


def mean_against_cut(job: Job, cut: Cut, observations: int, mean: float, reach: int) -> tuple[np.ndarray, np.ndarray]:
    """Cuts from the start to observation `reach`, in model time where there is one, and the mean after each.

    `mean` is the estimate from `cut` to the end of `observations`. With a period, cuts are whole cycles apart.
    """
    timeline = Timeline(job.source, observations)
    first, last = min(timeline.start, cut.position), max(timeline.position(reach), cut.position)
    if cut.cycle:
        period = cut.cycle.period
        cuts = cut.position + period * np.arange(
            -cut.cycle.count(cut.position - first), cut.cycle.count(last - cut.position) + 1
        )
    else:
        cuts = np.union1d(np.linspace(first, last, _POINTS), [cut.position])
    if has_rows(job):
        return cuts, _of_rows(job, cut, observations, cuts)
    indices = np.unique([timeline.index(position) for position in cuts])
    totals = np.append(0, np.cumsum(_sample_means(job, int(indices[-1])) - mean))
    means = mean + (totals[cut.deleted] - totals[indices]) / (observations - indices)
    return np.array([timeline.position(index) for index in indices.tolist()]), means


def _of_rows(job: Job, cut: Cut, observations: int, cuts: np.ndarray) -> np.ndarray:
    records, ends = rows_until(job, 0, observations)
    _, times, values, weights = kept_rows(records, cuts[0], whole_cycles(cut, ends), cuts)
    part = cuts.searchsorted(times, "right") - 1
    sums, sizes = (np.bincount(part, w, cuts.size)[::-1].cumsum()[::-1] for w in (weights * values, weights))
    return np.asarray(sums / np.where(sizes > 0, sizes, np.nan))


def _sample_means(job: Job, length: int) -> np.ndarray:
    drawn = chunks(job.start(), FIRST_SLOT, length, chunk_steps(_CHUNK, job.source.replications))
    return np.concatenate([[], *(job.backend.download(chunk)[0].mean(axis=1, dtype=np.float64) for _, chunk in drawn)])
