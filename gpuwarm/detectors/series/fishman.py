"""Fishman's plot of the mean across replications (Bause and Eickhoff 2003, section 2.1), read automatically."""

from dataclasses import dataclass

import numpy as np

from gpuwarm.core.values import Curve
from gpuwarm.detectors.series.base import ROUNDING, Decision, SeriesDetector, standardised
from gpuwarm.engine.job import Job
from gpuwarm.stats.special import normal_quantile


@dataclass(frozen=True)
class Fishman(SeriesDetector):
    """The published method leaves the plot to a person. This reading of it is ours.

    The later half gives the level, and a band that noise should not leave. The cut is where the curve first reaches
    that level after it was last outside the band, and must lie in the first half.
    """

    name = "fishman"

    alpha: float = 0.05

    def default_replications(self) -> int:
        return 100

    def _reach(self, job: Job) -> int:
        """How many observations on either side are averaged with each one."""
        return 0

    def _least(self, job: Job) -> int:
        return max(50, 8 * (2 * self._reach(job) + 1))

    def _basis(self, job: Job) -> str:
        return "our automatic reading of the plot: where it reaches the level of its later half"

    def _decide(self, job: Job, series: np.ndarray) -> Decision:
        n, reach = series.shape[1], self._reach(job)
        half, values = n // 2, standardised(series)
        curves = moving_average(values, reach)
        level = values[:, half:].mean(axis=1, keepdims=True)
        noise = curves[:, half:].std(axis=1, keepdims=True)
        if reach:  # The first windows are shorter, and so noisier, though never more so than single observations.
            widths = 2 * np.minimum(np.arange(half), reach) + 1
            noise = np.minimum(noise * np.sqrt((2 * reach + 1) / widths), values[:, half:].std(axis=1, keepdims=True))
        # The floor is for periodic output, which a moving average can flatten to rounding error.
        tie = ROUNDING * np.abs(values[:, half:]).max(axis=1, keepdims=True)
        deviations = curves[:, :half] - level
        outside = np.abs(deviations) > -normal_quantile(max(self.alpha / 2 / half, 1e-300)) * noise + tie
        last = half - 1 - outside[:, ::-1].argmax(axis=1)[:, None]
        reached = (np.arange(half) > last) & (deviations * np.sign(np.take_along_axis(deviations, last, 1)) <= tie)
        cuts = np.where(outside.any(axis=1), np.where(reached.any(axis=1), reached.argmax(axis=1), -1), 0)
        curve = None
        if job.curve:
            means = series[:1] / job.source.replications
            label = "mean across replications" + (f", moving average of {2 * reach + 1:,}" if reach else "")
            curve = Curve(np.arange(1, n - reach + 1), moving_average(means, reach)[0], label, means[0, half:].mean())
        return Decision(cuts, n, curve)


def moving_average(series: np.ndarray, reach: int) -> np.ndarray:
    """Welch's centred averages of 2 reach + 1 values, and of as many as fit at the start. The last `reach` go."""
    if not reach:
        return series
    # Summed from the end, so that a large transient leaves no rounding error in what follows it.
    tails = np.cumsum(np.pad(series, ((0, 0), (0, 1)))[:, ::-1], axis=1)[:, ::-1]
    width = 2 * reach + 1
    first = (tails[:, :1] - tails[:, 1 : width - 1 : 2]) / np.arange(1, width - 1, 2)
    return np.concatenate([first, (tails[:, :-width] - tails[:, width:]) / width], axis=1)
