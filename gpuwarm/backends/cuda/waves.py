"""The operations on whole waves on a GPU: kernels/cuda/search.cu and reductions.cu."""

import math
from typing import Any

import numpy as np

from gpuwarm.backends.cuda.kernels import WARP, instance, stretches
from gpuwarm.backends.protocol import SCORE_KINDS, Array, Rule, Search, Tallies
from gpuwarm.backends.streams import Streams
from gpuwarm.backends.waves.reference import check_plan
from gpuwarm.backends.waves.search import LockstepSearch

_FULL_CHUNK = 240
"""The steps in a chunk of a wave that fills the lanes: some 10^9 observations, which is a launch's worth."""
_LEAF = 128
"""As `pairwise_leaf` in kernels/pairwise.h."""
_STEPS, _DEPTH = 16, 16
"""The steps that a thread counts or scores, and the most replications that it scores in each."""


class CudaWaves(LockstepSearch):
    xp: Any
    upload: Any
    download: Any
    _current: Any
    _launch: Any
    model_workspace = 8
    """A model's samples go straight into the store. Their marks and averages take at most 1.5 times as much again."""

    def chunk_length(self, length: int, work: float) -> int:
        # Each chunk ends in a wait, so chunks are few: about a tenth of a search's work then lies past the answers.
        # The square root makes that share least for a given number of chunks.
        steps = int(min(max(_FULL_CHUNK * math.sqrt(self.lanes / work), length / 8), max(length, 1024)))
        return max(steps // self.page, 1) * self.page

    def search(self, samples: Streams | Array, state: Search, rule: Rule | None, start: int, steps: int) -> None:
        with self._current():
            super().search(samples, state, rule, start, steps)

    def _assign_pages(self, state: Search, held: int, pages: int) -> None:
        table = state.store.table
        arguments = table, table.shape[1], state.active, held, pages, state.free, np.int64(state.free_count)
        self._launch(instance("assign_pages", "int"), pages * state.active.size, 1, 1, *arguments)

    def _retire(
        self, state: Search, held: int, counts: Array, allowed: np.ndarray, first: int, until_failure: bool
    ) -> None:
        table, running, sizes = state.store.table, self.xp.empty_like(state.active), self.xp.zeros(2, np.int32)
        tests = counts, self.upload(allowed), allowed.size, first, int(until_failure)
        results = state.outcomes, running, state.free, np.int64(state.free_count), sizes
        arguments = table, table.shape[1], state.active, held, *tests, *results
        self._launch(instance("retire_slots", "int"), state.active.size, WARP, allowed.size + held, *arguments)
        still_running, finished = self.download(sizes).tolist()
        state.active = running[:still_running]
        state.free_count += finished * held

    def transpose(self, samples: Array, out: Array) -> None:
        with self._current():  # Copied as integers, which keeps subnormal values.
            runs = samples.view(f"i{samples.itemsize}").transpose(0, 2, 1)
            if isinstance(out, self.xp.ndarray):
                out.view(runs.dtype)[...] = runs
            else:
                out[...] = self.download(self.xp.ascontiguousarray(runs)).view(out.dtype)

    def row_sums(self, values: Array, origins: Array | None = None) -> Array:
        blocks, rows, length = values.shape
        bounds = _leaf_bounds(length)
        with self._current():
            sums = self.xp.empty((blocks, rows, bounds.size - 1), np.float64)
            arguments = values, self.upload(bounds), bounds.size - 1, origins, rows, sums
            self._launch(instance("sum_leaves", values.dtype), sums.size, 1, min(length, _LEAF), *arguments)
            while sums.shape[2] > 1:
                sums = sums[..., 0::2] + sums[..., 1::2]
            return sums.reshape(blocks, rows)

    def tally(self, samples: Array, plan: np.ndarray, tallies: Tallies) -> None:
        check_plan(samples.shape, plan, tallies)
        plan = plan[plan[:, 3] > plan[:, 2]].astype(np.int64)
        if not len(plan):
            return
        (_, steps, p), (_, batches, groups, bins) = samples.shape, tallies.counts.shape
        lengths, seen, widths = plan[:, 3] - plan[:, 2], plan[:, 4], plan[:, 5]
        touched = int(((seen % widths + lengths - 1) // widths).max()) + 1
        # A batch that holds the rest of its line may as well end there, which keeps the kernel's products small.
        plan[:, 5] = np.minimum(widths, seen + lengths)
        with self._current():
            shared, tasks = (samples, steps, p, self.upload(plan), batches), len(plan) * touched * p
            for offset, length in stretches(int(np.minimum(lengths, widths).max()), tasks, 1):
                arguments = *shared, touched, offset, length, tallies.sums, tallies.extremes
                self._launch(instance("tally_sums", samples.dtype), tasks, 1, length, *arguments)
            if bins > 1:
                pieces = -(-int(lengths.max()) // _STEPS)
                binning = *shared, pieces, _STEPS, tallies.edges, bins // 2, groups, tallies.counts
                self._launch(instance("tally_counts", samples.dtype), len(plan) * pieces * p, 1, 2 * _STEPS, *binning)

    def score_sums(
        self, samples: Array, rows: np.ndarray, edges: np.ndarray, scores: np.ndarray, marks: np.ndarray, groups: int
    ) -> tuple[Array, Array]:
        _, steps, p = samples.shape
        runs, pieces = -(-steps // _STEPS), -(-p // (_DEPTH * groups))
        words = np.ascontiguousarray(scores, np.int8).view(np.uint32)
        given = rows.astype(np.int32), edges.astype(samples.dtype), words, marks.astype(np.int32)
        with self._current():
            cells = self.xp.zeros((len(rows), len(marks) - 1, groups, SCORE_KINDS), np.int32)
            totals = self.xp.zeros((len(rows), steps, SCORE_KINDS), np.int32)
            shape = len(marks) - 1, int(groups), runs, _STEPS, pieces, _DEPTH
            arguments = samples, steps, p, *map(self.upload, given), *shape, cells, totals
            work = _STEPS * max(min(p, _DEPTH * groups), WARP)
            self._launch(instance("score_sums", samples.dtype), len(rows) * runs * pieces, WARP, work, *arguments)
        return cells, totals


def _leaf_bounds(length: int) -> np.ndarray:
    """Where pairwise summation cuts a row. Empty pieces fill the tree out, so that it can be added level by level."""
    sizes = np.array([length])
    while sizes.max() > _LEAF:
        halves = np.where(sizes > _LEAF, sizes // 16 * 8, sizes)
        sizes = np.stack([halves, sizes - halves], axis=1).ravel()
    return np.append(0, sizes.cumsum()).astype(np.int32)
