"""From the output of coupled pairs to an upper confidence bound on each step's distance from the steady state.

At a step t and a level x, let Z = 1(leader <= x) - 1(follower <= x), and let N count the later steps t + L, t + 2L,
... at which the pair is still apart. The steady-state distribution function differs from that at t by at most the
mean of W = N + Z, or of N - Z in the other direction. For a weight w, the product of 1 - w W over n independent
pairs has the mean (1 - w E[W])^n, and Markov's inequality turns that into a bound on E[W] that holds for any n.
docs/coupling.md has the whole argument.
"""

import math
from dataclasses import dataclass

import numpy as np

from gpuwarm.backends.protocol import Array, Backend

MAX_LAGS = 3
"""No pair may be apart this many lags after the cut. W is then at most 3 at every step that is kept."""
_MAX_WEIGHT = 1 / (MAX_LAGS + 1)


def count_crossings(backend: Backend, output: Array, floor: int = 0) -> np.ndarray:
    """For each step of the output (2, steps, pairs), the maxima over x of |sum of Z| and of the sum of |Z|.

    The first is a Kolmogorov statistic between leaders and followers. The second, the most pairs that straddle any
    one level, is that between each pair's lesser and greater value. Both are whole numbers on every back end.
    Counts up to `floor` may be given as `floor`, which is much cheaper to establish.
    """
    xp, (_, steps, pairs) = backend.xp, output.shape
    if pairs <= floor:
        return np.full((2, steps), floor)
    ends = xp.stack([xp.minimum(*output), xp.maximum(*output)])
    backend.sort(ends)
    if floor and backend.download((ends[1, :, :-floor] <= ends[0, :, floor:]).all(axis=1)).all():
        return np.full((2, steps), floor)
    copies = output.copy()
    backend.sort(copies)
    statistics = xp.stack([backend.statistics("ks", *rows) for rows in (copies, ends)])
    return np.rint(backend.download(statistics) / pairs).astype(np.int64)


@dataclass(frozen=True)
class Bound:
    pairs: int
    tolerance: float
    error_rate: float
    straddling: float = 1
    """The share of the pairs that is expected to straddle a level near the cut, in tolerances. It sets the weight."""

    @property
    def weight(self) -> float:
        """The best one near the cut, but never so small that equal copies would take over half of the tolerance."""
        least = -2 * math.log(self.error_rate) / (self.pairs * self.tolerance)
        return min(max(math.sqrt(least / self.straddling), least), _MAX_WEIGHT)

    @property
    def pairs_needed(self) -> int:
        """With fewer, the sampling error would take over half of the tolerance even if no pair differed."""
        return math.ceil(-2 * math.log(self.error_rate) / (_MAX_WEIGHT * self.tolerance))

    @property
    def floor(self) -> int:
        """Smaller counts of crossings are taken as this one. They are far from deciding anything."""
        return int(self.pairs * self.tolerance / 5)

    def upper(self, crossings: np.ndarray, *apart_later: np.ndarray) -> np.ndarray:
        """The bound at some steps, from `count_crossings` and the number of pairs apart 1, 2, ... lags later."""
        weight, (net, straddling) = self.weight, np.maximum(crossings, self.floor)
        against, in_favour = -math.log1p(-weight), math.log1p(weight)
        loss = (against + in_favour) / 2 * net + (against - in_favour) / 2 * straddling
        for lags, apart in enumerate(apart_later, 1):
            loss = loss + math.log((1 - lags * weight) / (1 - (lags + 1) * weight)) * apart
        return -np.expm1((math.log(self.error_rate) - loss) / self.pairs) / weight
