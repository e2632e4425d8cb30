"""How far observations are from the steady state, and the point after which all of them are near it."""

import math

import numpy as np

from gpuwarm.theory.law import Law, NoTheory


class Deviation:
    """A measure of each observation less its steady-state value. The distance is its own deviation."""

    def __init__(self, law: Law, measure: str) -> None:
        self.law, self.measure = law, measure
        law.values(measure, np.ones(1, np.int64))  # A missing transient is the first thing to report.
        self.limit = 0.0 if measure == "distance" else law.limit(measure)
        points = law.probes()
        self._points, self._values = self._with_summits(points, self.at(points))
        size = np.abs(self._values)
        # Only a probe that no later one exceeds can be the worst of what remains.
        self._records = np.flatnonzero(size >= np.maximum.accumulate(size[::-1])[::-1])

    @property
    def unit(self) -> float:
        """What a tolerance is a fraction of: the steady-state value or, if that is 0, the standard deviation."""
        if self.measure == "distance" or self.limit:
            return abs(self.limit) or 1.0
        try:
            return math.sqrt(self.law.limit("variance")) or 1.0
        except NoTheory:
            return 1.0

    def at(self, n: np.ndarray) -> np.ndarray:
        return self.law.values(self.measure, n) - self.limit

    def _with_summits(self, points: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Add probes around each local maximum, until its neighbours are the next whole numbers or level with it."""
        while True:
            size = np.abs(values)
            top, sides = size[1:-1], np.stack([size[:-2], size[2:]])
            stands_out = (top >= sides.max(axis=0)) & (top - sides.min(axis=0) > 1e-7 * top + 1e-11 * self.unit)
            summits = np.flatnonzero(stands_out & (points[2:] - points[:-2] > 2))
            if not summits.size:
                return points, values
            middles = (points[:-1] + points[1:]) // 2
            more = np.setdiff1d(middles[np.append(summits, summits + 1)], points)
            places = np.searchsorted(points, more)
            points, values = np.insert(points, places, more), np.insert(values, places, self.at(more))

    def worst_after(self, deleted: np.ndarray) -> np.ndarray:
        """The deviation, with its sign, that is largest among the observations after each of `deleted`."""
        first = self.at(deleted + 1)
        later = np.append(self._values[self._records], 0)[np.searchsorted(self._points[self._records], deleted + 1)]
        return np.where(np.abs(first) >= np.abs(later), first, later)

    def truncation_points(self, *tolerances: float) -> list[int]:
        """For each tolerance, the last observation that deviates by more than it, or 0."""
        bounds = np.array(tolerances) * self.unit * (1 + 1e-12)  # Rounding must not decide an exact tie.
        # Each answer lies from the last probe that is outside the bound up to the next, if there is one.
        edges = np.concatenate([[0], self._points, [0]])
        last = np.array([np.flatnonzero(np.abs(self._values) > bound).max(initial=-1) + 1 for bound in bounds])
        low, high = edges[last], edges[last + 1]
        while (open_ := np.flatnonzero(high != low + 1)).size:
            if low.max() > 2**53:
                raise self.law.too_slow()
            trial = np.where(high > 0, (low + high) // 2, 2 * low)[open_]
            outside = np.abs(self.at(trial)) > bounds[open_]
            low[open_[outside]], high[open_[~outside]] = trial[outside], trial[~outside]
        return low.tolist()
