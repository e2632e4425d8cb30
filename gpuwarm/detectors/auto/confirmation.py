"""Whether the run is long enough to confirm a cut. Not seeing a change proves little unless one could have shown."""

from gpuwarm.detectors.auto import mixing
from gpuwarm.detectors.auto.decay import Decay
from gpuwarm.detectors.auto.evidence import MANY, Evidence
from gpuwarm.detectors.auto.finding import BRIEF, COARSE, Finding, about, too_short, unsteady
from gpuwarm.detectors.auto.margin import Cut
from gpuwarm.detectors.auto.rank_scores import SCORES

_USELESS = 0.4
"""A run that could hide this distance over its whole first half supports no truncation point."""
_SLOW_LEVEL = 0.5
"""A decay is too slow if it has faded by half time with less than this posterior probability."""


def too_little_data(evidence: Evidence) -> Finding | None:
    n, resolution = evidence.n, evidence.scan.own_resolution
    few_values = resolution > COARSE or n * evidence.scores.replications < 10 * BRIEF
    if n < BRIEF and few_values and not evidence.transient.end:
        return too_short("so brief a run could be all transient, though none shows", 2 * BRIEF)
    if resolution > _USELESS:
        seen = f"a distance of {resolution:.2g} over half the run could pass unseen with so few replications"
        return too_short(seen, n * (resolution / COARSE) ** 2)
    return None


def never_forgets(evidence: Evidence) -> Finding | None:
    """With no transient in sight, many replications are steady however slowly they mix."""
    scores, n, end = evidence.scores, evidence.n, evidence.transient.end
    if (scores.replications >= MANY and not end) or n < BRIEF:
        return None
    if evidence.relaxation_times(end) > mixing.walk_limit(scores.groups):
        return None
    if evidence.drifts(0.3):
        return unsteady("the output drifts throughout, and replications do not forget their past", n)
    return too_short("the replications remember their past for much of the run, as a random walk would", 4 * n)


def slow_decay(evidence: Evidence, decay: Decay) -> Finding | None:
    end, n = decay.quantile(_SLOW_LEVEL), evidence.n
    if end <= evidence.half:
        return None
    until = f"until about observation {about(end):,}" if end < 2 * n else "far beyond its end"
    seen = f"the {SCORES[decay.score]} follows a decay too slow for this run, which would last {until}"
    return too_short(seen, min(3 * end, 8 * n))


def too_late(evidence: Evidence, cut: Cut) -> Finding | None:
    """The cut must lie in the first half. With little data, the visible transient must end in the first quarter."""
    coarse = evidence.scan.own_resolution > COARSE
    if cut.point <= evidence.n // 2 and not (coarse and evidence.transient.end > evidence.n // 4):
        return None
    return too_short(f"{cut.basis}, which leaves too little of the run to confirm a steady state", 4 * cut.point)
