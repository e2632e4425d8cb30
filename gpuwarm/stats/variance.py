"""Estimators of lim n Var(mean of n), each over the rows of an array (rows, n). A constant row gives 0."""

from functools import cache

import numpy as np

SPECTRAL_MINIMUM = 100
"""The shortest series that has the 50 periodogram values that `spectral` fits."""

_MAX_ORDER = 25


def spectral(series: np.ndarray) -> tuple[np.ndarray, int]:
    """Heidelberger and Welch's (1981) estimates, and their degrees of freedom.

    A quadratic is fitted to the logarithm of the smoothed periodogram, and read at frequency zero.
    """
    rows, n = series.shape
    if n < SPECTRAL_MINIMUM:
        raise ValueError(f"the spectral estimate needs {SPECTRAL_MINIMUM} values, got {n}")
    deviations, scale = _deviations(series)
    periodogram = np.abs(np.fft.rfft(deviations)[:, 1:51]) ** 2 / n
    # Periodic data has no power between its harmonics. The floor keeps rounding error out of the logarithm.
    smoothed = np.maximum(periodogram.reshape(rows, 25, 2).mean(axis=2), 1e-12)
    intercept = ((np.log(smoothed) + 0.270) * _to_intercept()).sum(axis=1)
    return 0.882 * np.exp(intercept) * scale**2, 7


@cache
def _to_intercept() -> np.ndarray:
    """The weights that give the least-squares quadratic's value at frequency zero."""
    return np.linalg.pinv(np.vander(4.0 * np.arange(1, 26) - 1, 3))[-1]


def autoregressive(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Fishman's (1978) estimates, and the degrees of freedom of each.

    It fits the least order whose residual variance is not significantly above that of order min(25, n / 4).
    The order test and the degrees of freedom were not checked against the book.
    """
    from scipy.special import chdtri

    rows, n = series.shape
    most = min(_MAX_ORDER, n // 4)
    deviations, scale = _deviations(series)
    covariances = np.stack(
        [np.einsum("ij,ij->i", deviations[:, : n - lag], deviations[:, lag:]) / n for lag in range(most + 1)], axis=1
    )
    covariances[scale == 0, 0] = 1

    # Levinson and Durbin's recursion, for the filter sum b_j x_{t - j} with b_0 = 1.
    b = np.zeros((rows, most + 1))
    b[:, 0] = 1
    residual, total, moment = np.empty((3, rows, most + 1))
    residual[:, 0], total[:, 0], moment[:, 0] = covariances[:, 0], 1, 0
    for p in range(1, most + 1):
        reflection = -(b[:, :p] * covariances[:, p:0:-1]).sum(axis=1) / residual[:, p - 1]
        b[:, : p + 1] += reflection[:, None] * b[:, p::-1]
        residual[:, p] = residual[:, p - 1] * (1 - reflection**2)
        total[:, p], moment[:, p] = b.sum(axis=1), (b * np.arange(most + 1)).sum(axis=1)

    critical = np.append(chdtri(np.arange(most, 0, -1), 0.05), np.inf)
    order = (n * (1 - residual[:, -1:] / residual) <= critical).argmax(axis=1)
    residual, total, moment = (values[np.arange(rows), order] for values in (residual, total, moment))
    with np.errstate(divide="ignore"):
        freedom = np.clip(n * total / ((2 * order + 1) * total - 4 * moment), 1, n)
    return residual / total**2 * scale**2, freedom


def _deviations(series: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each row's deviations from its mean in units of the largest, and that unit."""
    deviations = np.subtract(series, series[:, :1], dtype=np.float64)  # Exactly zero for a constant.
    deviations -= deviations.mean(axis=1, keepdims=True)
    scale = np.abs(deviations).max(axis=1)
    return deviations / np.where(scale > 0, scale, 1)[:, None], scale
