"""The history of one experiment, which need not fit in memory."""

import numpy as np

from gpuwarm.backends.protocol import Array, Store
from gpuwarm.compiler.variates import partners
from gpuwarm.core.errors import InputError
from gpuwarm.engine.history import History, Marks, plan
from gpuwarm.engine.job import Job
from gpuwarm.stats.twosample import Test

_STRIDE = 16
"""Checkpoints lie at multiples of this, and samples are drawn again this many at a time."""

_SLOT = np.zeros(1, np.int32)


class CheckpointedHistory(History):
    """Keeps the first samples and the latest chunk. Any other sample is drawn again from a checkpoint."""

    def __init__(
        self, job: Job, position: int, limit: int, every: int | None, marks: Marks, pool: Array | None
    ) -> None:
        """`pool` is that of an earlier experiment of the job, since fresh memory is slow to touch."""
        super().__init__(job, np.array([position]), limit, every, marks)
        # Besides what is kept: the latest chunk, its unsorted copy, two cursors and the sort's workspace.
        least = 6 * _STRIDE * self.sample_bytes
        if least > job.memory + 200 * 10**6:
            raise InputError(
                f"{self.replications:,} replications need {least / 1e6:,.0f} MB of memory; "
                "raise --max-memory or use fewer replications"
            )
        self._budget = max(job.memory - least, 0)
        fits = self._budget * 2 // 5 // self.sample_bytes // _STRIDE * _STRIDE
        self._kept = limit if limit * self.sample_bytes <= 0.75 * self._budget else fits
        self._latest = 0 if self._kept == limit else max(self._kept // 8 // _STRIDE, 1) * _STRIDE
        self._spare = self._kept + self._latest
        if pool is None:
            pool = self.backend.empty((self._spare + self._latest + 1, 1, self.replications), job.source.dtype)
        self.store = Store(pool, self.backend.empty((0, 1), np.int32))
        self._rows = np.zeros(0, np.int32)
        self._chunk_start = 0
        self._checkpoints: list[tuple[int, Array]] = []
        self._spacing = _STRIDE
        self._cursors: dict[str, _Cursor] = {}

    def _make_room(self, steps: int) -> int:
        start = self._chunk_start = self.length
        if len(self.job.experiments) == 1:
            self.job.progress(start / self.limit)
        if start < self._kept:
            steps, first_row = min(steps, self._kept - start), start
        else:
            past = (start - self._kept) % self._spacing
            if not past:
                self._checkpoint()
            steps, first_row = min(steps, self._latest, self._spacing - past), self._kept
        if start + steps > len(self._rows):
            self._rows = np.resize(self._rows, min(2 * (start + steps), self.limit))
            self.store = Store(self.store.pool, self.backend.upload(self._rows[:, None].copy()))
        self._point(start, np.arange(first_row, first_row + steps, dtype=np.int32))
        return steps

    def _checkpoint(self) -> None:
        """Take one, and when they outgrow their share of memory keep every other one."""
        self._checkpoints.append(self.runs.save())
        state = self._checkpoints[-1][1]
        size = 200 + (0 if state is None else state.nbytes)
        if len(self._checkpoints) % 2 and len(self._checkpoints) > max(0.4 * self._budget / size, 2):
            self._checkpoints = self._checkpoints[::2]
            self._spacing *= 2

    def _point(self, index: int, rows: np.ndarray) -> None:
        self._rows[index : index + len(rows)] = rows
        self.backend.upload(rows[:, None], self.store.table[index : index + len(rows)])

    def _fetch(self, index: int, spare: int, cursor: str) -> None:
        """See that the store holds a sample, drawing it again into a spare row if it does not."""
        if index < self._kept or index >= self._chunk_start:
            return
        if cursor not in self._cursors:
            self._cursors[cursor] = _Cursor(self)
        checkpoint = self._checkpoints[(index - self._kept) // self._spacing]
        row = self.store.pool[self._spare + spare]
        self.backend.upload(self._cursors[cursor].sample(index, checkpoint), row)
        self.backend.sort(row)
        self._point(index, np.array([self._spare + spare], np.int32))

    def differs_from_mean(self, test: Test) -> Array:
        assert self.sums is not None
        last = self.length // self.sums.every
        for spare, index in enumerate(range(last - self.sums.marks.shape[1], last)):
            self._fetch(index, spare, "candidates")
        return super().differs_from_mean(test)

    def rejections(self, rows: np.ndarray, test: Test, skip: Array | None = None) -> np.ndarray:
        if self._chunk_start <= self._kept:
            return super().rejections(rows, test, skip)
        counts = np.zeros(len(rows), np.int32) if skip is None else self.backend.download(skip)[0] * (rows[:, 4] + 1)
        experiment = self.job.experiments[self.members]
        for i, (candidate, start, width, strata, allowed) in enumerate(rows.tolist()):
            if counts[i] > allowed:
                continue
            self._fetch(candidate, 0, "candidates")
            for partner in partners(self.job.seed, experiment, candidate, np.arange(strata), start, width)[::-1]:
                self._fetch(int(partner), self._latest, "partners")
                counts[i] += super().rejections(plan([candidate], start=partner), test)[0, 0]
                if counts[i] > allowed:
                    break
        return counts[None]


class _Cursor:
    """A second copy of the runs, which goes back to draw samples again."""

    def __init__(self, history: History) -> None:
        self.runs = history.job.start(history.members)
        self.block: Array = None
        self.first = 0

    def sample(self, index: int, checkpoint: tuple[int, Array]) -> Array:
        if self.block is None or not self.first <= index < self.runs.position:
            if not checkpoint[0] <= self.runs.position <= index:
                self.runs.restore(checkpoint)
            while self.runs.position <= index:
                self.first, self.block = self.runs.position, None
                self.block = self.runs.draw(_SLOT, min(_STRIDE, (index - self.first) // 4 * 4 + 4))
        return self.block[:, index - self.first]
