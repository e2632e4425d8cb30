"""How much the mean scores vary by chance, at every time scale."""

import numpy as np

from gpuwarm.detectors.auto.rank_scores import Scores

_MIN_DEGREES = 16
"""A variance with fewer degrees of freedom borrows from the next shorter scale."""
_WALK_GROWTH = 16
"""A random walk's density grows less than this between the two longest scales. More is the transient's doing."""


def student(z: np.ndarray | float, degrees: np.ndarray | float) -> np.ndarray:
    """The value of Student's t that is as rare as the normal deviate z, by a closed-form approximation."""
    return np.sqrt(degrees * np.expm1((z * (8 * degrees + 3) / (8 * degrees + 1)) ** 2 / degrees))


class Noise:
    """Splits the variance of the mean over all replications among time scales, by Haar wavelet variances.

    Scales of a cell and more come from the differences among the groups, which are independent, so that a trend does
    not count as noise. Shorter scales come from the mean itself. The longest is that between the run's halves.
    `inflation` multiplies every variance.
    """

    def __init__(self, scores: Scores, inflation: float = 1.0) -> None:
        self.replications, layout = scores.replications, scores.grid
        later = layout.n - layout.half
        self.widths = np.append(2 ** np.arange(later.bit_length() - 1), later)
        density, degrees = _densities(scores, self.widths)
        for j in np.flatnonzero(degrees[1:] < _MIN_DEGREES) + 1:
            borrowed = min(_MIN_DEGREES - degrees[j], degrees[j - 1])
            density[j] = (degrees[j] * density[j] + borrowed * density[j - 1]) / (degrees[j] + borrowed)
            degrees[j] += borrowed
        density *= inflation
        parts = density / (2 * self.widths[:, None])
        parts[-1] = density[-1] / (2 * self.widths[-2])
        self.variance = np.cumsum(parts[::-1], axis=0)[::-1]
        """(scales, scores): of the mean over so many samples, about the replications' own levels."""
        self.variance[-1] = density[-1] / later
        parts[-1] += self.variance[-1]
        # Satterthwaite's degrees of freedom for a sum of variances.
        spread = np.cumsum((parts**2 / degrees[:, None])[::-1], axis=0)[::-1]
        self.degrees = np.maximum(np.cumsum(parts[::-1], axis=0)[::-1] ** 2 / (spread + 1e-300), degrees[-1])
        density[-1] = np.minimum(density[-1], _WALK_GROWTH * density[-2])
        # Shorter scales understate it, so a third one is only taken in for want of degrees of freedom.
        self.long_run = density[-2 if degrees[-1] > _MIN_DEGREES else -3 :].mean(axis=0)
        """(scores,): a long window's width times the variance of its mean."""
        self.autocorrelation_time = float((self.long_run / (self.variance[0] + 1e-30))[:2].max())
        """Of the level or the spread, integrated, in observations. It is 1 for white noise."""

    def error(self, width: np.ndarray, early: np.ndarray, own: np.ndarray | float = 0) -> tuple[np.ndarray, np.ndarray]:
        """The standard error of each window's shift from the later half, and its degrees of freedom.

        The variance is the larger of the window's `own` and the usual one for its width: the first is safe with
        skewed scores, and the second with few replications. It is never less than one value's worth.
        """
        j = np.minimum(self.widths.searchsorted(width, side="right") - 1, self.widths.size - 2)
        towards = ((1 / self.widths[j] - 1 / width) / (1 / self.widths[j] - 1 / self.widths[j + 1]))[:, None]
        usual = self.variance.take(j, axis=0) * (1 - towards) + self.variance.take(j + 1, axis=0) * towards
        usual += np.where(early, 1, -1)[:, None] * self.variance[-1]
        least = 0.5 / (width[:, None] * float(self.replications)) ** 2
        return np.sqrt(np.maximum(np.maximum(usual, own), least)), self.degrees.take(j, axis=0)


def _densities(scores: Scores, widths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each width times the variance of a mean over it, from neighbouring windows, and the degrees of freedom.

    This density is the same at every scale for white noise, and levels off beyond the autocorrelation time.
    """
    layout, groups = scores.grid, scores.groups
    density, degrees = np.empty((widths.size, scores.sums.shape[1])), np.empty(widths.size)
    short = layout.width.bit_length() - 1
    series = scores.series[:, layout.half - layout.n :]
    for j in range(short):
        pairs = series.shape[1] // 2
        if not pairs:  # A cell of a very long run is longer than what is kept sample by sample.
            density[j], degrees[j] = density[j - 1], degrees[j - 1]
            continue
        first, second = series[:, : 2 * pairs : 2], series[:, 1::2]
        steps, series = first - second, first + second
        density[j], degrees[j] = np.einsum("ij,ij->i", steps, steps) / (2 * widths[j] * pairs), pairs
    sums = scores.scatter[layout.middle :]
    for j in range(short, widths.size - 1):
        cells = widths[j] // layout.width
        steps = sums[cells:] - sums[:-cells]
        steps = steps[cells:] - steps[:-cells]
        density[j] = np.einsum("ijk,ijk->j", steps, steps) / (2 * widths[j] * len(steps) * groups * (groups - 1))
        degrees[j] = (1 + 0.7 * (len(steps) - 1) / cells) * (groups - 1)  # Overlapping pairs count for less.
    halves = scores.mean(0, layout.half) - scores.levels
    density[-1], degrees[-1] = halves.var(axis=1, ddof=1) * widths[-1] / (2 * groups), groups - 1
    return density, degrees
