"""No deletion: the baseline against which any other method must show a gain."""

from dataclasses import dataclass

from gpuwarm.core.statuses import FOUND
from gpuwarm.detectors.base import Detector
from gpuwarm.detectors.series.base import SeriesDetector
from gpuwarm.engine.job import Job, Verdicts


@dataclass(frozen=True)
class NoDeletion(Detector):
    """Keeps the whole run, which is as long as that of `mser5`. Nothing is simulated."""

    name = "none"

    def default_replications(self) -> int:
        return 1

    def _cut(self, length: int) -> int:
        return 0

    def _basis(self) -> str:
        return "nothing is deleted"

    def run(self, job: Job) -> Verdicts:
        length = job.length(SeriesDetector.default_length)
        verdicts = Verdicts.pending(job, FOUND, length)
        verdicts.found(slice(None), self._cut(length), length)
        verdicts.details["summary"] = f"{self._basis()}, whatever the output"
        return verdicts
