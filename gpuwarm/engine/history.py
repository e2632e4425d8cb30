"""The sorted samples of the experiments in hand, as detectors see them."""

import math
from typing import Any

import numpy as np

from gpuwarm.backends.protocol import Array, Backend, Store, Sums
from gpuwarm.engine.job import Job
from gpuwarm.stats.twosample import Test


def plan(candidates: Any, *, start: Any, width: Any = 1, strata: Any = 1, allowed: Any = 0) -> np.ndarray:
    """Which samples each candidate is compared with. See `Backend.count_rejections`."""
    rows = np.empty((len(candidates), 5), np.int32)
    for column, values in enumerate((candidates, start, width, strata, allowed)):
        rows[:, column] = values
    return rows


class Marks:
    """Room for `Sums.marks` that one history leaves to the next, since fresh memory is slow to touch."""

    def __init__(self, backend: Backend) -> None:
        self._backend, self._values = backend, backend.empty((0,), np.float64)

    def take(self, *shape: int) -> Array:
        size = math.prod(shape)
        if self._values.size < size:
            self._values = self._backend.empty((size + size // 4,), np.float64)
        return self._values[:size].reshape(shape)


class History:
    """Experiments that advance in lockstep. Row i of every result belongs to `positions[i]` in the job.

    With `every`, it also keeps the running sums for a window that ends at `every` times the candidate.
    """

    store: Store

    def __init__(self, job: Job, members: np.ndarray, limit: int, every: int | None, marks: Marks) -> None:
        self.job, self.backend, self.limit, self.every = job, job.backend, limit, every
        self.members = members
        self.active = np.arange(len(members), dtype=np.int32)
        self.runs = job.start(members)
        self.length = 0
        self.replications = job.source.replications
        self.sample_bytes = self.replications * np.dtype(job.source.dtype).itemsize
        self.experiments = self.backend.upload(job.experiments[members])
        self.sums: Sums | None = None
        self._marks = marks
        if every:
            self._totals, self._dropped = self.backend.xp.zeros((2, len(members), self.replications), np.float64)

    @property
    def positions(self) -> np.ndarray:
        return self.members[self.active]

    @property
    def running(self) -> bool:
        return self.active.size > 0 and self.length < self.limit

    def retire(self, finished: np.ndarray) -> None:
        """Drop the experiments where the mask is set."""
        self.active = self.active[~finished]

    def extend(self) -> range:
        """Observe another chunk, and return its indices. Experiments for which there is no room drop out."""
        steps = self._make_room(min(self._chunk(), self.limit - self.length))
        start, self.length = self.length, self.length + steps
        if self.every:
            candidates = self.length // self.every - start // self.every
            marks = self._marks.take(self.active.size, candidates, self.replications)
            self.sums = Sums(self.every, self._totals, self._dropped, marks)
        if self.active.size:
            self.runs.record(self.store, self.active, steps, self.sums)
        return range(start, self.length)

    def differs_from_mean(self, test: Test) -> Array:
        """Whether each candidate whose window the last chunk completed differs from that window's average."""
        assert self.sums is not None
        first = self.length // self.sums.every - self.sums.marks.shape[1]
        return self.backend.compare_means(self.store, self.backend.upload(self.active), self.sums, first, test)

    def rejections(self, rows: np.ndarray, test: Test, skip: Array | None = None) -> np.ndarray:
        """How many of its partners in a `plan` each candidate differs from, up to one more than is allowed."""
        backend = self.backend
        active = backend.upload(self.active)
        counts = backend.count_rejections(self.store, active, rows, test, self.job.seed, self.experiments, skip)
        return backend.download(counts)

    def _make_room(self, steps: int) -> int:
        """Give the next samples a place in the store, and say how many steps to take."""
        raise NotImplementedError

    def _chunk(self) -> int:
        """Long enough to hide the cost of a call, and short enough that little is simulated past the answer."""
        page = self.backend.page
        work = self.active.size * self.replications * self.job.source.cost
        steps = max(min(self.length // 2, 128), self.length // 24, int(6 * self.backend.lanes / work))
        steps = min(steps, max(self.length, 4096))  # A GPU would otherwise take one experiment to its limit at once.
        steps = min(steps, self.job.memory // (24 * self.active.size * self.sample_bytes))
        return max(steps // page, 1) * page
