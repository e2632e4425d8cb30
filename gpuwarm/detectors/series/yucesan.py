"""Yücesan's randomisation test on batch means: version 1 of McNickle, Pawlikowski and Stacey."""

from dataclasses import dataclass

import numpy as np

from gpuwarm.compiler.variates import PARTNER_SUBSTREAM, philox
from gpuwarm.core.errors import InputError
from gpuwarm.core.values import Curve
from gpuwarm.detectors.series.base import ROUNDING, Decision, SequentialSeriesDetector, standardised
from gpuwarm.engine.job import Job
from gpuwarm.engine.totals import Batching

_SHUFFLE_SUBSTREAM = PARTNER_SUBSTREAM + 1
_MAX_CELLS = 10**7


@dataclass(frozen=True)
class Yucesan(SequentialSeriesDetector):
    """Deletes the first k batches, for the least k at which their mean is not significantly unlike the rest's.

    The batches double while the lag-1 correlation of their means is at least `correlation`. Equations 8 and 9 are
    read as averages. Our choices: `alpha` 0.05, 999 shuffles, and larger batches when no split passes.
    """

    name = "yucesan"
    default_length = 1_000_000
    footprint = 32

    alpha: float = 0.05
    batches: int = 30
    batch_size: int = 500
    shuffles: int = 999
    correlation: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.batches * self.shuffles > _MAX_CELLS:
            raise InputError.of("too_many_shuffles", most=_MAX_CELLS)

    def _multiples(self, most: int) -> np.ndarray:
        """The batch sizes to try, as multiples of the first."""
        return 2 ** np.arange(most.bit_length())

    def _least(self, job: Job) -> int:
        return self.batches * self.batch_size

    def _basis(self, job: Job) -> str:
        return f"the first split of {self.batches:,} batch means whose significance level reaches {self.alpha:g}"

    def _batching(self, job: Job) -> Batching:
        return Batching(self.batch_size, centred=True)

    def _decide(self, job: Job, series: np.ndarray) -> Decision:
        multiples = self._multiples(series.shape[1] // self.batches)
        means, sizes = self._batch_means(series, multiples), multiples * self.batch_size
        correlations = (means[..., 1:] * means[..., :-1]).sum(axis=2) / np.maximum((means**2).sum(axis=2), ROUNDING)
        curve = Curve(sizes * self.batches, correlations[0], "lag-1 correlation of batch means", self.correlation)
        cuts, observations = np.full((2, len(series)), -1)
        group = max(500_000 // (self.batches * self.shuffles), 1)  # Its shuffles take about 4 MB.
        for attempt in np.flatnonzero(np.any(correlations < self.correlation, axis=0)):
            ready, size = np.flatnonzero((correlations[:, attempt] < self.correlation) & (cuts < 0)), sizes[attempt]
            for first in range(0, ready.size, group):
                rows = ready[first : first + group]
                levels = self._levels(means[rows, attempt], job.seed, job.experiments[rows])
                passes, splits = np.any(levels >= self.alpha, axis=1), (levels >= self.alpha).argmax(axis=1) + 1
                cuts[rows[passes]], observations[rows] = splits[passes] * size, size * self.batches
                if passes[0]:
                    x = np.arange(1, splits[0] + 1) * size
                    curve = Curve(x, levels[0, : x.size], "significance level of the split", self.alpha)
        return Decision(cuts, observations, curve if job.curve else None)

    def _batch_means(self, series: np.ndarray, multiples: np.ndarray) -> np.ndarray:
        """Centred and scaled, for batches of each multiple of the first size: (series, multiples, batches)."""
        sums = np.cumsum(series[:, : multiples[-1] * self.batches], axis=1)
        ends = sums[:, multiples[:, None] * np.arange(1, self.batches + 1) - 1]
        means = np.diff(ends, axis=2, prepend=0).reshape(-1, self.batches)
        means[np.ptp(means, axis=1) <= ROUNDING * np.abs(means[:, 0])] = 0
        means = standardised(means)
        return (means - means.mean(axis=1, keepdims=True)).reshape(ends.shape)

    def _levels(self, means: np.ndarray, seed: int, experiments: np.ndarray) -> np.ndarray:
        """The significance level of each split of centred means, up to the first that passes; then zeros.

        The groups' difference is proportional to the sum of the first group. So each split needs only one more step
        of each Fisher-Yates shuffle, and most experiments need few.
        """
        levels, rows = np.zeros((len(means), self.batches - 1)), np.arange(len(means))
        shuffled = np.repeat(means[:, :, None], self.shuffles, axis=2)
        actual, pseudo = np.abs(np.cumsum(means, axis=1)), np.zeros((len(means), self.shuffles))
        shuffle, blocks = np.arange(self.shuffles), np.arange(-(-self.shuffles // 4))
        for k in range(self.batches - 1):
            words = np.concatenate(philox(seed, blocks, k, _SHUFFLE_SUBSTREAM, experiments[rows, None]), axis=1)
            drawn = rows[:, None], k + (words[:, : self.shuffles].astype(np.int64) * (self.batches - k) >> 32), shuffle
            pseudo[rows] += shuffled[drawn]
            shuffled[drawn] = shuffled[rows, k]
            as_large = (np.abs(pseudo[rows]) >= actual[rows, k, None] - ROUNDING).sum(axis=1)
            levels[rows, k] = (as_large + 1) / (self.shuffles + 1)
            rows = rows[levels[rows, k] < self.alpha]
            if not rows.size:
                break
        return levels
