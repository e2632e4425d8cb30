"""The sorted samples of the running experiments, as detectors see them."""

from typing import Any

import numpy as np

from gpuwarm.backends.protocol import Array, Backend, Rule, Search, Store
from gpuwarm.engine.job import Job
from gpuwarm.sources.model import ModelRuns
from gpuwarm.stats.twosample import Test

_FIRST_SPAN = 1 << 14
"""The steps in the first call to the back end on a model. Later calls double the length."""


def plan(candidates: Any, *, start: Any, width: Any = 1, strata: Any = 1, allowed: Any = 0) -> np.ndarray:
    """Which samples each candidate is compared with. See `Backend.count_rejections`."""
    rows = np.empty((len(candidates), 5), np.int32)
    for column, values in enumerate((candidates, start, width, strata, allowed)):
        rows[:, column] = values
    return rows


class History:
    """Some of a job's experiments, each run to `limit` observations or until `rule` ends it."""

    def __init__(self, job: Job, positions: np.ndarray, limit: int, rule: Rule | None) -> None:
        self.job, self.backend, self.positions, self.limit, self.rule = job, job.backend, positions, limit, rule
        self.runs = job.start(positions)
        self.experiments = self.backend.upload(job.experiments[positions])
        self.replications = job.source.replications
        self.sample_bytes = self.replications * np.dtype(job.source.dtype).itemsize
        self.shares = [np.zeros(0)]
        """If the job wants a curve, the share of its tests that rejected each candidate, a chunk at a time."""

    def run(self) -> np.ndarray:
        """For each of `positions`, the candidate at which it ended, 0 if it reached the limit, or `POSTPONED`."""
        raise NotImplementedError

    def rejections(self, rows: np.ndarray, test: Test) -> np.ndarray:
        """How many of its partners in a `plan` each candidate differs from, up to one more than is allowed.

        There is a row for each experiment that `run` took to the limit, in the order of `positions`.
        """
        raise NotImplementedError

    def _count(self, store: Store, active: Array, rows: np.ndarray, test: Test, skip: Array | None) -> np.ndarray:
        """`Backend.count_rejections` for these experiments, on the host."""
        counts = self.backend.count_rejections(store, active, rows, test, self.job.seed, self.experiments, skip)
        return self.backend.download(counts)

    def _new_search(self, pool: Array, free: Array) -> Search:
        """The bookkeeping of experiments that have yet to start, in a pool whose pages are all free."""
        backend, slots, averages = self.backend, len(self.positions), self.rule and self.rule.averages
        totals, dropped = backend.xp.zeros((2, slots, self.replications), np.float64) if averages else (None, None)
        return Search(
            store=Store(pool, backend.empty((0, slots), np.int32)),
            free=free,
            free_count=len(pool),
            fewest_free=len(pool),
            active=backend.upload(np.arange(slots, dtype=np.int32)),
            outcomes=backend.xp.zeros(slots, np.int32),
            totals=totals,
            dropped=dropped,
            seed=self.job.seed,
            experiments=self.experiments,
            memory=self.job.memory,
        )

    def _search_model(self, state: Search, stop: int) -> int:
        """Let the back end run a model by itself, for the whole pages before `stop`. Returns the length reached."""
        runs, page, length = self.runs, self.backend.page, 0
        # The first rows of the table must take little of the memory.
        first_span = min(_FIRST_SPAN, max(self.job.memory // (128 * len(self.positions)), 1) * page)
        while isinstance(runs, ModelRuns) and state.active.size and length + page <= stop:
            self._report_progress(length)
            steps = min(max(length, first_span), (stop - length) // page * page)
            self._grow_table(state, length, steps)
            self.backend.search(runs.streams, state, self.rule, length, steps)
            runs.advanced(steps)
            length += steps
        return length

    def _grow_table(self, state: Search, length: int, steps: int) -> None:
        store, page = state.store, self.backend.page
        held, needed = length // page, -(-(length + steps) // page)
        if needed > len(store.table):
            table = self.backend.empty((max(needed, 2 * held), len(self.positions)), np.int32)
            table[:held] = store.table[:held]
            state.store = Store(store.pool, table)

    def _report_progress(self, length: int) -> None:
        """The progress of several experiments is counted in those that have ended."""
        if len(self.job.experiments) == 1:
            self.job.progress(length / self.limit)


def page_stack(backend: Backend, pages: int) -> Array:
    """A stack of free pages. The lowest is on top, so that no more memory is touched than is needed."""
    return backend.xp.arange(pages - 1, -1, -1, dtype=np.int32)
