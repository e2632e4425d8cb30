"""Four relaxation times of a queue: equation 1 of McNickle, Pawlikowski and Stacey."""

import math
from dataclasses import dataclass

import numpy as np

from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.options import MAX_OBSERVATIONS, option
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

    load: float | None = option(None, "The rho of the single-server queue behind your data or simulator.")
    variability: float = option(
        1.0, "That queue's mean squared coefficient of variation of gaps and services; M/M/1 has 1."
    )

    def __post_init__(self) -> None:
        hint = "it is the arrival rate over the service rate"
        checks.set_fields(
            self,
            load=None if self.load is None else checks.number("load", self.load, minimum=1e-6, maximum=1e6, hint=hint),
            variability=checks.number("variability", self.variability, minimum=0, maximum=1e6),
        )

    def default_replications(self) -> int:
        return 1

    def run(self, job: Job) -> Verdicts:
        queue = getattr(job.source, "model", None)
        cut, limit = self._cut(queue), job.limit(MAX_OBSERVATIONS)
        verdicts = Verdicts.pending(job, NO_STEADY_STATE if cut is None else TOO_SHORT, 0)
        if cut is None:
            verdicts.warnings.append("a queue has no steady state unless its load is below 1")
        elif cut >= limit:
            verdicts.warnings.append(f"relaxation deletes {cut:,} observations, and there are {limit:,}; run longer")
        else:
            verdicts.found(slice(None), cut, cut)
            verdicts.details["summary"] = "four relaxation times, by a formula that looks at no output"
        if cut is not None and job.curve:
            x = np.unique(np.linspace(0, 1.5 * cut + 1, 200).astype(int))
            verdicts.curve = Curve(x, np.exp(-4 * x / max(cut, 1)), "share of the start that remains", math.exp(-4))
        if isinstance(queue, Queue) and queue.initial:
            verdicts.warnings.append("the relaxation time ignores the initial customers, so the cut may be too early")
        if isinstance(queue, Queue) and (self.load is not None or self.variability != 1):
            verdicts.warnings.append("--load and --variability were ignored: the model's own values hold (see --set)")
        return verdicts

    def _cut(self, model: object) -> int | None:
        from gpuwarm.theory import relaxation

        if isinstance(model, Queue):
            services, interval = relaxation(model), model._interval()
            if services is None or interval is None:
                return services
            return math.ceil(services / (model.service_rate * interval))
        if self.load is None:
            raise InputError(
                "relaxation is a formula for a single-server queue, and this source is not mm1 or gg1; "
                "give the queue's rho with --load, or use --method auto"
            )
        services = relaxation(MM1(rho=self.load))
        return None if services is None else math.floor(services * self.variability)
