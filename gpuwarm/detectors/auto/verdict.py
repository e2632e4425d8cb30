"""Turns the evidence on several replications into a verdict."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuwarm.core.statuses import FOUND, NO_STEADY_STATE, TOO_SHORT
from gpuwarm.core.values import Curve
from gpuwarm.detectors.auto import outliers as brief
from gpuwarm.detectors.auto.rank_scores import SCORES, Replay, survey
from gpuwarm.detectors.auto.replication_shifts import Stray, last_stray
from gpuwarm.detectors.auto.windows import Scan, grid

SHORTEST = 10
LITTLE_DATA = "this is little data, in which a slow transient could hide; more would make the cut safer"
_USELESS = 0.35
"""A run that could hide this distance over its whole first half supports no truncation point."""
COARSE = 0.12
"""One that could hide this much must be three times as long as its cut, not just twice."""
_BRIEF = 50
"""A shorter run needs many replications before it can show that there is no transient."""


@dataclass
class Finding:
    """The verdict on one experiment at one length."""

    status: int
    summary: str
    cut: int = -1
    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    curve: Curve | None = None
    method: str = "auto"


def judge(replay: Replay, n: int) -> Finding:
    scan, warnings = Scan(survey(replay, grid(n).marks, n // 2)), []
    odd = brief.odd_stretches(scan)
    late = {stretch for stretch in odd if stretch[1] > scan.half}
    if len(late) == 1 and (lone := late.pop())[1] - lone[0] == 1 and n >= 4 * SHORTEST:
        # One odd sample long after the start, such as a last interval that was cut short, is no warm-up.
        scan = Scan(survey(replay, grid(n).marks, n // 2, without=lone[0]))
        odd = [stretch for stretch in brief.odd_stretches(scan) if stretch != lone]
        warnings.append(f"observation {lone[1]:,} is unlike those around it; it is no warm-up and is kept, so check it")
    starts, firsts = np.unique(scan.start, return_index=True)
    profile = np.maximum.reduceat(scan.evidence.max(axis=1), firsts)
    finding = _decide(scan, starts, profile, max((end for _, end in odd), default=0))
    if finding.status == FOUND and (stray := last_stray(replay, finding.cut, n)):
        finding = _after(stray, scan.half)
    finding.details |= {
        "resolution": round(scan.resolution(scan.half), 4),
        "sample_resolution": round(scan.resolution(1), 4),
        "autocorrelation_time": round(scan.memory, 1),
    }
    if finding.status == FOUND:
        finding.summary += (
            f"; a lasting distance of {scan.resolution(scan.half):.2g} would have shown, "
            f"or {scan.resolution(1):.2g} in a single sample"
        )
        if scan.resolution(scan.half) > COARSE or n < _BRIEF:
            warnings.append(LITTLE_DATA)
        if scan.own_levels:
            warnings.append(
                "each replication keeps to a level of its own, so one long run would not represent the others"
            )
    finding.warnings = warnings
    finding.curve = Curve(starts + 1, profile, "evidence of a difference from the later half", 1.0)
    return finding


def _decide(scan: Scan, starts: np.ndarray, profile: np.ndarray, last_odd: int) -> Finding:
    n, half, memory, resolution = scan.n, scan.half, scan.memory, scan.resolution(scan.half)
    late, seen = profile[starts >= half].max(), profile.max() > 1
    line = brief.period(scan.survey, half)
    if line and (late <= 1 or line[0] < n / 12):
        return periodic(*line)
    if late > 1 + 2 / scan.groups:  # With few replications the standard errors are themselves uncertain.
        return _unsteady(scan)
    if not seen and n < _BRIEF and (resolution > COARSE or n * scan.survey.replications < 10 * _BRIEF):
        return _too_short("so brief a run could be all transient, though none shows")
    if resolution > _USELESS:
        unseen = f"a distance of {resolution:.2g} over half the run could pass unseen"
        return Finding(TOO_SHORT, f"{unseen}; add replications or run longer")
    if late > 1:
        return _too_short("the later half of the run may still be changing")
    # A random walk soon stops differing visibly from its later half, but its replications never mix.
    # With no transient in sight, many replications are steady however slowly they mix.
    long_memory = 0.4 * n / (1 + 2 / scan.groups**0.5) if seen else n / 3
    if memory > long_memory and (seen or scan.groups < 30):
        if _drifts(scan):
            return Finding(NO_STEADY_STATE, "the output drifts throughout, and replications do not forget their past")
        return _too_short("the replications remember their past for much of the run, as a random walk would")
    longest = half if resolution < COARSE else n // 3
    cut, basis = last_odd, f"observation {last_odd:,} is the last to stand out"
    if seen and (fade := _fade(scan, starts, profile))[0] >= last_odd:
        cut, basis = fade
        if profile.max() < 2 and cut > last_odd + n // 16:  # The start of a slow drift is also faint and long.
            longest = n // 4
    if not cut:
        basis = "no part of the run differs from its later half in level, spread or shape"
        if scan.resolution(1) > 0.5 and memory > 4:
            cut = round(memory)
            basis = "so few replications would miss a brief transient, so one autocorrelation time is deleted"
    if cut >= longest:
        return _too_short(f"{basis}, which leaves too little of the run to confirm a steady state")
    return Finding(FOUND, basis, cut)


def _after(stray: Stray, half: int) -> Finding:
    which = f"replication {stray.replication + 1:,} (counting from 1)"
    if stray.settled > half:
        return Finding(NO_STEADY_STATE, f"{which} changes late in the run, and does not come back")
    return Finding(FOUND, f"{which} is the last to settle, by observation {stray.settled:,}", stray.settled)


def _too_short(reason: str) -> Finding:
    return Finding(TOO_SHORT, f"{reason}; run longer")


def _fade(scan: Scan, starts: np.ndarray, profile: np.ndarray) -> tuple[int, str]:
    """Where the transient has gone. It outlasts the evidence for it, by more the more slowly that evidence fell."""
    index = np.flatnonzero(profile > 1)[-1]
    last, visible, peak = starts[index], int(starts[index + 1]), profile.max()
    window = np.flatnonzero((scan.start == last) & (scan.evidence.max(axis=1) > 1))[0]  # The narrowest.
    score, end = scan.evidence[window].argmax(), int(scan.end[window])
    # Next to a known transient, half the evidence will do.
    near = scan.evidence[:, score] * (scan.end - scan.start <= 2 * (end - last))
    faint = np.isin(starts[index:], scan.start[near > 0.5]) & (starts[index:] < scan.half)
    fall = last - starts[profile >= min(2, (1 + peak) / 2)][-1]
    # Each margin has a range, since a long run can afford more.
    extrapolated = np.clip(scan.n / 40, 1.5 * fall, 3 * fall)
    # What the start leaves behind fades no faster than the process forgets, unless it plainly ended at once.
    lingering = np.clip(scan.n / 10, 0.8 * scan.memory, 2 * scan.memory) - 3
    lingering = min(lingering, math.inf if peak < 2 else 12 * fall)
    cut = max(end, int(starts[index + faint.argmin()]), visible + math.ceil(max(extrapolated, lingering)))
    basis = f"the {SCORES[score]} differs from the later half's up to observation {visible:,}"
    return cut, basis + (f" and should have settled by {cut:,}" if cut > visible else "")


def periodic(period: float, dying: bool) -> Finding:
    if dying:
        return _too_short(f"an oscillation of period {period:.3g} is still dying away")
    return Finding(NO_STEADY_STATE, f"the output has a cycle of about {period:,.4g} observations")


def _unsteady(scan: Scan) -> Finding:
    """The later half is not steady. The change is dying if the last quarter has far less of it than the third."""
    n, half, marks = scan.n, scan.half, scan.survey.marks
    score = scan.evidence[scan.start >= half].max(axis=0).argmax()
    change = []
    for start, end in (half, (half + n) // 2), ((half + n) // 2, n):
        edges = np.unique(np.searchsorted(marks, np.linspace(start, end, 5).round()))
        cells = np.diff(scan.survey.sums[edges, score], axis=0) / np.diff(marks[edges])[:, None]
        cells -= cells.mean(axis=0)
        change.append((cells.mean(axis=1) ** 2 - cells.var(axis=1, ddof=1) / scan.groups).mean())
    # Ranks flatten the early part of a trend, so one that keeps its pace must have shrunk by far more.
    if change[1] < change[0] / (30 if _drifts(scan, 0.45) else 4):
        return _too_short(f"the {SCORES[score]} is settling, but not within the run's first half")
    return Finding(NO_STEADY_STATE, f"the {SCORES[score]} is still changing in the later half of the run")


def _drifts(scan: Scan, pace: float = 0.3) -> bool:
    """Whether the second quarter differs from the later half, which goes on the same way at this relative pace.

    The pace is 2/3 for a straight line, about 1/2 for a logarithm, and near 0 for a transient that is dying.
    """
    n, half = scan.n, scan.half
    evidence = scan.evidence[(scan.start == half // 2) & (scan.end == half)].max(axis=0)
    score, middle = evidence.argmax(), (half + n) // 2
    before = (scan.mean(half // 2, half) - scan.mean(half, n))[score].mean()
    after = (scan.mean(half, middle) - scan.mean(middle, n))[score].mean()
    return bool(evidence[score] > 0.8 and after / before > pace)
