"""Deletes, then lengthens the replications until the intervals are narrow enough (Bause and Eickhoff, 2002)."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

from gpuwarm.analysis.estimation.cut import Cut
from gpuwarm.analysis.estimation.intervals import (
    Interval,
    Statistics,
    Totals,
    intervals,
    phase_estimates,
    replications_for,
)
from gpuwarm.analysis.estimation.observations import ObservationTotals
from gpuwarm.analysis.estimation.results import Estimate, PhaseEstimate
from gpuwarm.analysis.estimation.rows import RowTotals, has_rows
from gpuwarm.core.messages import Message
from gpuwarm.engine.job import Job

_MAX_WORK, _MIN_CAP, _MAX_CAP = 10**9, 32_000, 10**8
_MIN_GROWTH, _MAX_GROWTH = 1.25, 4
_HEADROOM = {"replications": 1.2, "spectral": 2.0, "batch_means": 2.0}
"""A run is lengthened to this multiple of what seems needed. One that grew in small steps would stop just when its
variance happened to be underestimated. Estimators with fewer degrees of freedom suffer more from that."""


@dataclass(frozen=True)
class StoppingRule:
    """How narrow the intervals must be. With both errors, meeting either is enough."""

    confidence: float = 0.95
    relative_error: float | None = None
    absolute_error: float | None = None

    @property
    def has_error(self) -> bool:
        return bool(self.relative_error or self.absolute_error)

    def shortfall(self, error: float, value: float) -> float:
        """The factor by which the kept observations must grow for this error to be allowed at this value."""
        allowed = max((self.relative_error or 0) * abs(value), self.absolute_error or 0)
        return min(error / allowed, 1e100) ** 2 if allowed else math.inf if error else 0.0

    def unmet(self, estimate: Estimate) -> bool:
        return self.has_error and self.shortfall(estimate.error, estimate.value) > 1

    def growth(self, estimates: Iterable[Estimate], room: float, estimator: str) -> float | None:
        """The factor by which to lengthen what is kept, or None to stop. The cap allows a factor of `room`."""
        # A statistic that may be zero is given up once even the far end of its interval would need more room.
        pursued = [
            self.shortfall(e.error, e.value)
            for e in estimates
            if self.unmet(e) and not (may_be_zero(e) and self.shortfall(e.error, abs(e.value) + e.error) > room)
        ]
        if not pursued or room <= 1:
            return None
        return min(max(_HEADROOM[estimator] * max(pursued), _MIN_GROWTH), _MAX_GROWTH)


@dataclass(frozen=True)
class Start:
    """Where one experiment's estimation begins."""

    cut: Cut
    observations: int
    """The run length at the first check of the error."""
    can_grow: bool = True


@dataclass
class Outcome:
    estimates: tuple[Estimate, ...]
    estimator: str
    cut: Cut
    observations: int
    """Of each replication, with those deleted."""
    rows: int | None
    by_phase: tuple[PhaseEstimate, ...]
    error_met: bool | None = None
    observations_needed: int | None = None
    replications_needed: int | None = None
    warnings: list[Message] = field(default_factory=list)


def cap(job: Job) -> int:
    """The longest that a replication may become."""
    affordable = int(_MAX_WORK / (job.source.replications * job.source.cost))
    return job.limit(min(max(affordable, _MIN_CAP), _MAX_CAP))


def open_totals(
    job: Job, starts: Sequence[Start], statistics: Statistics, estimator: str
) -> ObservationTotals | RowTotals:
    """Totals of the source's original rows if it has them, and otherwise of its observations."""
    cuts = [start.cut for start in starts]
    if estimator == "spectral" and cuts[0].cycle:  # Batches must be whole cycles, and few runs have 100 of those.
        estimator = "batch_means"
    return (RowTotals if has_rows(job) else ObservationTotals)(job, cuts, statistics, estimator)


def kept_range(running: ObservationTotals | RowTotals, slot: int, start: Start) -> tuple[int, int] | None:
    """The observations kept at the first check, and at most. None if too few can follow the cut."""
    minimum, most = running.minimum(slot), running.usable(slot, cap(running.job) - start.cut.deleted)
    if most < minimum:
        return None
    first = min(max(running.usable(slot, start.observations - start.cut.deleted, up=True), minimum), most)
    return first, most if start.can_grow else first


def sequential(
    job: Job, starts: Sequence[Start], statistics: Statistics, rule: StoppingRule, estimator: str
) -> list[Outcome | None]:
    """Estimates from each of a job's experiments, or None where too little can follow the cut."""
    running = open_totals(job, starts, statistics, estimator)
    ranges = {slot: span for slot, start in enumerate(starts) if (span := kept_range(running, slot, start))}
    targets = {slot: first for slot, (first, _) in ranges.items()}
    outcomes: list[Outcome | None] = [None] * len(starts)
    while targets:
        for slot, totals in running.advance(targets).items():
            kept, most = targets.pop(slot), ranges[slot][1]
            if totals is None:
                continue
            if totals.has_identical_replications:
                alone = replace(job, experiments=job.experiments[slot : slot + 1])
                [outcomes[slot]] = sequential(alone, [starts[slot]], statistics, rule, "spectral")
                continue
            found = intervals(totals, statistics, rule.confidence)
            if growth := rule.growth((each.estimate for each in found), most / kept, totals.estimator):
                targets[slot] = min(running.usable(slot, math.ceil(growth * kept), up=True), most)
                if len(starts) == 1:
                    job.progress(kept / targets[slot])
            else:
                outcomes[slot] = outcome(job, starts[slot].cut, kept, totals, found, rule)
    return outcomes


def outcome(job: Job, cut: Cut, kept: int, totals: Totals, found: Sequence[Interval], rule: StoppingRule) -> Outcome:
    """The estimates of a run that has ended, with what it would take to meet the rule."""
    estimates = tuple(each.estimate for each in found)
    by_phase = phase_estimates(totals, cut.cycle.period, rule.confidence) if cut.cycle else ()
    result = Outcome(estimates, totals.estimator, cut, cut.deleted + kept, totals.rows, by_phase)
    result.error_met = not any(map(rule.unmet, estimates)) if rule.has_error else None
    shortfalls = []
    for each in found:
        estimate = each.estimate
        if math.isinf(estimate.error):
            result.warnings.append(Message("quantile_unbounded", statistic=estimate.measure))
        elif each.unseen_side_of is not None:
            result.warnings.append(
                Message("exceedance_not_seen", which="every" if estimate.value else "no", threshold=each.unseen_side_of)
            )
        elif rule.unmet(estimate) and may_be_zero(estimate) and not rule.absolute_error:
            result.warnings.append(Message("estimate_near_zero", statistic=estimate.measure))
        elif rule.unmet(estimate):
            shortfalls.append((rule.shortfall(estimate.error, estimate.value), each.degrees))
    if shortfalls:
        factor, degrees = max(shortfalls)
        result.observations_needed = max(int(float(f"{cut.deleted + factor * kept:.2g}")), result.observations + 1)
        needed = replications_for(job.source.replications, degrees, math.sqrt(factor), rule.confidence)
        result.replications_needed = max(needed, job.source.replications + 1)
        result.warnings.append(
            Message(
                "error_not_met",
                observations=result.observations_needed,
                replications=result.replications_needed,
                longer=longer(job),
            )
        )
    if totals.smallest == totals.largest:
        result.warnings.append(Message("kept_values_constant"))
    return result


def longer(job: Job) -> str | Message:
    """The remedy for a run that ended too early."""
    is_users_length = job.observations and not job.source.has_fixed_length
    return "run longer" if job.source.is_recorded or is_users_length else job.source.remedy


def may_be_zero(estimate: Estimate) -> bool:
    return estimate.low is not None and estimate.high is not None and estimate.low <= 0 <= estimate.high
