"""The user's truncation rule as a method: it is shown whole runs, at one length or at lengths that double."""

import json
import numbers
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuwarm.core.messages import Message
from gpuwarm.core.statuses import FOUND, NO_STEADY_STATE, TOO_SHORT
from gpuwarm.detectors.base import Detector
from gpuwarm.detectors.own import calls
from gpuwarm.detectors.own.functions import OwnFunction
from gpuwarm.engine.job import Job, Verdicts
from gpuwarm.engine.runs import whole_runs
from gpuwarm.sources.digest import strict_digest

_LENGTH, _FIRST_LENGTH, _LIMIT = 5000, 256, 200_000
"""The default run length and the default limit of a run that doubles are those of the single-run rules."""
_CALLS_PER_THREAD = 8
"""A wave has this many experiments for each worker, so that few stand idle at its end."""


@dataclass(frozen=True)
class OwnRule(Detector):
    function: OwnFunction
    options: dict[str, Any]

    def __post_init__(self) -> None:
        traits = self.function.traits
        vars(self).update(name=self.function.name, version=traits.version, one_by_one=not traits.batched)
        vars(self).update(options=self.function.checked_options(self.options))

    @property
    def parameters(self) -> dict[str, Any]:
        return {key: _stable(value) for key, value in self.options.items()}

    @property
    def own_code(self) -> dict[str, OwnFunction]:
        return {"method": self.function}

    def default_replications(self) -> int:
        return self.function.traits.replications or super().default_replications()

    def affordable_curve(self, job: Job) -> int:
        return 0

    def run(self, job: Job) -> Verdicts:
        traits, lengths = self.function.traits, self._lengths(job)
        call, least = (calls.batched, 1) if traits.batched else (calls.plain, _CALLS_PER_THREAD * job.threads)
        verdicts, pending = Verdicts.pending(job, TOO_SHORT, 0), np.arange(len(job.experiments))
        for length in lengths:
            part = job.part(pending, len(job.experiments) - pending.size)
            part = part if length == lengths[-1] else replace(part, progress=lambda _: None)
            for wave, runs in whole_runs(part, length, least, on_device=traits.batched):
                arguments = self.function, self.options, job, part.experiments[wave], runs
                positions, cuts = pending[wave], call(*arguments)
                if traits.batched and calls.depends_on_batch(*arguments, cuts):
                    verdicts.warn(Message("rule_depends_on_batch", title=self.name))
                verdicts.status[positions] = np.select(
                    [cuts >= 0, cuts == calls.TOO_SHORT], [FOUND, TOO_SHORT], NO_STEADY_STATE
                )
                verdicts.truncation_point[positions], verdicts.observations[positions] = np.maximum(cuts, -1), length
            if not (pending := np.flatnonzero(verdicts.status != FOUND)).size:
                return verdicts
            job.progress(1 - pending.size / len(job.experiments))
        if traits.extend and not job.source.is_recorded:
            verdicts.warn(
                Message("no_candidate_in_model", method=self.name, observations=length, remedy=job.source.remedy)
            )
        return verdicts

    def _lengths(self, job: Job) -> list[int]:
        if not self.function.traits.extend:
            return [job.length(_LENGTH)]
        limit = job.limit(_LIMIT)
        return [*(_FIRST_LENGTH << k for k in range(((limit - 1) // _FIRST_LENGTH).bit_length())), limit]


def _stable(value: Any) -> Any:
    """An option as JSON can hold it. An object's repr may hold its address, so it gets its name and its digest."""
    with suppress(TypeError, ValueError):
        return json.loads(json.dumps(value, allow_nan=False, default=_listed))
    if isinstance(value, numbers.Number):
        return str(value)
    return f"{getattr(value, '__name__', type(value).__name__)} {strict_digest(value)}"


def _listed(value: Any) -> Any:
    if not isinstance(value, np.ndarray | np.generic):
        raise TypeError
    return value.tolist()
