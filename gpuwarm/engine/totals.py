"""Each experiment's output as one series, for the rules that look at a single run or at a mean across runs.

The series is the float64 total across replications. Every such rule is blind to scale, and a total, unlike a mean,
keeps the ties of discrete output exact.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuwarm.backends.protocol import Array
from gpuwarm.engine.chunks import chunk_steps, chunks
from gpuwarm.engine.job import Job
from gpuwarm.engine.waves import Wave, waves

_CHUNK = 1 << 20
"""The most values drawn at a time."""


class Batching(NamedTuple):
    """How the back end reduces a series before the host sees it. A batch that is not yet full is left out."""

    size: int = 1
    """The observations that are summed into one value."""
    centred: bool = False
    """Whether the last observation of the first batch is first subtracted from all, so that sums lose fewer digits."""


class Totals:
    """A wave of experiments that grow together. When they outgrow their memory, some are postponed."""

    def __init__(self, job: Job, wave: Wave, limit: int, batching: Batching) -> None:
        self.job, self.wave, self.positions, self.limit, self.batching = job, wave, wave.positions, limit, batching
        self.values = np.empty((len(self.positions), 0))
        """A row of batch sums for each of `positions`."""
        self._runs = job.start(self.positions)
        self._slots = np.arange(len(self.positions), dtype=np.int32)
        self._unbatched: list[Array] = []
        self._origins: Array = None

    def extend(self, length: int) -> None:
        """Run to this length, which is a multiple of `BLOCK` in every call but the last."""
        fits = _capacity(self.job, length)
        self.wave.postponed[:0] = self.positions[fits:].tolist()
        self.retire(np.arange(self.positions.size) >= fits)
        (rows, done), p, backend = self.values.shape, self.job.source.replications, self.job.backend
        values = np.empty((rows, length // self.batching.size))
        values[:, :done] = self.values
        self.values = values
        steps = chunk_steps(min(max(_CHUNK, 16 * backend.lanes), self.job.memory // 64), rows * p)
        for start, chunk in chunks(self._runs, self._slots, length, steps):
            # A single run is its own total, and takes half the bytes before it is widened.
            sums = self._batch_sums(backend.row_sums(chunk) if p > 1 else chunk[..., 0])
            values[:, done : done + sums.shape[1]] = backend.download(sums)
            done += sums.shape[1]
            if len(self.job.experiments) == 1:
                self.job.progress(start / self.limit)

    def retire(self, finished: np.ndarray) -> None:
        if not finished.any():
            return
        kept = np.flatnonzero(~finished)
        self.positions, self.values, self._slots = self.positions[kept], self.values[kept], self._slots[kept]
        if self._unbatched:
            rows = self.job.backend.upload(kept)
            self._unbatched = [piece[rows] for piece in self._unbatched]
            self._origins = None if self._origins is None else self._origins[rows]

    def _batch_sums(self, series: Array) -> Array:
        """The sums of the batches that the next stretch of the series completes."""
        backend, (size, centred), pieces = self.job.backend, self.batching, self._unbatched
        if (size, centred) == (1, False):
            return series
        pieces.append(series)
        whole = sum(piece.shape[1] for piece in pieces) // size * size
        if not whole:
            return series[:, :0]
        series = backend.xp.concatenate(pieces, axis=1)
        self._unbatched = [series[:, whole:].copy()]
        if centred and self._origins is None:
            self._origins = backend.widen(series[:, size - 1].copy())
        return backend.row_sums(backend.upload(series[:, :whole]).reshape(len(series), -1, size), self._origins)


def totals(job: Job, length: int, limit: int, batching: Batching) -> Iterator[Totals]:
    """The series of each wave of the job's experiments, sized to start out at this length."""
    size = min(_capacity(job, length), max(job.backend.lanes // job.source.replications, 1))
    return (Totals(job, wave, limit, batching) for wave in waves(job, size))


def _capacity(job: Job, length: int) -> int:
    """A quarter of the memory holds the series, since they are copied when they grow and when some end."""
    return max(job.memory // 4 // (8 * length), 1)
