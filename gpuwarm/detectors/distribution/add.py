"""The algorithm for a dynamic data set: Bause and Eickhoff (2002, and 2003 section 4)."""

import math
from dataclasses import dataclass

import numpy as np

from gpuwarm.detectors.distribution.base import SequentialDetector
from gpuwarm.engine.history import plan
from gpuwarm.engine.job import Job


@dataclass(frozen=True)
class ADD(SequentialDetector):
    """Accepts sample l when at most a share `safety` of the r l samples after it differ from it."""

    name = "add"
    longest_default = 200_000  # Its time grows with the square of the length.

    safety: float = 0.05

    def _accepted_share(self) -> float:
        return self.safety

    def _plan(self, ratio: int, cuts: np.ndarray) -> np.ndarray:
        later = ratio * cuts
        return plan(cuts - 1, start=cuts, strata=later, allowed=np.floor(self.safety * later + 1e-9))

    def affordable_curve(self, job: Job) -> int:
        """The curve makes n^2 / 20 tests in n observations, where the verdict stops each count early."""
        values = 4 * 10**7 * (1 if job.backend.name == "numpy" else 50)
        return math.isqrt(20 * (values // job.source.replications))
