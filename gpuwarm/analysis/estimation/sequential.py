"""Deletes, then lengthens the replications until the intervals are narrow enough (Bause and Eickhoff, 2002)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from gpuwarm.analysis.estimation.reader import Reader
from gpuwarm.analysis.estimation.results import Estimate
from gpuwarm.analysis.estimation.tally import ESTIMATORS, edges_around
from gpuwarm.engine.job import Job

_HELD, _HELD_OF_DATA = 1 << 22, 1 << 24
"""The most values that are held to place the quantiles' edges."""
_MAX_WORK, _MIN_CAP, _MAX_CAP = 10**9, 32_000, 10**8
_MIN_GROWTH, _MAX_GROWTH = 1.25, 4
_HEADROOM = {"replications": 1.2, "spectral": 2.0}
"""A run is lengthened to this multiple of what seems needed. One that crept up on the error asked for would
stop just when its variance happened to be underestimated, and the rougher the estimate, the more so."""


@dataclass(frozen=True)
class StoppingRule:
    """What to estimate, and how well. With both errors, meeting either is enough."""

    quantiles: tuple[float, ...]
    confidence: float
    relative_error: float | None
    absolute_error: float | None
    estimator: str

    @property
    def has_error(self) -> bool:
        return bool(self.relative_error or self.absolute_error)

    def shortfall(self, error: float, value: float) -> float:
        """The factor by which the kept observations must grow for this error to be allowed at this value."""
        allowed = max((self.relative_error or 0) * abs(value), self.absolute_error or 0)
        return min(error / allowed, 1e100) ** 2 if allowed else math.inf if error else 0.0


@dataclass
class Outcome:
    estimates: tuple[Estimate, ...]
    estimator: str
    deleted: int
    observations: int
    """Of each replication, with those deleted."""
    error_met: bool | None = None
    observations_needed: int | None = None
    warnings: list[str] = field(default_factory=list)


class _Run:
    """One experiment's observations after the deletion, tallied as far as they are asked for."""

    def __init__(self, job: Job, goal: StoppingRule, deleted: int) -> None:
        self.goal, self.reader = goal, Reader(job.source, job.backend, job.seed, job.experiments)
        self.replications = job.source.replications
        self.tally = ESTIMATORS[goal.estimator](np.zeros(0), self.replications)
        self._held: list[np.ndarray] = []
        self._most_held = max((_HELD_OF_DATA if job.source.is_recorded else _HELD) // self.replications, 1)
        self._next_edges = 1 if goal.quantiles else math.inf
        """The length at which the edges are placed anew, since those of a much shorter run miss its tails."""
        self.reader.skip(deleted)

    def estimates(self, kept: int) -> tuple[Estimate, ...]:
        goal, held = self.goal, min(kept, self._most_held)
        if held >= self._next_edges:
            self._held += self._read(held - self.tally.length)
            pooled = np.concatenate(self._held, axis=None)
            pooled.sort()
            self.tally = ESTIMATORS[goal.estimator](edges_around(goal.quantiles, pooled), self.replications)
            self._next_edges = 8 * held
            for block in self._held:
                self.tally.add(block)
        for block in self._read(kept - self.tally.length):
            self.tally.add(block)
            self._held = [*self._held, block] if self._next_edges <= self._most_held else []
        return self.tally.mean(goal.confidence), *(self.tally.quantile(q, goal.confidence) for q in goal.quantiles)

    def _read(self, steps: int) -> Iterator[np.ndarray]:
        return (block[0] for block in self.reader.read(steps))


def cap(job: Job) -> int:
    """The longest that a replication may become."""
    affordable = int(_MAX_WORK / (job.source.replications * job.source.cost))
    return job.limit(min(max(affordable, _MIN_CAP), _MAX_CAP))


def sequential(job: Job, goal: StoppingRule, deleted: int, first: int) -> Outcome | None:
    """Estimates from a job's one experiment, or None if too little can follow the deletion.

    The run is `first` observations long at the first look, and `cap` at most.
    """
    least, most = ESTIMATORS[goal.estimator].least, cap(job) - deleted
    if most < least:
        return None
    run, kept = _Run(job, goal, deleted), min(max(first - deleted, least), most)
    while True:
        estimates = run.estimates(kept)
        if goal.estimator == "replications" and run.tally.degenerate:  # Their intervals would have no width.
            return sequential(job, replace(goal, estimator="spectral"), deleted, first)
        needs = {e: kept * goal.shortfall(e.error, e.value) for e in estimates if goal.has_error}
        unmet = {e: need for e, need in needs.items() if need > kept}
        # A measure that may be zero is given up once even the far end of its interval would need more than the cap.
        pursued = [
            need
            for e, need in unmet.items()
            if not (_may_be_zero(e) and kept * goal.shortfall(e.error, abs(e.value) + e.error) > most)
        ]
        if not pursued or kept >= most:
            break
        job.progress(kept / min(max(pursued), most))
        wanted = min(max(_HEADROOM[goal.estimator] * max(pursued), _MIN_GROWTH * kept), _MAX_GROWTH * kept)
        kept = min(math.ceil(wanted), most)

    outcome = Outcome(estimates, goal.estimator, deleted, deleted + kept, not unmet if goal.has_error else None)
    for estimate in estimates:
        if math.isinf(estimate.error):
            outcome.warnings.append(f"too few observations lie beyond {estimate.measure} to bound it; run longer")
        elif estimate in unmet and _may_be_zero(estimate) and not goal.absolute_error:
            outcome.warnings.append(
                f"{estimate.measure} cannot be told from zero, so no run may meet a relative error; "
                "give --absolute-error instead, or as well"
            )
        elif estimate in unmet:
            needed = int(float(f"{deleted + unmet[estimate]:.2g}"))
            outcome.observations_needed = max(needed, outcome.observations + 1, outcome.observations_needed or 0)
    if outcome.observations_needed:
        remedy = "run longer" if job.source.is_recorded or job.observations else "raise --max-observations"
        outcome.warnings.append(
            f"the error asked for was not met: it needs about {outcome.observations_needed:,} observations of each "
            f"replication; {remedy}, add replications or allow more error"
        )
    if run.tally.smallest == run.tally.largest:
        outcome.warnings.append("every kept observation has the same value, so the intervals say nothing of rare ones")
    return outcome


def _may_be_zero(estimate: Estimate) -> bool:
    return estimate.low is not None and estimate.high is not None and estimate.low <= 0 <= estimate.high
