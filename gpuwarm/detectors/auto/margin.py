"""Places the cut. A transient outlasts the evidence for it, and few replications may give no evidence at all.

Each way in which it can do so gives a time, and the cut is the latest of them.
"""

import math
from typing import NamedTuple

from gpuwarm.detectors.auto.decay import Decay
from gpuwarm.detectors.auto.evidence import MANY, STRONG, Evidence
from gpuwarm.detectors.auto.rank_scores import SCORES

FALLS, _FALLS_OF_FEW = 1.5, 6
"""The evidence is followed for so many more halvings, and for the second number over the replications."""
_LINGERING = 0.5
"""A transient that was seen lasts so many autocorrelation times beyond its evidence, with any replications."""
_AMPLE_FALLS, _AMPLE_LINGERING = (3, 1 / 40), (2, 1 / 10)
"""A long run can afford more: so many halvings, and so many autocorrelation times, each up to a share of the run."""
_UNSEEN, MAX_UNSEEN = 1.2, 2.2
"""With p replications a transient can hide for this many times log(MANY / p) autocorrelation times, up to a most."""
_ABRUPT = 12
"""Strong evidence that vanished at once marks an abrupt end, so no transient lingers for more halvings than this."""
MAX_SEEN, MAX_BLIND = 1 / 4, 1 / 8
"""The share of the run up to which a margin may take the cut: after a transient, and with none in sight."""
_SPREAD_OF_FEW = 4.5
"""The latest of p settling times is passed by 1 in p + 1 other replications, so their range is extended by
(this / p)^1.5 times itself."""
_USUAL_RANGE = 0.35
"""The range of a few times is a poor estimate, so it is averaged geometrically with this share of the latest."""


class Cut(NamedTuple):
    point: int
    basis: str


def place_cut(evidence: Evidence, decay: Decay, last_odd: int) -> Cut:
    """`last_odd` is the end of the last brief stretch that stands out."""
    cuts = [_faded(evidence, decay), Cut(last_odd, f"observation {last_odd:,} is the last to stand out")]
    if evidence.settling_times.size > 1:
        first, last = int(evidence.settling_times.min()), int(evidence.settling_times.max())
        basis = f"the replications settle between observations {first:,} and {last:,}"
        cuts.append(Cut(after_the_last(evidence, first, last), basis))
    cut = max(cuts, key=lambda each: each.point)
    unseen = int(min(_hidden_times(evidence) * _memory(evidence), MAX_BLIND * evidence.n))
    if unseen > cut.point:
        return Cut(unseen, f"{cut.basis}, but so few replications could hide a transient of {unseen:,}")
    return cut


def after_the_last(evidence: Evidence, first: int, last: int) -> int:
    """Replications settled at times from `first` to `last`. Others, which were not run, would take longer."""
    span = max(0.94 * last - first, 0)  # The times are only known to a cell, which is 6% of its index.
    span = math.sqrt(span * _USUAL_RANGE * last)
    margin = math.ceil((_SPREAD_OF_FEW / evidence.scores.replications) ** 1.5 * span)
    return max(last, min(last + margin, int(MAX_SEEN * evidence.n)))


def _faded(evidence: Evidence, decay: Decay) -> Cut:
    end, score, fall, swing = evidence.transient
    most = max(MAX_SEEN * evidence.n, end + FALLS * fall)
    if not end:
        if not decay.quantile(0.5):
            return Cut(0, "no part of the run differs from its later half in level, spread or shape")
        point = math.ceil(min(decay.faded, most))
        return Cut(point, f"the level follows a faint decay, which should have settled by {point:,}")
    n, memory, halvings = evidence.n, _memory(evidence), FALLS + _FALLS_OF_FEW / evidence.scores.replications
    lingering = max((_LINGERING + _hidden_times(evidence)) * memory, _afforded(_AMPLE_LINGERING, memory, n))
    if evidence.scan.profile.max() >= STRONG:
        lingering = min(lingering, _ABRUPT * (fall + 1))
    falling = max(halvings * max(fall, swing), _afforded(_AMPLE_FALLS, fall, n))
    point = math.ceil(min(max(decay.faded, end + falling, end + lingering), most))
    basis = f"the {SCORES[score]} differs from the later half's up to observation {end:,}"
    return Cut(point, basis + (f" and should have settled by {point:,}" if point > end else ""))


def _afforded(ample: tuple[float, float], time: float, n: int) -> float:
    return min(ample[0] * time, ample[1] * n)


def _hidden_times(evidence: Evidence) -> float:
    """The smallest visible shift grows as 1 / sqrt(p), and a shift fades exponentially, so this grows as log(1 / p)."""
    return min(max(_UNSEEN * math.log(MANY / evidence.scores.replications), 0), MAX_UNSEEN)


def _memory(evidence: Evidence) -> float:
    return max(evidence.noise.autocorrelation_time - 1, 0)
