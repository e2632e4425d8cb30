"""A finite chain: the state's law at observation n is the start times the n-th power of the matrix.

The powers come from repeated squaring, which never subtracts, and so keeps small chances and exact zeros.
"""

from functools import cached_property

import numpy as np

from gpuwarm.models.base import Model
from gpuwarm.models.markov import Chain
from gpuwarm.theory.law import MAX_TERMS, Law, spread_out

_MAX_DOUBLINGS = 80
_TABLE_DOUBLINGS = 11
"""The laws of the first 2^11 observations are kept."""
_ROUNDING = 1e-11


def _squares(matrix: np.ndarray) -> list[np.ndarray]:
    """The powers 1, 2, 4, ..., until even the smallest chances stop changing."""
    powers = [matrix]
    while len(powers) < _MAX_DOUBLINGS:
        square = powers[-1] @ powers[-1]
        square[square < 1e-150] = 0  # Products of these would be subnormal, and slow.
        powers.append(square / square.sum(axis=1, keepdims=True))
        if (np.abs(powers[-1] - powers[-2]) <= 1e-13 * square).all():
            break
    return powers


class FiniteChain(Law):
    def __init__(self, model: Model, chain: Chain) -> None:
        super().__init__(model)
        self.chain, self._powers = chain, _squares(chain.transitions)
        self._order = np.argsort(chain.values, kind="stable")
        self.support, self._firsts = np.unique(chain.values[self._order], return_index=True)
        if len(self._powers) == _MAX_DOUBLINGS and len(self._averaging) == _MAX_DOUBLINGS:
            raise self.too_slow()
        late = [chain.start @ self._powers[-1]]
        for _ in chain.start:  # What is constant for as many steps as there are states stays so (Cayley-Hamilton).
            late.append(late[-1] @ chain.transitions)
        masses = self._masses(np.array(late))
        self.settles, self._steady = bool(np.ptp(masses, axis=0).max() < _ROUNDING), masses[:1]

    @cached_property
    def _averaging(self) -> list[np.ndarray]:
        """The squares of a chain that pauses at random. It has no period, and ends at the long-run averages."""
        return _squares((self.chain.transitions + np.eye(self.chain.start.size)) / 2)

    def remark(self) -> str | None:
        if not self.settles:
            return "a periodic chain, whose distribution cycles for ever"
        averages = self._averaging[-1]
        if np.ptp(self._masses(averages[self.chain.start @ averages > 0]), axis=0).max() < _ROUNDING:
            return None
        return "a reducible chain: the steady state holds across runs, and each run settles in only a part of it"

    def _masses(self, laws: np.ndarray) -> np.ndarray:
        """From laws of the state, the chances of each distinct value."""
        return np.add.reduceat(laws[:, self._order], self._firsts, axis=1)

    def _power(self, doublings: int) -> np.ndarray:
        return self._powers[min(doublings, len(self._powers) - 1)]

    @cached_property
    def _table(self) -> np.ndarray:
        laws = self.chain.start[None] @ self.chain.transitions
        for doublings in range(_TABLE_DOUBLINGS):
            laws = np.vstack([laws, laws @ self._power(doublings)])
        return laws

    def _at(self, n: np.ndarray) -> np.ndarray:
        laws = self._table[(n - 1) % len(self._table)]
        for doublings in range(_TABLE_DOUBLINGS, int(n.max(initial=1) - 1).bit_length()):
            rows = (n - 1) >> doublings & 1 == 1
            laws[rows] = laws[rows] @ self._power(doublings)
        return self._masses(laws)

    def _statistic(self, measure: str, masses: np.ndarray) -> np.ndarray:
        if measure.startswith("q"):
            return self.support[(masses.cumsum(axis=1)[:, :-1] < float(measure[1:]) * (1 - 1e-12)).sum(axis=1)]
        mean = masses @ self.support
        if measure == "mean":  # A mean of 0 must not be left as a rounding error, of which a tolerance is a share.
            return np.where(np.abs(mean) < 1e-13 * (masses @ np.abs(self.support)), 0, mean)
        return (masses * (self.support - mean[:, None]) ** 2).sum(axis=1)

    def _statistic_at(self, measure: str, n: np.ndarray) -> np.ndarray:
        return self._statistic(measure, self._at(n))

    def cdf(self, x: np.ndarray, n: np.ndarray) -> np.ndarray:
        return np.minimum(self._at(n) @ (self.support[:, None] <= x), 1)

    def distance(self, n: np.ndarray) -> np.ndarray:
        return np.minimum(np.abs((self._at(n) - self._steady).cumsum(axis=1)).max(axis=1), 1)

    def limit(self, measure: str) -> float:
        return float(self._statistic(measure, self._steady)[0])

    def exceedance(self, x: float) -> float:
        return min(float(self._steady[0, self.support > x].sum()), 1)

    def probes(self) -> np.ndarray:
        """Every observation for as long as a mode oscillates, and 64 to a doubling after that."""
        roots = np.linalg.eigvals(self.chain.transitions)
        damping = 1 - np.abs(roots)
        dense = 25 / damping[(damping > 1e-13) & (np.abs(np.angle(roots)) > 4 * damping)].min(initial=1)
        if dense * roots.size > 4 * MAX_TERMS:
            raise self.too_slow()
        sparse = spread_out(2.0 ** min(len(self._powers), 55), 64)
        return np.union1d(np.arange(1, max(int(dense), 2 * roots.size) + 1), sparse)
