"""Welch's moving average of the mean across replications (Bause and Eickhoff 2003, section 2.2)."""

from dataclasses import dataclass

from gpuwarm.detectors.series.fishman import Fishman
from gpuwarm.engine.job import Job


@dataclass(frozen=True)
class Welch(Fishman):
    """Our automatic reading of Fishman's plot, after smoothing. An even window grows by one.

    The published method widens the window until the plot looks smooth. We take a hundredth of the run.
    """

    name = "welch"

    window: int | None = None

    def _reach(self, job: Job) -> int:
        return (self.window or max(job.length(self.default_length) // 100, 3)) // 2
