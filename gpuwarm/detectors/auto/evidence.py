"""What the later stages know of one experiment: its noise, its windows, and the transient that they show."""

from typing import NamedTuple

import numpy as np

from gpuwarm.detectors.auto import mixing
from gpuwarm.detectors.auto.noise import Noise
from gpuwarm.detectors.auto.rank_scores import Scores
from gpuwarm.detectors.auto.replication_shifts import settling_times
from gpuwarm.detectors.auto.windows import Scan

MANY = 30
"""So many replications show any transient that matters, and need no margin for one that they did not show."""
STRONG = 2
"""Evidence of this size is no false alarm."""
_NEARLY = 0.8
"""The level is named as what differs if its evidence is this near to significant, since it moves the other scores."""


class Transient(NamedTuple):
    """What the windows show of the warm-up."""

    end: int
    """The index from which no window differs from the later half. It is 0 if none does."""
    score: int
    """The score that differs last."""
    fall: int
    """How long the evidence took to halve, before it fell below its critical value."""
    swing: int = 0
    """If the level oscillates, about its period: twice the median time for which it keeps to one side."""


class Evidence:
    """Error rates hold over so many `measures`. `inflation` multiplies the variances."""

    def __init__(self, scores: Scores, measures: int, inflation: float) -> None:
        self.scores, self.measures, self.inflation = scores, measures, inflation
        self.n, self.half, self.marks = scores.grid.n, scores.grid.half, scores.grid.marks
        self.noise = Noise(scores, inflation)
        self.scan = Scan(scores, self.noise, measures)
        self.transient = self._transient()
        self.settling_times = settling_times(scores, self.noise) if self.transient.end else np.zeros(0, int)
        # Once some replications have settled, their scatter hides the others from the windows.
        if 2 * self.settling_times.size > scores.groups:
            median = int(np.sort(self.settling_times)[(self.settling_times.size - 1) // 2])
            self.transient = max(self.transient, Transient(median, 0, 0), key=lambda each: each.end)

    def _transient(self) -> Transient:
        profile, scan = self.scan.profile[: self.scores.grid.middle], self.scan
        peak = profile.max()
        if peak <= 1:
            return Transient(0, 0, 0)
        cell = np.flatnonzero(profile > 1)[-1]
        last, windows = self.marks[cell], scan.evidence[scan.start == self.marks[cell]]
        narrowest = windows[(windows > 1).any(axis=1).argmax()]
        strong = self.marks[np.flatnonzero(profile >= min(STRONG, (1 + peak) / 2))[-1]]
        score = 0 if narrowest[0] > _NEARLY else int(narrowest.argmax())
        return Transient(int(self.marks[cell + 1]), score, int(last - strong), self._swing())

    def _swing(self) -> int:
        """An oscillation passes through its limit, so its evidence vanishes at once however much of it is left."""
        scan = self.scan
        early = (scan.start < self.half) & (scan.evidence[:, 0] > 1)
        # The windows are in order of start and then of width, so this finds the narrowest that differs at each start.
        starts, narrowest = np.unique(scan.start[early], return_index=True)
        turns = starts[1:][np.diff(scan.shift[early, 0][narrowest] > 0)]
        if not turns.size:
            return 0
        stays = np.sort(np.diff([0, *turns, starts[-1] + 1]))
        return 2 * int(stays[(stays.size - 1) // 2])

    def relaxation_times(self, start: int) -> float:
        """About how many the run holds from this index on, or from where its cells are even if that is later."""
        first = max(min(start, self.half), min(16 * self.scores.grid.width, self.n // 8))
        return mixing.relaxation_times(self.scores.batches(first, self.n, mixing.BATCHES)[:, 0])

    def drifts(self, pace: float) -> bool:
        """Whether the second quarter differs from the later half, which goes on the same way at this relative pace.

        The pace is 2/3 for a straight line, about 1/2 for a logarithm, and near 0 for a transient that is dying.
        """
        n, half, scan, mean = self.n, self.half, self.scan, self.scores.mean
        strength = scan.evidence[(scan.start >= half // 2) & (scan.start < half)].max(axis=0)
        score, middle = strength.argmax(), (half + n) // 2
        before = (mean(half // 2, half) - mean(half, n))[score].mean()
        after = (mean(half, middle) - mean(middle, n))[score].mean()
        return bool(strength[score] > _NEARLY and after * before > pace * before**2)
