"""The rank-normalised R-hat and bulk effective sample size of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).

Both take an array (replications, observations), and split each replication in two, so that a drift shows too.
"""

import math
from functools import cache
from typing import NamedTuple

import numpy as np

from gpuwarm.stats.special import normal_cdf

MIN_OBSERVATIONS = 8


class Diagnostics(NamedTuple):
    effective_sample_size: float
    """The number of independent values that would give as precise a mean of the normal scores."""
    r_hat: float
    """Near 1 if all the half runs have one distribution. It is the larger of the values for location and for scale."""


def diagnose(values: np.ndarray) -> Diagnostics | None:
    """None if there are too few observations, or no half run varies."""
    half = values.shape[1] // 2
    if values.shape[1] < MIN_OBSERVATIONS:
        return None
    halves = np.concatenate([values[:, :half], values[:, -half:]]) / np.float64(4)  # So that nothing overflows.
    if (halves == halves[:, :1]).all():
        return None
    bulk, folded = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    return Diagnostics(_effective_size(bulk), max(_r_hat(bulk), _r_hat(folded)))


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Blom's scores of the mid-ranks."""
    _, inverse, counts = np.unique(values.ravel(), return_inverse=True, return_counts=True)
    shares = (np.cumsum(counts) - (counts - 1) / 2 - 3 / 8) / (values.size + 1 / 4)
    return np.interp(np.log(shares / (1 - shares)), *_normal_table())[inverse].reshape(values.shape)


@cache
def _normal_table() -> tuple[np.ndarray, np.ndarray]:
    """The logit is nearly straight against the normal quantile, so a table serves, and SciPy need not be imported."""
    scores = np.linspace(-6, 6, 1201)
    below = normal_cdf(scores)
    return np.log(below / below[::-1]), scores


def _variances(scores: np.ndarray) -> tuple[float, float]:
    """The variance within the half runs, and the estimate of the total variance that includes their differences."""
    within, length = float(scores.var(axis=1, ddof=1).mean()), scores.shape[1]
    return within, within * (length - 1) / length + float(scores.mean(axis=1).var(ddof=1))


def _r_hat(scores: np.ndarray) -> float:
    within, total = _variances(scores)
    return math.sqrt(total / within) if within > 1e-20 else 1.0


def _effective_size(scores: np.ndarray) -> float:
    """By Geyer's (1992) initial monotone sequence: sums of neighbouring autocorrelations, while they are positive."""
    (within, total), length = _variances(scores), scores.shape[1]
    padded = 1 << (2 * length - 1).bit_length()
    padded -= padded // 4 * (3 * padded >= 8 * length)
    spectrum = np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), padded)
    covariances = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=0))[:length] / length
    correlations = 1 - (within - covariances) / total
    correlations[0] = 1
    pairs = correlations[: (length - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    count = int((pairs <= 0).argmax()) if (pairs <= 0).any() else pairs.size - 1
    time = 2 * np.minimum.accumulate(pairs[:count]).sum() - 1 + max(correlations[2 * count], 0)
    return float(scores.size / max(time, 1 / math.log10(scores.size)))
