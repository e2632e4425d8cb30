"""The operations on whole waves in the native extension: kernels/native/search.h and reductions.h."""

from typing import Any

import numpy as np

from gpuwarm.backends.protocol import SCORE_KINDS, Array, Rule, Search, Tallies
from gpuwarm.backends.streams import Streams
from gpuwarm.backends.waves.reference import check_plan
from gpuwarm.backends.waves.search import LockstepSearch


class NativeWaves(LockstepSearch):
    _engine: Any

    def check_cancelled(self) -> None:
        """Called now and then during a search. A subclass may raise here to end it."""

    def search(self, samples: Streams | np.ndarray, state: Search, rule: Rule | None, start: int, steps: int) -> None:
        if not (isinstance(samples, Streams) and rule and state.active.size):
            return super().search(samples, state, rule, start, steps)
        plan, schedule = rule.plan(rule.candidates(start, start + steps)), samples.schedule(start, steps)
        self._engine.search(state.store.pool, samples, schedule, state, rule, plan, start, steps, self.check_cancelled)
        state.active = np.flatnonzero(state.outcomes == 0).astype(np.int32)

    def transpose(self, samples: np.ndarray, out: np.ndarray) -> None:
        self._engine.transpose(samples, out)

    def row_sums(self, values: np.ndarray, origins: np.ndarray | None = None) -> np.ndarray:
        sums = np.empty(values.shape[:2])
        self._engine.row_sums(values, origins, sums)
        return sums

    def tally(self, samples: np.ndarray, plan: np.ndarray, tallies: Tallies) -> None:
        check_plan(samples.shape, plan, tallies)
        self._engine.tally(samples, np.ascontiguousarray(plan, np.int64), tallies)

    def score_sums(
        self, samples: Array, rows: np.ndarray, edges: np.ndarray, scores: np.ndarray, marks: np.ndarray, groups: int
    ) -> tuple[Array, Array]:
        cells = np.zeros((len(rows), len(marks) - 1, groups, SCORE_KINDS), np.int32)
        totals = np.zeros((len(rows), samples.shape[1], SCORE_KINDS), np.int32)
        typed = (rows, np.int32), (edges, samples.dtype), (scores, np.int8), (marks, np.int32)
        arrays = (np.ascontiguousarray(array, dtype) for array, dtype in typed)
        self._engine.score_sums(samples, *arrays, cells, totals)
        return cells, totals
