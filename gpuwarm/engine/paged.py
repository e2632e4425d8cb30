"""Runs many experiments in one pool of pages, within a job's memory."""

from collections.abc import Iterator

import numpy as np

from gpuwarm.backends.protocol import POSTPONED, Array, Rule
from gpuwarm.backends.waves.search import bounded_chunk
from gpuwarm.engine.checkpointed import CheckpointedHistory, Workspace
from gpuwarm.engine.history import History, page_stack
from gpuwarm.engine.job import Job
from gpuwarm.engine.waves import Wave, wave_size, waves
from gpuwarm.stats.twosample import Test

_FIRST_GUESS = 2048
"""The samples that a wave holds at its peak for each experiment, until one has been measured."""


class PagedHistory(History):
    """A wave of experiments that share a pool of pages. When it runs out, some are postponed to a later wave."""

    def __init__(self, job: Job, wave: Wave, limit: int, rule: Rule | None, pool: Array, free: Array) -> None:
        super().__init__(job, wave.positions, limit, rule)
        self.state, self._wave = self._new_search(pool, free), wave

    def run(self) -> np.ndarray:
        backend, state = self.backend, self.state
        length = self._search_model(state, self.limit)
        while state.active.size and length < self.limit:
            active = self._active_in_order()  # The host draws these samples, so it has to know which slots are running.
            work = self.replications * self.job.source.cost
            steps = bounded_chunk(backend, length, active.size, self.sample_bytes, work, self.job.memory)
            steps = min(steps, self.limit - length)
            self._grow_table(state, length, steps)
            backend.search(self.runs.draw(active, steps), state, self.rule, length, steps)
            length += steps
        outcomes = backend.download(state.outcomes)
        self._wave.postponed += self.positions[outcomes == POSTPONED].tolist()
        return outcomes

    def rejections(self, rows: np.ndarray, test: Test) -> np.ndarray:
        self._active_in_order()
        return self._count(self.state.store, self.state.active, rows, test, None)

    def _active_in_order(self) -> np.ndarray:
        """The running slots on the host. The back end's list is put in the same order."""
        active = np.flatnonzero(self.backend.download(self.state.outcomes) == 0).astype(np.int32)
        self.state.active = self.backend.upload(active)
        return active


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
        if free is None:
            free = page_stack(backend, len(pool))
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
