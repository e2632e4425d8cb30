"""`Backend.search` in lockstep: all the active slots take each chunk together, through the other operations."""

import math
from typing import Any, cast

import numpy as np

from gpuwarm.backends.protocol import POSTPONED, Array, Backend, Rule, Search, Sums
from gpuwarm.backends.streams import Streams

_WORKSPACE = 24
"""A chunk's samples take at most 1/24 of the memory, which leaves room for their copies and sums."""


def bounded_chunk(
    backend: Backend, length: int, samples: int, sample_bytes: int, work: float, memory: int, parts: int = _WORKSPACE
) -> int:
    """`Backend.chunk_length` for `samples` samples a step, each of which costs `work`, cut down to fit the memory."""
    fitting = memory // (parts * samples * sample_bytes) // backend.page * backend.page
    return min(backend.chunk_length(length, samples * work), max(fitting, backend.page))


class LockstepSearch:
    """The bookkeeping here is NumPy's. A GPU replaces `_assign_pages` and `_retire` with a kernel each."""

    lanes: int
    page: int
    model_workspace = _WORKSPACE
    """As `_WORKSPACE`, when the samples come from a model."""

    def chunk_length(self, length: int, work: float) -> int:
        # A call costs about as much as one step of `lanes` replications, and half a chunk is simulated past the answer.
        # The square root makes the sum of the two least.
        call = self.lanes / work
        steps = int(max(6 * call, math.sqrt(2 * call * length)))
        return max(min(steps, max(length, 4096)) // self.page, 1) * self.page

    def search(self, samples: Streams | Array, state: Search, rule: Rule | None, start: int, steps: int) -> None:
        if not isinstance(samples, Streams):
            return self._search_chunk(samples, state, rule, start, steps)
        pool, stop = state.store.pool, start + steps
        sizes = pool.shape[2] * pool.itemsize, pool.shape[2] * samples.kernel.cost, state.memory, self.model_workspace
        while state.active.size and start < stop:
            steps = min(bounded_chunk(cast(Backend, self), start, state.active.size, *sizes), stop - start)
            self._search_chunk(samples, state, rule, start, steps)
            start += steps

    def _search_chunk(self, samples: Any, state: Search, rule: Rule | None, start: int, steps: int) -> None:
        backend, store = cast(Backend, self), state.store
        held, pages = start // self.page, -(-steps // self.page)
        while pages * state.active.size > state.free_count:
            kept = state.active.size * 3 // 4
            _release(state, state.active[kept:], POSTPONED, held)
            state.active = state.active[:kept]
        if not state.active.size:
            return
        state.free_count -= pages * state.active.size
        state.fewest_free = min(state.fewest_free, state.free_count)
        self._assign_pages(state, held, pages)

        candidates, sums = rule.candidates(start, start + steps) if rule else np.zeros(0), None
        if rule and rule.averages:
            marks = backend.empty((state.active.size, candidates.size, store.pool.shape[2]), np.float64)
            sums = Sums(rule.every, state.totals, state.dropped, marks)
        samples = samples if isinstance(samples, Streams) else samples[: state.active.size]
        backend.record(samples, store, state.active, start, steps, sums)
        if rule and candidates.size:
            plan, first = rule.plan(candidates), int(candidates[0])
            skip = backend.compare_means(store, state.active, sums, first - 1, rule.test) if sums else None
            counts = backend.count_rejections(store, state.active, plan, rule.test, state.seed, state.experiments, skip)
            self._retire(state, held + pages, counts, plan[:, 4], first, rule.until_failure)

    def _assign_pages(self, state: Search, held: int, pages: int) -> None:
        """Give each active slot more pages, from those just above the top of the stack."""
        taken = state.free[state.free_count : state.free_count + pages * state.active.size]
        state.store.table[held : held + pages, state.active] = taken.reshape(-1, pages).T

    def _retire(
        self, state: Search, held: int, counts: Array, allowed: np.ndarray, first: int, until_failure: bool
    ) -> None:
        """Retire the slots whose search ends at one of the candidates from number `first` on."""
        ends = (counts > allowed) == until_failure
        finished = ends.any(axis=1)
        _release(state, state.active[finished], first + ends[finished].argmax(axis=1), held)
        state.active = state.active[~finished]


def _release(state: Search, slots: Array, outcomes: Any, held: int) -> None:
    """Set the outcomes of these slots, and return their pages to the stack."""
    state.outcomes[slots] = outcomes
    freed = state.store.table[:held, slots].ravel()
    state.free[state.free_count : state.free_count + freed.size] = freed
    state.free_count += freed.size
