"""Where the kept part of a run begins, in observations and in model time, and how its cycles lie."""

import math
from bisect import bisect_left
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gpuwarm.core.records import run_start
from gpuwarm.sources.base import Source

MARGIN = 2
"""Estimates delete this multiple of a truncation point. An interval over many observations is sensitive to far
smaller bias than a test of one sample can detect."""
_ROUNDING = 1e-6
"""A position this close to a whole number of observations or cycles counts as that number."""


@dataclass(frozen=True)
class Cycle:
    """Positions are in model time where the source has times, and otherwise in observations."""

    period: float
    origin: float
    """A position at which a cycle begins."""
    observations: float
    """The mean number of observations in one cycle."""

    def whole(self, observations: float, up: bool = False) -> int:
        """The observations in as many whole cycles as fit into `observations`, or with `up` as cover them."""
        slack = 0.5 / self.observations
        cycles = observations / self.observations
        return round((math.ceil(cycles - slack) if up else math.floor(cycles + slack - _ROUNDING)) * self.observations)

    def count(self, span: float) -> int:
        """The whole cycles in a span of positions."""
        return max(math.floor(span / self.period + _ROUNDING), 0)

    def phase(self, positions: np.ndarray, phases: int) -> np.ndarray:
        """Which of `phases` equal parts of the cycle each position is in."""
        return np.floor((positions - self.origin) * (phases / self.period) + _ROUNDING).astype(np.int64) % phases


@dataclass(frozen=True)
class Cut:
    deleted: int
    """The leading observations of each replication that are left out."""
    time: float | None = None
    """The model time from which output is kept, where the source has times."""
    cycle: Cycle | None = None
    keeps_all: bool = False
    """Whether nothing is deleted, not even rows that came before the time of the first observation."""

    @property
    def position(self) -> float:
        return self.deleted if self.time is None else self.time


def with_margin(point: int, observations: int) -> int:
    """The observations to delete from a run of `observations`. The margin never takes the cut past the middle."""
    return max(min(MARGIN * point, observations // 2), point)


@dataclass(frozen=True)
class Timeline:
    """Converts between a source's observations and its model time."""

    source: Source
    known: int
    """The observations that the source has produced so far."""
    clock: Callable[[int], float | None] | None = None
    """It replaces `Source.time`, which is that of the first experiment."""

    def _time(self, index: int) -> float | None:
        return (self.clock or self.source.time)(index)

    @property
    def has_times(self) -> bool:
        return self._time(0) is not None

    @property
    def start(self) -> float:
        """The position at which the runs begin."""
        first = self._time(0)
        if first is None:
            return 0
        return first if self.source.interval else run_start(first, self.spacing)

    @property
    def spacing(self) -> float:
        """The model time from one observation to the next, on average. It is 1 without times."""
        if self.source.interval:
            return self.source.interval
        first, last = self._time(0), self._time(self.known - 1)
        return 1 if first is None or last is None or last <= first else (last - first) / (self.known - 1)

    def position(self, index: int) -> float:
        """The position of an observation. Beyond those that are known, it is extrapolated."""
        if not self.has_times:
            return index
        time = self._time(min(index, self.known - 1))
        assert time is not None
        return time + max(index - self.known + 1, 0) * self.spacing

    def index(self, position: float) -> int:
        """The index of the first observation at or after a position."""
        position -= _ROUNDING * self.spacing
        beyond = (position - self.position(self.known - 1)) / self.spacing
        if beyond > 0:
            return self.known - 1 + math.ceil(min(beyond, 2.0**62))
        return bisect_left(range(self.known), position, key=self.position)

    def cycle(self, period: float | None, origin: float | None = None) -> Cycle | None:
        if period is None:
            return None
        return Cycle(period, self.start if origin is None else origin, period / self.spacing)

    def cut(self, position: float, cycle: Cycle | None = None) -> Cut:
        """The cut at a model time, or after that number of observations if there are no times."""
        return Cut(self.index(position), position if self.has_times else None, cycle)

    def detected_cut(self, point: int, time: float | None, period: float | None, deleted: int) -> Cut:
        """The cut after `deleted` observations, for a truncation point at or before that.

        With a period it moves to the nearest start of a cycle, of which the truncation point is one.
        """
        found = self.position(point) if time is None else time
        if period is None:
            position = found if deleted == point else max(self.position(deleted), found)
            return Cut(deleted, position if self.has_times else None, keeps_all=not deleted)
        # The observation at a cut may lie a little after the start of its cycle.
        origin = self.start + round((found - self.start) / period) * period
        origin = origin if abs(origin - found) <= self.spacing else found
        cycles = max(round((self.position(deleted) - origin) / period), 0)
        return self.cut(origin + cycles * period, self.cycle(period, origin))
