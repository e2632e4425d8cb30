"""Each experiment's output as one series, for the rules that look at a single run or at a mean across runs.

The series is the float64 total across replications. Every such rule is blind to scale, and a total, unlike a mean,
keeps the ties of discrete output exact.
"""

from collections.abc import Iterator

import numpy as np

from gpuwarm.engine.chunks import chunk_steps, chunks
from gpuwarm.engine.job import Job
from gpuwarm.engine.waves import Wave, waves

_CHUNK = 1 << 20
"""The most values drawn at a time."""


class Totals:
    """A wave of experiments that grow together. When they outgrow their memory, some are postponed."""

    def __init__(self, job: Job, wave: Wave, limit: int) -> None:
        self.job, self.wave, self.positions, self.limit = job, wave, wave.positions, limit
        self.values = np.empty((len(self.positions), 0))
        """A row for each of `positions`."""
        self._runs = job.start(self.positions)
        self._slots = np.arange(len(self.positions), dtype=np.int32)

    def extend(self, length: int) -> None:
        """Run to this length, which is a multiple of `BLOCK` in every call but the last."""
        fits = _capacity(self.job, length)
        self.wave.postponed[:0] = self.positions[fits:].tolist()
        self._keep(slice(fits))
        (rows, done), p, backend = self.values.shape, self.job.source.replications, self.job.backend
        values = np.empty((rows, length))
        values[:, :done] = self.values
        self.values = values
        steps = chunk_steps(min(_CHUNK, self.job.memory // 64), rows * p)
        for start, chunk in chunks(self._runs, self._slots, length, steps):
            # A single run is its own total, and takes half the bytes before it is widened.
            values[:, start : start + steps] = backend.download(backend.row_sums(chunk) if p > 1 else chunk[..., 0])
            if len(self.job.experiments) == 1:
                self.job.progress(start / self.limit)

    def retire(self, finished: np.ndarray) -> None:
        if finished.any():
            self._keep(~finished)

    def _keep(self, rows: slice | np.ndarray) -> None:
        self.positions, self.values, self._slots = self.positions[rows], self.values[rows], self._slots[rows]


def totals(job: Job, length: int, limit: int) -> Iterator[Totals]:
    """The series of each wave of the job's experiments, sized to start out at this length."""
    size = min(_capacity(job, length), max(job.backend.lanes // job.source.replications, 1))
    return (Totals(job, wave, limit) for wave in waves(job, size))


def _capacity(job: Job, length: int) -> int:
    """A quarter of the memory holds the series, since they are copied when they grow and when some end."""
    return max(job.memory // 4 // (8 * length), 1)
