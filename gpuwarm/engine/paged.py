"""Histories of many experiments in one pool of pages, within a job's memory."""

from collections.abc import Iterator

import numpy as np

from gpuwarm.backends.protocol import Array, Store
from gpuwarm.engine.checkpointed import CheckpointedHistory
from gpuwarm.engine.history import History, Marks
from gpuwarm.engine.job import Job
from gpuwarm.engine.waves import Wave, wave_size, waves

_FIRST_GUESS = 4096
"""The length of an experiment, until a wave has shown better."""


class WaveHistory(History):
    """Many experiments that share a pool of pages. When it runs dry, some are put off to a later wave."""

    def __init__(self, job: Job, wave: Wave, limit: int, every: int | None, marks: Marks, pool: Array) -> None:
        super().__init__(job, wave.positions, limit, every, marks)
        self.wave = wave
        self.peak = 0
        # A stack with the lowest page on top, so that a wave touches no more memory than it needs.
        self._free = np.arange(len(pool) - 1, -1, -1, dtype=np.int32)
        self._top = len(pool)
        self._table = np.zeros((0, len(wave.positions)), np.int32)
        self._pages = 0
        self.store = Store(pool, self.backend.upload(self._table))

    def retire(self, finished: np.ndarray) -> None:
        freed = self._table[: self._pages, self.active[finished]].ravel()
        self._free[self._top : self._top + freed.size] = freed
        self._top += freed.size
        super().retire(finished)

    def _make_room(self, steps: int) -> int:
        pages = -(-steps // self.backend.page)
        while pages * self.active.size > self._top:
            later = np.arange(self.active.size) >= self.active.size * 3 // 4
            self.wave.postponed += self.positions[later].tolist()
            self.retire(later)
        old, self._pages = self._pages, self._pages + pages
        if self._pages > len(self._table):
            self._table = np.concatenate([self._table, np.zeros((self._pages, len(self.members)), np.int32)])
            self.store = Store(self.store.pool, self.backend.upload(self._table))
        taken = pages * self.active.size
        self._top -= taken
        self._table[old : self._pages, self.active] = self._free[self._top : self._top + taken].reshape(-1, pages).T
        self.backend.upload(self._table[old : self._pages], self.store.table[old : self._pages])
        self.peak = max(self.peak, len(self._free) - self._top)
        return steps


def histories(job: Job, limit: int, every: int | None = None) -> Iterator[History]:
    """A history for each wave of the job's experiments. One that drops out of a wave comes again."""
    backend, p, total = job.backend, job.source.replications, len(job.experiments)
    pages_each = max(-(-limit // backend.page), 1)
    pages = job.memory * 3 // 4 // (backend.page * p * np.dtype(job.source.dtype).itemsize)
    largest = max(wave_size(backend, job.source), 2)
    size = 1 if total == 1 else min(largest, pages // min(pages_each, _FIRST_GUESS // backend.page))
    marks, pool, rows = Marks(backend), None, None
    # A few large experiments gain nothing by running together, and would often outgrow the pool.
    for wave in waves(job, size, minimum=6 if p > 4000 else 2):
        if wave.size == 1:
            pool = None
            single = CheckpointedHistory(job, int(wave.positions[0]), limit, every, marks, rows)
            yield single
            rows = single.store.pool
            del single
        else:
            if pool is None:
                pool = backend.empty((min(pages, min(total, largest) * pages_each), backend.page, p), job.source.dtype)
            shared, count = WaveHistory(job, wave, limit, every, marks, pool), len(wave.positions)
            yield shared
            wave.size = min(largest, max(count, int(0.9 * count * pages / max(shared.peak, 1))))
            del shared
