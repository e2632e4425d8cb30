"""The default method: a scan of rank scores across replications, or a guarded rule on a single run."""

from dataclasses import dataclass

from gpuwarm.core.statuses import TOO_SHORT
from gpuwarm.detectors.auto.reporting import details
from gpuwarm.detectors.auto.search import extend_until_stable
from gpuwarm.detectors.base import Detector
from gpuwarm.engine.job import Job, Verdicts


@dataclass(frozen=True)
class Auto(Detector):
    """Tests windows of every width against the run's later half, in level, spread and shape."""

    name = "auto"
    version = 2
    one_by_one = True
    needs_margin = True

    period: float | str | None = None

    def run(self, job: Job) -> Verdicts:
        job = job.comparable()
        verdicts, warnings = Verdicts.pending(job, TOO_SHORT, 0), {}
        for outcome in extend_until_stable(job, self.period):
            position, finding = outcome.position, outcome.finding
            verdicts.status[position], verdicts.observations[position] = finding.status, outcome.replay.length
            verdicts.truncation_point[position] = finding.cut if finding.found else -1
            if position == 0:
                verdicts.details, verdicts.method = details(outcome), finding.method
                verdicts.curve = finding.curve if job.curve else None
                verdicts.period, verdicts.truncation_time = finding.period, finding.time if finding.found else None
            warnings[position] = finding.warnings
        verdicts.warnings = list(dict.fromkeys(each for position in sorted(warnings) for each in warnings[position]))
        return verdicts
