"""Four relaxation times of a queue: equation 1 of McNickle, Pawlikowski and Stacey."""

import math
from dataclasses import dataclass

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.core.options import MAX_OBSERVATIONS
from gpuwarm.core.statuses import NO_STEADY_STATE, TOO_SHORT
from gpuwarm.core.values import Curve
from gpuwarm.detectors.base import Detector
from gpuwarm.engine.job import Job, Verdicts
from gpuwarm.models.mm1 import MM1
from gpuwarm.models.queueing import Queue


@dataclass(frozen=True)
class Relaxation(Detector):
    """A formula, which looks at no output. It counts service completions, as if the server were always busy.

    Output by the clock loses the intervals that those services would fill.
    """

    name = "relaxation"

    load: float | None = None
    variability: float = 1.0

    def default_replications(self) -> int:
        return 1

    def run(self, job: Job) -> Verdicts:
        queue = getattr(job.source, "model", None)
        cut, limit = self._cut(queue), job.limit(MAX_OBSERVATIONS)
        verdicts = Verdicts.pending(job, NO_STEADY_STATE if cut is None else TOO_SHORT, 0)
        if cut is None:
            verdicts.warnings.append(Message("queue_overloaded"))
        elif cut >= limit:
            verdicts.warnings.append(Message("relaxation_exceeds_run", cut=cut, observations=limit))
        else:
            verdicts.found(slice(None), cut, cut)
            verdicts.details["summary"] = "four relaxation times, by a formula that looks at no output"
        if cut is not None and job.curve:
            x = np.unique(np.linspace(0, 1.5 * cut + 1, 200).astype(int))
            verdicts.curve = Curve(x, np.exp(-4 * x / max(cut, 1)), "share of the start that remains", math.exp(-4))
        if isinstance(queue, Queue) and queue.initial:
            verdicts.warnings.append(Message("relaxation_ignores_start"))
        if isinstance(queue, Queue) and (self.load is not None or self.variability != 1):
            verdicts.warnings.append(Message("load_ignored"))
        return verdicts

    def _cut(self, model: object) -> int | None:
        from gpuwarm.theory import relaxation

        if isinstance(model, Queue):
            services, interval = relaxation(model), model._interval()
            if services is None or interval is None:
                return services
            return math.ceil(services / (model.service_rate * interval))
        if self.load is None:
            raise InputError.of("relaxation_needs_load")
        services = relaxation(MM1(rho=self.load))
        return None if services is None else math.floor(services * self.variability)
