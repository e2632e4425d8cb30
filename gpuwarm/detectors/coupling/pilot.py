"""The pilot: a few pairs that choose the lag, or show why there is none."""

import math
from collections.abc import Callable

import numpy as np

from gpuwarm.backends.protocol import Array
from gpuwarm.compiler.kernel import BLOCK
from gpuwarm.detectors.coupling.bound import count_crossings
from gpuwarm.detectors.coupling.pairs import Pairs, whole_blocks

_PROBE_PAIRS, _PILOT_PAIRS = 32, 256
"""A few pairs go first, so that a lag that is far too short costs little."""
_TAIL_SHARE, _TAIL_LENGTH = 1 / 8, 6
"""The lag is the time by which all but 1/8 of the pilot's pairs had met, plus 6 times the others' mean further wait.
If meeting times have an exponential tail, about one pair in 3,000 takes longer."""
_CHANGE_SCORE = 4.0
"""Paired samples of one distribution differ by this many standard errors, at any level, once in a thousand times."""


class Pilot:
    pairs: Pairs
    """The latest that were run."""

    def __init__(self, start: Callable[[int, int, str], Pairs]) -> None:
        """`start` makes pairs from their number, their lag and a label for their random numbers."""
        self._start = start
        self._sample: Array = None

    def choose_lag(self, shortest: int, longest: int) -> int | None:
        """A lag within which nearly all pairs meet, or None if even the longest is too short.

        The pilot doubles its own lag until all its pairs meet within it. A periodic model meets a copy that is whole
        periods ahead, though it has no steady state. No period divides two lags in a row, so the pilot tries both.
        """
        lag = min(whole_blocks(shortest), longest)
        while not (self._all_meet(_PROBE_PAIRS, lag + 1) and self._all_meet(_PILOT_PAIRS, lag)):
            if lag == longest:
                return None
            lag = min(2 * lag, longest)
        return min(whole_blocks(max(_late_meeting(self.pairs.apart_by_step()), shortest)), longest)

    def shows_clock(self) -> bool:
        # Without any noise, a growing state is the model's own behaviour and not a clock.
        return self.pairs.has_clock and bool(np.ptp(self.pairs.backend.download(self._sample)[1]))

    def shows_change(self) -> bool:
        """Whether leaders and followers differ in distribution. If the latest pairs do not show it, new ones may."""
        if self._differ(self._sample):
            return True
        return self._differ(_run(self._start(_PILOT_PAIRS, self.pairs.lag, "change"), sample_only=True))

    def _all_meet(self, count: int, lag: int) -> bool:
        self.pairs = self._start(count, lag, "pilot")
        self._sample = _run(self.pairs)
        return not self.pairs.apart

    def _differ(self, sample: Array) -> bool:
        net, straddling = count_crossings(self.pairs.backend, sample)[:, 0]
        return bool(net > _CHANGE_SCORE * math.sqrt(straddling))


def _run(pairs: Pairs, sample_only: bool = False) -> Array:
    """Run the pairs for a lag or until they meet. Returns their output a quarter of the way, (2, 1, pairs apart)."""
    stop, sample = pairs.lag // BLOCK * BLOCK, None
    for output in pairs.advance(stop):
        if pairs.position <= stop // 4:
            step = min(stop // 4 - pairs.position, output.shape[1] - 1)
            sample = output[:, step : step + 1].copy()
        elif sample_only:
            break
    return sample


def _late_meeting(apart: np.ndarray) -> int:
    """A high quantile of the meeting time, from the pairs apart at each step. It varies far less than the maximum."""
    tail = _TAIL_SHARE * apart[0]
    start = int((apart > tail).sum())
    return start + math.ceil(_TAIL_LENGTH * apart[start:].sum() / tail)
