"""The algorithm for a static data set: Bause and Eickhoff (2003), section 3."""

from dataclasses import dataclass

import numpy as np

from gpuwarm.core.messages import Message
from gpuwarm.core.statuses import NO_STEADY_STATE, TOO_SHORT
from gpuwarm.core.values import Curve
from gpuwarm.detectors.distribution.base import DistributionDetector
from gpuwarm.engine.history import plan
from gpuwarm.engine.job import Job, Verdicts
from gpuwarm.engine.paged import histories
from gpuwarm.stats.twosample import Test

DEFAULT_LENGTH = 5000


@dataclass(frozen=True)
class ASD(DistributionDetector):
    """Takes the first l from which at most a share `safety` (the paper's a) of the samples differ from the last.

    As published, it gives a late cut where there is no steady state. A warning says when that may be so.
    """

    name = "asd"

    safety: float = 0.02

    def _detect(self, job: Job, test: Test) -> Verdicts:
        n = job.length(DEFAULT_LENGTH)
        if n < 3:
            return Verdicts.pending(job, TOO_SHORT, n)
        verdicts = Verdicts.pending(job, NO_STEADY_STATE, n)
        earlier = np.arange(n - 1)
        for history in histories(job, n):
            if (complete := history.positions[history.run() == 0]).size:
                differs = history.rejections(plan(earlier, start=n - 1), test)
                share = np.cumsum(differs[:, ::-1], axis=1)[:, ::-1] / (n - 1 - earlier)
                settled = share <= self.safety + 1e-12
                found = settled.any(axis=1)
                verdicts.found(complete[found], settled[found].argmax(axis=1) + 1, n)
                if job.curve:
                    verdicts.curve = Curve(earlier + 1, share[0], "share of later samples unlike the last", self.safety)
            del history  # Its memory must be free before the next one is made.
        if (verdicts.truncation_point > n // 2).any():
            verdicts.warnings.append(Message("asd_late_cut"))
        return verdicts
