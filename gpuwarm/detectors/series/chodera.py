"""Chodera's (2016) rule, as pymbar 4's `timeseries.detect_equilibration` defines it with its defaults."""

from dataclasses import dataclass

import numpy as np

from gpuwarm.core.messages import Message
from gpuwarm.core.values import Curve
from gpuwarm.detectors.series.base import ROUNDING, Decision, SeriesDetector, standardised
from gpuwarm.engine.job import Job, Verdicts

_ALWAYS_SUMMED = 3
"""Correlations up to this lag count even if they are negative: pymbar's `mintime`."""


@dataclass(frozen=True)
class Chodera(SeriesDetector):
    """Takes the first cut that leaves the largest effective sample size, wherever in the run that is.

    Departure from pymbar: a constant, or a correlation of zero, is taken as such even where rounding would hide it.
    """

    name = "chodera"
    footprint = 128

    def run(self, job: Job) -> Verdicts:
        verdicts = super().run(job)
        if (2 * verdicts.truncation_point > verdicts.observations).any():
            verdicts.warn(Message("chodera_late_cut"))
        return verdicts

    def _least(self, job: Job) -> int:
        return 3

    def _basis(self, job: Job) -> str:
        return "the cut that leaves the largest effective sample size"

    def _decide(self, job: Job, series: np.ndarray) -> Decision:
        sizes = np.array([effective_sizes(row) for row in standardised(series)])
        curve = Curve(np.arange(sizes.shape[1]), sizes[0].astype(float), "effective sample size") if job.curve else None
        return Decision(sizes.argmax(axis=1), series.shape[1], curve)


def effective_sizes(series: np.ndarray) -> np.ndarray:
    """(kept + 1) / inefficiency for each cut that keeps two values or more, and 1 where those are constant.

    The inefficiency sums the correlations at lags 1, 2, 4, 7, 11, ..., each times the step to the next, until one is
    not positive. Running sums from the end of the series give a lag's correlation for all cuts at once. The series
    must end in 0, so that they lose few digits. The result is float32, as in pymbar, which decides near ties.
    """
    backwards, counts = series[::-1].copy(), np.arange(1, len(series) + 1)
    sums = np.cumsum(backwards)
    means = sums / counts
    squares = np.cumsum(backwards**2) - sums * means
    inefficiency, lag, step = np.ones(len(series)), 1, 1
    running = np.flatnonzero(squares > 0)  # Each cut goes by the index, counted from the end, of its first value.
    while (running := running[running > lag]).size:
        stop, paired, mean = running[-1] + 1, running - lag, means[running]
        products = np.cumsum(backwards[lag:stop] * backwards[: stop - lag])[paired]
        products -= mean * (sums[paired] + sums[running] - sums[lag - 1] - mean * (paired + 1))
        correlations = products / squares[running]
        if lag > _ALWAYS_SUMMED:
            positive = correlations > ROUNDING
            running, correlations = running[positive], correlations[positive]
        inefficiency[running] += 2 * step * correlations
        lag, step = lag + step, step + 1
    sizes = (counts + 1).astype(np.float32) / np.maximum(inefficiency, 1).astype(np.float32)
    return np.where(squares > 0, sizes, np.float32(1))[:0:-1]
