"""The crossings-of-the-mean rule, R5, as McNickle, Pawlikowski and Stacey state it."""

from dataclasses import dataclass

import numpy as np

from gpuwarm.core.values import Curve
from gpuwarm.detectors.series.base import ROUNDING, Decision, SequentialSeriesDetector
from gpuwarm.engine.job import Job

_FEW = 1 << 15
"""Up to this many pairs of a step and a mean are compared directly."""


@dataclass(frozen=True)
class Crossing(SequentialSeriesDetector):
    """Deletes the first n observations, for the least n at which they cross their own mean `crossings` times.

    A value that equals the mean counts as below it, which is our choice.
    """

    name = "crossing"

    crossings: int = 25

    def _least(self, job: Job) -> int:
        return self.crossings + 2

    def _basis(self, job: Job) -> str:
        return f"the deleted observations cross their mean {self.crossings:,} times"

    def _decide(self, job: Job, series: np.ndarray) -> Decision:
        cuts, rows, length = np.full(len(series), -1), np.arange(len(series)), 0
        while rows.size and length < series.shape[1]:  # Most runs end early, so short prefixes go first.
            length = max(8 * length, 512)
            lows, highs, means = _steps(series[rows, :length])
            candidates = np.arange(self.crossings - 1, means.shape[1])
            missing = np.full(candidates.size, self.crossings)
            steps = np.array([_first(*row, candidates, missing, 0) for row in zip(lows, highs, means, strict=True)])
            cuts[rows[steps >= 0]] = steps[steps >= 0] + 2
            rows = rows[steps < 0]
        curve = None
        if job.curve:
            ends = np.unique(np.linspace(0, steps[0] % means.shape[1], 200).round().astype(int))
            counts = [np.sum((lows[0, : i + 1] <= means[0, i]) & (means[0, i] < highs[0, : i + 1])) for i in ends]
            curve = Curve(ends + 2, np.array(counts), "crossings of the mean so far", self.crossings)
        return Decision(cuts, cuts, curve)


def _steps(series: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Both ends of each step i, from value i to value i + 1, and the mean of the values up to its end."""
    values = series - series[:, :1]
    lows, highs = np.minimum(values[:, :-1], values[:, 1:]), np.maximum(values[:, :-1], values[:, 1:])
    means = np.cumsum(values, axis=1)[:, 1:] / np.arange(2, values.shape[1] + 1)
    return lows, highs, means + ROUNDING * np.maximum.accumulate(highs - lows, axis=1)


def _first(
    lows: np.ndarray, highs: np.ndarray, means: np.ndarray, candidates: np.ndarray, missing: np.ndarray, start: int
) -> int:
    """The first candidate i for which `missing` or more of the steps from `start` to i cross mean i, or -1.

    Counting afresh for each candidate would take quadratic time. Instead, sorting shows at once how many steps of a
    whole stretch cross each mean. That is an upper bound for the candidates within the stretch, which rules out
    nearly all of them. The rest are searched by halves.
    """
    if not candidates.size:
        return -1
    stop = candidates[-1] + 1
    if candidates.size * (stop - start) <= _FEW:
        level, begun = means[candidates, None], np.arange(start, stop) <= candidates[:, None]
        counts = np.count_nonzero((lows[start:stop] <= level) & (level < highs[start:stop]) & begun, axis=1)
        enough = candidates[counts >= missing]
        return int(enough[0]) if enough.size else -1

    def crossed(stop: int, some: np.ndarray) -> np.ndarray:
        begun, ended = (np.sort(ends[start:stop]).searchsorted(means[some], "right") for ends in (lows, highs))
        return begun - ended

    hopeful, middle = crossed(stop, candidates) >= missing, (start + stop) // 2
    early, late = hopeful & (candidates < middle), hopeful & (candidates >= middle)
    found = _first(lows, highs, means, candidates[early], missing[early], start)
    if found >= 0 or not late.any():
        return found
    return _first(lows, highs, means, candidates[late], missing[late] - crossed(middle, candidates[late]), middle)
