"""The samples of a wave of experiments, which `auto` reads more than once."""

from collections.abc import Iterator

import numpy as np

from gpuwarm.backends.protocol import Array
from gpuwarm.engine.chunks import chunk_steps, chunks
from gpuwarm.engine.job import Job

_MAX_CHUNK = 1 << 22
"""The most values of one experiment in a chunk. Their scores can be summed in 32 bits."""


class Replay:
    """Keeps the samples on the back end while they fit in half the memory, and otherwise draws them again.

    An experiment's slot is its place in `positions`.
    """

    def __init__(self, job: Job, positions: np.ndarray) -> None:
        self.job, self.positions, self.backend = job, positions, job.backend
        self.replications, self.length = job.source.replications, 0
        self._runs = job.start(positions)
        self._kept: list[tuple[int, Array, np.ndarray]] | None = []

    def extend(self, active: np.ndarray, length: int) -> None:
        """Run these slots on to a new length. A slot that is left out is never read again."""
        self.length = length
        if self._kept is None:
            return
        held = sum(chunk.nbytes for _, chunk, _ in self._kept)
        added = active.size * (length - self._runs.position) * self.replications
        if held + added * np.dtype(self.job.source.dtype).itemsize > self.job.memory // 2:
            self._kept = None
        else:
            self._kept += [(*drawn, active) for drawn in chunks(self._runs, active, length, self._steps(active.size))]

    def chunks(self, slots: np.ndarray) -> Iterator[tuple[int, Array, np.ndarray]]:
        """Each chunk's first index, its samples (experiments, steps, replications), and the rows of these slots."""
        if self._kept is not None:
            for start, chunk, held in self._kept:
                yield start, chunk, np.searchsorted(held, slots).astype(np.int32)
            return
        rows = np.arange(slots.size, dtype=np.int32)
        for start, chunk in chunks(self.job.start(self.positions[slots]), rows, self.length, self._steps(rows.size)):
            yield start, chunk, rows

    def pick(self, slots: np.ndarray, indices: np.ndarray) -> np.ndarray:
        """Some values of each slot, on the host. The indices rise, and count through the samples value by value."""
        parts = []
        for start, chunk, rows in self.chunks(slots):
            offset, lines = start * self.replications, chunk.reshape(len(chunk), -1)
            first, last = np.searchsorted(indices, (offset, offset + lines.shape[1]))
            if first < last:
                picked = self.backend.xp.take(lines, self.backend.upload(indices[first:last] - offset), axis=1)
                parts.append(self.backend.download(picked)[rows])
        return np.concatenate(parts, axis=1)

    def values(self, slot: int, first: int = 0, stride: int = 1, replications: int | None = None) -> np.ndarray:
        """Every so many samples of one slot from index `first` on, on the host: (replications, samples)."""
        parts = []
        for start, chunk, (row,) in self.chunks(np.array([slot])):
            ahead = first - start if first > start else (first - start) % stride
            if ahead < chunk.shape[1]:
                parts.append(self.backend.download(chunk[int(row), ahead::stride, :replications].copy()).T)
        return np.ascontiguousarray(np.concatenate(parts, axis=1))

    def alike(self, slot: int) -> bool:
        """Whether all of a slot's replications are one and the same."""
        samples = (chunk[int(row)] for _, chunk, (row,) in self.chunks(np.array([slot])))
        return not any(self.backend.download((each != each[:, :1]).any()) for each in samples)

    def _steps(self, experiments: int) -> int:
        return chunk_steps(min(_MAX_CHUNK, self.job.memory // (64 * experiments)), self.replications)
