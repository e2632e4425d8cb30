"""Runs many experiments in one pool of pages, within a job's memory."""

from collections.abc import Iterator

import numpy as np

from gpuwarm.backends.protocol import POSTPONED, Array, Rule, Search, Store
from gpuwarm.backends.waves.search import bounded_chunk
from gpuwarm.engine.checkpointed import CheckpointedHistory, Workspace
from gpuwarm.engine.history import History
from gpuwarm.engine.job import Job
from gpuwarm.engine.waves import Wave, wave_size, waves
from gpuwarm.sources.model import ModelRuns
from gpuwarm.stats.twosample import Test

_FIRST_GUESS = 2048
"""The samples that a wave holds at its peak for each experiment, until one has been measured."""
_FIRST_SPAN = 1 << 14
"""The steps in the first call to the back end on a model. Later calls double the length."""


class PagedHistory(History):
    """A wave of experiments that share a pool of pages. When it runs out, some are postponed to a later wave."""

    def __init__(self, job: Job, wave: Wave, limit: int, rule: Rule | None, pool: Array, free: Array) -> None:
        super().__init__(job, wave.positions, limit, rule)
        xp, slots, self._wave = self.backend.xp, len(wave.positions), wave
        sums = xp.zeros((2, slots, self.replications), np.float64) if rule and rule.averages else (None, None)
        self.state = Search(
            store=Store(pool, self.backend.empty((0, slots), np.int32)),
            free=free,
            free_count=len(pool),
            fewest_free=len(pool),
            active=self.backend.upload(np.arange(slots, dtype=np.int32)),
            outcomes=xp.zeros(slots, np.int32),
            totals=sums[0],
            dropped=sums[1],
            seed=job.seed,
            experiments=self.experiments,
            memory=job.memory,
        )

    def run(self) -> np.ndarray:
        backend, runs, state, length = self.backend, self.runs, self.state, 0
        while state.active.size and length < self.limit:
            whole_pages = (self.limit - length) // backend.page * backend.page
            if isinstance(runs, ModelRuns) and whole_pages:
                steps = min(self._span(length), whole_pages)
                self._grow_table(length, steps)
                backend.search(runs.streams, state, self.rule, length, steps)
                runs.advanced(steps)
            else:  # The host draws the samples, so it has to know which slots are running.
                active = self._active_in_order()
                work = self.replications * self.job.source.cost
                steps = bounded_chunk(backend, length, active.size, self.sample_bytes, work, self.job.memory)
                steps = min(steps, self.limit - length)
                self._grow_table(length, steps)
                backend.search(runs.draw(active, steps), state, self.rule, length, steps)
            length += steps
        outcomes = backend.download(state.outcomes)
        self._wave.postponed += self.positions[outcomes == POSTPONED].tolist()
        return outcomes

    def rejections(self, rows: np.ndarray, test: Test) -> np.ndarray:
        self._active_in_order()
        store, active = self.state.store, self.state.active
        counts = self.backend.count_rejections(store, active, rows, test, self.job.seed, self.experiments, None)
        return self.backend.download(counts)

    def _active_in_order(self) -> np.ndarray:
        """The running slots on the host. The back end's list is put in the same order."""
        active = np.flatnonzero(self.backend.download(self.state.outcomes) == 0).astype(np.int32)
        self.state.active = self.backend.upload(active)
        return active

    def _span(self, length: int) -> int:
        """The steps that the back end may take by itself. The first rows of the table take little of the memory."""
        affordable = max(self.job.memory // (128 * len(self.positions)), 1) * self.backend.page
        return max(length, min(_FIRST_SPAN, affordable))

    def _grow_table(self, length: int, steps: int) -> None:
        store, page = self.state.store, self.backend.page
        held, needed = length // page, -(-(length + steps) // page)
        if needed > len(store.table):
            table = self.backend.empty((max(needed, 2 * held), len(self.positions)), np.int32)
            table[:held] = store.table[:held]
            self.state.store = Store(store.pool, table)


def histories(job: Job, limit: int, rule: Rule | None = None) -> Iterator[History]:
    """A history for each wave of the job's experiments. A postponed experiment comes again in a later one."""
    backend, p, total = job.backend, job.source.replications, len(job.experiments)
    pages_each = max(-(-limit // backend.page), 1)
    pages = job.memory * 3 // 4 // (backend.page * p * np.dtype(job.source.dtype).itemsize)
    largest = max(wave_size(backend, job.source), 2)
    size = 1 if total == 1 else min(largest, pages // min(pages_each, _FIRST_GUESS // backend.page))
    workspace, pool, free = Workspace(backend), None, None
    # A few large experiments gain nothing by running together, and would often outgrow the pool.
    for wave in waves(job, size, minimum=6 if p > 4000 else 2):
        if wave.size == 1:
            pool = None
            yield CheckpointedHistory(job, int(wave.positions[0]), limit, rule, workspace)
            continue
        if pool is None:
            pool = backend.empty((min(pages, min(total, largest) * pages_each), backend.page, p), job.source.dtype)
        if free is None:  # The lowest page is on top, so that a wave touches no more memory than it needs.
            free = backend.xp.arange(len(pool) - 1, -1, -1, dtype=np.int32)
        history = PagedHistory(job, wave, limit, rule, pool, free)
        yield history
        count, peak = len(wave.positions), len(pool) - history.state.fewest_free
        wave.size = min(largest, max(count, int(0.9 * count * pages / max(peak, 1))))
        if history.state.free_count < len(pool):
            free = None
        del history


def search(job: Job, rule: Rule, limit: int) -> tuple[np.ndarray, np.ndarray]:
    """The candidate at which each experiment ends within `limit` observations, or 0. Then the curve's shares."""
    ends, shares = np.zeros(len(job.experiments), np.int64), np.zeros(0)
    for history in histories(job, limit // rule.every * rule.every, rule):
        ends[history.positions] = history.run()
        shares = np.concatenate(history.shares)
        del history  # Its memory must be free before the next one is made.
    return ends, shares
