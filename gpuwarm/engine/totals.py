"""Each experiment's output as one series, for the rules that look at a single run or at a mean across runs.

The series is the float64 total across replications. Every such rule is blind to scale, and a total, unlike a mean,
keeps the ties of discrete output exact.
"""

from collections.abc import Iterator

import numpy as np

from gpuwarm.compiler.kernel import BLOCK
from gpuwarm.engine.job import Job

_CHUNK = 1 << 20
"""The most values drawn at a time."""


class Totals:
    """A wave of experiments that grow together. When they outgrow their memory, some are put off."""

    def __init__(self, job: Job, positions: np.ndarray, limit: int) -> None:
        self.job, self.positions, self.limit = job, positions, limit
        self.values = np.empty((len(positions), 0))
        """A row for each of `positions`."""
        self.postponed = positions[:0]
        self._runs = job.start(positions)
        self._slots = np.arange(len(positions), dtype=np.int32)

    def extend(self, length: int) -> None:
        """Run to this length, which is a multiple of `BLOCK` in every call but the last."""
        fits = _capacity(self.job, length)
        self.postponed = np.concatenate([self.positions[fits:], self.postponed])
        self._keep(slice(fits))
        (rows, done), p = self.values.shape, self.job.source.replications
        values = np.empty((rows, length))
        values[:, :done] = self.values
        self.values = values
        steps = max(min(_CHUNK, self.job.memory // 64) // (rows * p * BLOCK), 1) * BLOCK
        for start in range(done, length, steps):
            samples = self.job.backend.download(self._runs.draw(self._slots, min(steps, length - start)))
            for first in range(0, rows, some := max((1 << 16) // samples[0].size, 1)):  # To stay in the cache.
                block = samples[first : first + some].astype(np.float64, order="C", copy=False)
                values[first : first + some, start : start + steps] = block.sum(axis=2) if p > 1 else block[..., 0]
            if len(self.job.experiments) == 1:
                self.job.progress(start / self.limit)

    def retire(self, finished: np.ndarray) -> None:
        if finished.any():
            self._keep(~finished)

    def _keep(self, rows: slice | np.ndarray) -> None:
        self.positions, self.values, self._slots = self.positions[rows], self.values[rows], self._slots[rows]


def waves(job: Job, length: int, limit: int) -> Iterator[Totals]:
    """Waves that start out at this length. An experiment that is put off starts again in a later one."""
    size = min(_capacity(job, length), max(job.backend.lanes // job.source.replications, 1))
    waiting = np.arange(len(job.experiments))
    while waiting.size:
        wave = Totals(job, waiting[:size], limit)
        yield wave
        waiting = np.concatenate([wave.postponed, waiting[size:]])
        size = max(size - wave.postponed.size, 1)
        job.progress(1 - waiting.size / len(job.experiments))


def _capacity(job: Job, length: int) -> int:
    """A quarter of the memory holds the series, since they are copied when they grow and when some end."""
    return max(job.memory // 4 // (8 * length), 1)
