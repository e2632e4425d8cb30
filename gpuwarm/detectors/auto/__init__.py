"""The default method: a scan of rank scores across replications, or a guarded rule on a single run."""

from dataclasses import dataclass

from gpuwarm.core.statuses import TOO_SHORT
from gpuwarm.detectors.base import Detector
from gpuwarm.engine.job import Job, Verdicts


@dataclass(frozen=True)
class Auto(Detector):
    """Tests windows of every width against the run's later half, in level, spread and shape."""

    name = "auto"
    one_by_one = True
    default_for = ("detect", "estimate")
    needs_margin = True

    def run(self, job: Job) -> Verdicts:
        from gpuwarm.detectors.auto.search import (
            extend_until_stable,  # Only now, since every command imports every detector.
        )

        job = job.comparable()
        verdicts, warnings = Verdicts.pending(job, TOO_SHORT, 0), dict[str, None]()
        for position in range(len(job.experiments)):
            finding, verdicts.observations[position] = extend_until_stable(job, position)
            verdicts.status[position], verdicts.truncation_point[position] = finding.status, finding.cut
            if not position:
                verdicts.details, verdicts.method = {"summary": finding.summary, **finding.details}, finding.method
                verdicts.curve = finding.curve if job.curve else None
            warnings |= dict.fromkeys(finding.warnings)
            job.progress((position + 1) / len(job.experiments))
        verdicts.warnings = list(warnings)
        return verdicts
