"""Runs a job's experiments in waves that fit its memory."""

from collections.abc import Iterator

import numpy as np

from gpuwarm.backends.protocol import Array, Backend, Store
from gpuwarm.engine.checkpointed import CheckpointedHistory
from gpuwarm.engine.history import History, Marks
from gpuwarm.engine.job import Job
from gpuwarm.sources.base import Source

_FIRST_GUESS = 4096
"""The length of an experiment, until a wave has shown better."""


class WaveHistory(History):
    """Many experiments that share a pool of pages. When it runs dry, some are put off to a later wave."""

    def __init__(self, job: Job, members: np.ndarray, limit: int, every: int | None, marks: Marks, pool: Array) -> None:
        super().__init__(job, members, limit, every, marks)
        self.postponed: list[int] = []
        self.peak = 0
        # A stack with the lowest page on top, so that a wave touches no more memory than it needs.
        self._free = np.arange(len(pool) - 1, -1, -1, dtype=np.int32)
        self._top = len(pool)
        self._table = np.zeros((0, len(members)), np.int32)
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
            self.postponed += self.positions[later].tolist()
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


def wave_size(backend: Backend, source: Source) -> int:
    """How many experiments keep the back end busy."""
    lanes = min(backend.lanes, backend.step_bytes // np.dtype(source.dtype).itemsize)
    return max(int(lanes / (source.replications * max(source.cost / 16, 1))), 1)


def waves(job: Job, limit: int, every: int | None = None) -> Iterator[History]:
    """Histories that between them take every experiment to its end. One that drops out comes again."""
    backend, p, total = job.backend, job.source.replications, len(job.experiments)
    pages_each = max(-(-limit // backend.page), 1)
    pages = job.memory * 3 // 4 // (backend.page * p * np.dtype(job.source.dtype).itemsize)
    most = max(wave_size(backend, job.source), 2)
    size = min(most, pages // min(pages_each, _FIRST_GUESS // backend.page))
    # A few large experiments gain nothing by running together, and would often outgrow the pool.
    fewest = 6 if p > 4000 else 2
    waiting, marks, pool, rows = np.arange(total), Marks(backend), None, None
    while waiting.size:
        if size < fewest or total == 1:
            pool = None
            lone = CheckpointedHistory(job, int(waiting[0]), limit, every, marks, rows)
            yield lone
            waiting, rows = waiting[1:], lone.store.pool
            del lone
        else:
            if pool is None:
                pool = backend.empty((min(pages, min(total, most) * pages_each), backend.page, p), job.source.dtype)
            count = -(-waiting.size // -(-waiting.size // size))  # The remaining waves are of equal size.
            wave = WaveHistory(job, waiting[:count], limit, every, marks, pool)
            yield wave
            waiting = np.concatenate([np.array(wave.postponed, int), waiting[count:]])
            fitted = count - len(wave.postponed)
            size = fitted if wave.postponed else min(most, max(count, int(0.9 * count * pages / max(wave.peak, 1))))
            del wave
        job.progress(1 - waiting.size / total)
