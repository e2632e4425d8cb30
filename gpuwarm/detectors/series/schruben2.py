"""Schruben's test with a look ahead: version 2 of McNickle, Pawlikowski and Stacey."""

from dataclasses import dataclass

import numpy as np

from gpuwarm.detectors.series.schruben import Schruben
from gpuwarm.engine.job import Job
from gpuwarm.models.queueing import Queue
from gpuwarm.stats.variance import autoregressive

_AHEAD = 10


@dataclass(frozen=True)
class Schruben2(Schruben):
    """The window holds 3000 rho observations, and the variance is Fishman's, from ten windows later.

    Our choices: it starts from the cut of `crossing` and slides by half a window. Where there is no rho the window
    is 1,500, or less if the test would then need more than half of the run.
    """

    name = "schruben2"
    _smallest_window = 20

    def _layout(self, job: Job, first: int) -> tuple[int, range]:
        model = getattr(job.source, "model", None)
        if isinstance(model, Queue):
            usual = round(3000 * min(model.rho, 1))
        else:
            usual = min(1500, job.limit(self.default_length) // (2 * (_AHEAD + 1)))
        window = self.window or max(usual, self._smallest_window)
        return window, range(_AHEAD * window, (_AHEAD + 1) * window)

    def _slides(self, firsts: np.ndarray, window: int) -> np.ndarray:
        return np.full_like(firsts, window // 2)

    def _variance(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return autoregressive(values)
