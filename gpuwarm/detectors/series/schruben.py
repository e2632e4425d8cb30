"""Schruben's test for initialisation bias, applied in turn: version 1 of McNickle, Pawlikowski and Stacey."""

from dataclasses import dataclass

import numpy as np

from gpuwarm.core import checks
from gpuwarm.core.values import Curve
from gpuwarm.detectors.series.base import Decision, standardised
from gpuwarm.detectors.series.crossing import Crossing
from gpuwarm.engine.job import Job
from gpuwarm.stats.special import student_quantile
from gpuwarm.stats.variance import SPECTRAL_MINIMUM, spectral

_MIN_WINDOW = 200


def statistic(windows: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """T = sqrt(45 / (n^3 variance)) sum k (1 - k/n) (M_n - M_k) for each row, M_k being the mean of its first k.

    The paper's equation 7 is misprinted. A constant row gives 0.
    """
    n = windows.shape[1]
    later = np.arange(n - 1.0, -1, -1)
    weights = (n * n - 1 - 3 * later * (later + 1)) / (6 * n)  # Each value's share in that sum.
    total = np.einsum("ij,j->i", windows - windows[:, :1], weights)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.where(total == 0, 0, total * np.sqrt(45 / (float(n) ** 3 * variance)))


@dataclass(frozen=True)
class Schruben(Crossing):
    """Deletes the n* observations of `crossing`, then n*/2 more for each window that the test rejects.

    The window holds max(n*/2, 200) observations, and the variance is spectral, from its last 100.
    """

    name = "schruben"
    _smallest_window = SPECTRAL_MINIMUM

    alpha: float = 0.05
    window: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.window is not None:
            checks.integer("window", self.window, minimum=self._smallest_window)

    def _layout(self, job: Job, first: int) -> tuple[int, range]:
        """After a first cut of n*: the window's length, and the offsets from a cut of the variance's values."""
        window = self.window or max(first // 2, _MIN_WINDOW)
        return window, range(window - SPECTRAL_MINIMUM, window)

    def _slides(self, firsts: np.ndarray, window: int) -> np.ndarray:
        return np.maximum(firsts // 2, 1)

    def _variance(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray | int]:
        return spectral(values)

    def _least(self, job: Job) -> int:
        return self.crossings + 2 + self._layout(job, 0)[1][-1]

    def _basis(self, job: Job) -> str:
        return f"Schruben's test at level {self.alpha:g} finds no bias in the window after the cut"

    def _decide(self, job: Job, series: np.ndarray) -> Decision:
        firsts, _, curve = super()._decide(job, series)
        cuts, observations = np.full((2, len(series)), -1)
        windows = np.array([self._layout(job, first)[0] if first >= 0 else 0 for first in firsts.tolist()])
        for window in np.unique(windows[windows > 0]).tolist():
            rows = np.flatnonzero(windows == window)
            stretch = self._layout(job, int(firsts[rows[0]]))[1]
            offsets = np.r_[:window, stretch.start : stretch.stop]
            starts, slides, ahead, tried = firsts[rows], self._slides(firsts[rows], window), 1, []
            while (fits := starts + offsets[-1] < series.shape[1]).any():
                rows, starts, slides = rows[fits], starts[fits], slides[fits]
                # A run that keeps failing has more and more of its windows tested at a time.
                trials = starts[:, None] + slides[:, None] * np.arange(ahead)
                row, column = np.nonzero(trials + offsets[-1] < series.shape[1])
                excess = np.full(trials.shape, np.inf)
                values = series[rows[row, None], trials[row, column, None] + offsets]
                excess[row, column] = self._excess(values, window)
                done, best = np.any(excess <= 1, axis=1), (excess <= 1).argmax(axis=1)
                cuts[rows[done]] = trials[done, best[done]]
                observations[rows[done]] = cuts[rows[done]] + offsets[-1] + 1
                if job.curve:
                    tried.append(np.stack([trials[0], excess[0]])[:, : best[0] + 1 if done[0] else row.size])
                rows, starts, slides = rows[~done], (trials[:, -1] + slides)[~done], slides[~done]
                ahead = max(min(2 * ahead, series.shape[1] // offsets.size), 1)
            if tried:
                x, y = np.concatenate(tried, axis=1)
                curve = Curve(x.astype(int), np.minimum(y, 1e6), "|T| over its critical value", 1.0)
        return Decision(cuts, observations, curve)

    def _excess(self, values: np.ndarray, window: int) -> np.ndarray:
        """|T| over its critical value, from rows that hold a window and then the variance's values."""
        values = standardised(values)
        variance, freedom = self._variance(values[:, window:])
        return np.abs(statistic(values[:, :window], variance)) / student_quantile(freedom, 1 - self.alpha)
