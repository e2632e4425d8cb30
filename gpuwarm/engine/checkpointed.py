"""The history of one experiment, which need not fit in memory."""

import math

import numpy as np

from gpuwarm.backends.protocol import Array, Backend, Rule, Store, Sums
from gpuwarm.backends.waves.search import bounded_chunk
from gpuwarm.compiler.variates import partners
from gpuwarm.core.errors import InputError
from gpuwarm.engine.chunks import FIRST_SLOT
from gpuwarm.engine.history import History, page_stack, plan
from gpuwarm.engine.job import Job
from gpuwarm.stats.twosample import Test

_STRIDE = 16
"""Checkpoints lie at multiples of this, and samples are drawn again this many at a time."""
_WORTH_KEEPING = 300 * 10**6
"""The host memory, for each experiment that will use it, beyond which its first use costs more than drawing again.

That holds where a test against the average comes first, since few of the partners are then looked at.
"""


class Workspace:
    """The arrays that one experiment passes on to the next, since the first use of fresh memory is slow."""

    def __init__(self, backend: Backend) -> None:
        self.pool: Array = None
        self._backend, self._marks = backend, backend.empty((0,), np.float64)

    def marks(self, *shape: int) -> Array:
        size = math.prod(shape)
        if self._marks.size < size:
            self._marks = self._backend.empty((size + size // 4,), np.float64)
        return self._marks[:size].reshape(shape)


class CheckpointedHistory(History):
    """Keeps the first samples and the latest chunk. Any other sample is drawn again from a checkpoint.

    Its pool holds, in this order: the first samples, the latest chunk, the candidates that were drawn again, and one
    partner that was.
    """

    def __init__(self, job: Job, position: int, limit: int, rule: Rule | None, workspace: Workspace) -> None:
        super().__init__(job, np.array([position]), limit, rule)
        # Besides what is kept: the latest chunk, its unsorted copy, two cursors and the sort's workspace.
        minimum = 6 * _STRIDE * self.sample_bytes
        if minimum > job.memory + 200 * 10**6:
            raise InputError.of("samples_exceed_memory", replications=self.replications, megabytes=minimum / 1e6)
        self._budget = max(job.memory - minimum, 0)
        if rule and rule.averages and not job.curve and self.backend.xp is np:
            self._budget = min(self._budget, _WORTH_KEEPING * len(job.experiments))
        fitting = self._budget * 2 // 5 // self.sample_bytes // _STRIDE * _STRIDE
        self._kept = limit if limit * self.sample_bytes <= 0.75 * self._budget else fitting
        self._chunk_rows = 0 if self._kept == limit else max(self._kept // 8 // _STRIDE, 1) * _STRIDE
        self._first_spare = self._kept + self._chunk_rows
        if workspace.pool is None:
            shape = self._first_spare + self._chunk_rows + 1, 1, self.replications
            workspace.pool = self.backend.empty(shape, job.source.dtype)
        self._workspace, self._store = workspace, Store(workspace.pool, self.backend.empty((0, 1), np.int32))
        self._active = self.backend.upload(FIRST_SLOT)
        self._rows = np.zeros(0, np.int32)
        self._chunk_start = 0
        self._checkpoints: list[tuple[int, Array]] = []
        self._spacing = _STRIDE
        self._cursors: dict[str, _Cursor] = {}

    def run(self) -> np.ndarray:
        backend, rule, p, sums = self.backend, self.rule, self.replications, None
        # While every sample is kept, the back end needs no help. But it makes too few of the tests for a curve.
        page = backend.page
        pages = 0 if self.job.curve else self._kept // page
        state = self._new_search(self._store.pool[: pages * page].reshape(pages, page, p), page_stack(backend, pages))
        start = self._search_model(state, pages * page)
        if not state.active.size:
            return backend.download(state.outcomes)
        if start:
            table = backend.download(state.store.table[:pages])
            self._set_rows(0, (table * page + np.arange(page, dtype=np.int32)).ravel())
        while start < self.limit:
            steps = bounded_chunk(backend, start, 1, self.sample_bytes, p * self.job.source.cost, self.job.memory)
            steps = self._assign_rows(start, min(steps, self.limit - start))
            candidates = rule.candidates(start, start + steps) if rule else np.zeros(0)
            if rule and rule.averages:
                sums = Sums(rule.every, state.totals, state.dropped, self._workspace.marks(1, candidates.size, p))
            self.runs.record(self._store, FIRST_SLOT, steps, sums)
            if rule and candidates.size and (ends := self._passes(rule, candidates, sums) != rule.until_failure).any():
                return candidates[ends][:1]
            start += steps
        return np.zeros(1, np.int64)

    def rejections(self, rows: np.ndarray, test: Test, skip: Array | None = None) -> np.ndarray:
        if self._chunk_start <= self._kept:
            return self._count(self._store, self._active, rows, test, skip)
        counts = np.zeros(len(rows), np.int32) if skip is None else self.backend.download(skip)[0] * (rows[:, 4] + 1)
        experiment = self.job.experiments[self.positions]
        for i, (candidate, start, width, strata, allowed) in enumerate(rows.tolist()):
            if counts[i] > allowed:
                continue
            self._fetch(candidate, 0, "candidates")
            for partner in partners(self.job.seed, experiment, candidate, np.arange(strata), start, width)[::-1]:
                self._fetch(int(partner), self._chunk_rows, "partners")
                counts[i] += self._count(self._store, self._active, plan([candidate], start=partner), test, None)[0, 0]
                if counts[i] > allowed:
                    break
        return counts[None]

    def _passes(self, rule: Rule, candidates: np.ndarray, sums: Sums | None) -> np.ndarray:
        """Whether each of the latest chunk's candidates passes its tests."""
        rows, differs = rule.plan(candidates), None
        if sums:
            for spare, number in enumerate(candidates.tolist()):
                self._fetch(number - 1, spare, "candidates")
            differs = self.backend.compare_means(self._store, self._active, sums, int(candidates[0]) - 1, rule.test)
        if not self.job.curve or rule.until_failure:
            return self.rejections(rows, rule.test, differs)[0] <= rows[:, 4]
        # A curve needs every test, where a verdict stops each count as soon as it is too high.
        strata, allowed = rows[:, 3], rows[:, 4].copy()
        rows[:, 4] = strata
        counts = self.rejections(rows, rule.test)[0]
        from_mean = 0 if differs is None else self.backend.download(differs)[0]
        self.shares.append((counts + from_mean) / (strata + rule.averages))
        return (counts <= allowed) & (from_mean == 0)

    def _assign_rows(self, start: int, steps: int) -> int:
        """Give the next samples rows in the pool, and return how many of them got one."""
        self._chunk_start = start
        self._report_progress(start)
        if start < self._kept:
            steps, first_row = min(steps, self._kept - start), start
        else:
            past = (start - self._kept) % self._spacing
            if not past:
                self._checkpoint()
            steps, first_row = min(steps, self._chunk_rows, self._spacing - past), self._kept
        self._set_rows(start, np.arange(first_row, first_row + steps, dtype=np.int32))
        return steps

    def _checkpoint(self) -> None:
        """Save a checkpoint. When they outgrow their share of the memory, keep only every other one."""
        self._checkpoints.append(self.runs.save())
        state = self._checkpoints[-1][1]
        size = 200 + (0 if state is None else state.nbytes)
        if len(self._checkpoints) % 2 and len(self._checkpoints) > max(0.4 * self._budget / size, 2):
            self._checkpoints = self._checkpoints[::2]
            self._spacing *= 2

    def _set_rows(self, index: int, rows: np.ndarray) -> None:
        if index + len(rows) > len(self._rows):
            self._rows = np.resize(self._rows, min(2 * (index + len(rows)), self.limit))
            self._store = Store(self._store.pool, self.backend.upload(self._rows[:, None].copy()))
        self._rows[index : index + len(rows)] = rows
        self.backend.upload(rows[:, None], self._store.table[index : index + len(rows)])

    def _fetch(self, index: int, spare: int, cursor: str) -> None:
        """Make sure that the store holds a sample, drawing it again into a spare row if it does not."""
        if index < self._kept or index >= self._chunk_start:
            return
        if cursor not in self._cursors:
            self._cursors[cursor] = _Cursor(self)
        checkpoint = self._checkpoints[(index - self._kept) // self._spacing]
        row = self._store.pool[self._first_spare + spare]
        self.backend.upload(self._cursors[cursor].sample(index, checkpoint), row)
        self.backend.sort(row)
        self._set_rows(index, np.array([self._first_spare + spare], np.int32))


class _Cursor:
    """A second copy of the runs, which goes back to checkpoints to draw samples again."""

    def __init__(self, history: History) -> None:
        self.runs = history.job.start(history.positions)
        self.block: Array = None
        self.first = 0

    def sample(self, index: int, checkpoint: tuple[int, Array]) -> Array:
        if self.block is None or not self.first <= index < self.runs.position:
            if not checkpoint[0] <= self.runs.position <= index:
                self.runs.restore(checkpoint)
            while self.runs.position <= index:
                self.first, self.block = self.runs.position, None
                self.block = self.runs.draw(FIRST_SLOT, min(_STRIDE, (index - self.first) // 4 * 4 + 4))
        return self.block[:, index - self.first]
