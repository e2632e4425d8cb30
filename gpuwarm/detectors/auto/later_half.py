"""The later half of the run is the reference, so it must be steady. If it is not, these say how it changes."""

import numpy as np

from gpuwarm.detectors.auto import outliers
from gpuwarm.detectors.auto.evidence import Evidence
from gpuwarm.detectors.auto.finding import Finding, about, periodic, too_short, unsteady
from gpuwarm.detectors.auto.rank_scores import SCORES

_STEP_SHARE = 0.85
"""A change is a step if one explains this share of it. Of a straight line, the best step explains 3/4."""
_DYING, _DYING_DRIFT = 4, 30
"""A change is dying if its variance falls by this factor from the third quarter to the fourth. Ranks flatten the
early part of a trend, so one that keeps its pace must fall by the larger factor."""


def cycle(evidence: Evidence, odd: list[tuple[int, int]]) -> Finding | None:
    """`odd` has the brief stretches that stand out in the later half."""
    found = outliers.shared_cycle(evidence.scores, evidence.half, evidence.measures) or outliers.pulse_train(odd)
    return periodic(found, evidence.n) if found else None


def change(evidence: Evidence) -> Finding | None:
    scan, n = evidence.scan, evidence.n
    late = scan.evidence[scan.start >= evidence.half].max(axis=0)
    if late.max() <= 1:
        return None
    score = 0 if late[0] > 1 else int(late.argmax())
    name = SCORES[score]
    if late.max() <= 1 + 2 / evidence.scores.groups:  # With few replications the errors are themselves uncertain.
        return too_short(
            f"the {name} may still be changing in the later half of the run", 2 * n, evidence.transient.end
        )
    place, dying = step(evidence.marks, evidence.scores.totals[:, score], n // 4), _is_dying(evidence, score)
    if place:
        seen = f"the {name} takes a step near observation {about(place):,}, in the later half of the run"
        return too_short(seen, 3 * place, place) if dying else unsteady(seen, n)
    if dying:
        return too_short(f"the {name} is settling, but not within the run's first half", 3 * n)
    return unsteady(f"the {name} is still changing in the later half of the run", n)


def step(marks: np.ndarray, sums: np.ndarray, start: int) -> int | None:
    """Where a score splits best into two levels from index `start` on, if that describes it well."""
    first = int(marks.searchsorted(start))
    times, sums = marks[first:] - marks[first], sums[first:] - sums[first]
    sums = sums - times * sums[-1] / times[-1]
    explained = sums[1:-1] ** 2 * times[-1] / (times[1:-1] * (times[-1] - times[1:-1]))
    if explained.max() < _STEP_SHARE * (np.diff(sums) ** 2 / np.diff(times)).sum():
        return None
    return int(marks[first + 1 + explained.argmax()])


def _is_dying(evidence: Evidence, score: int) -> bool:
    middle, variances = (evidence.half + evidence.n) // 2, []
    for start, end in (evidence.half, middle), (middle, evidence.n):
        cells = evidence.scores.batches(start, end, 4)[:, score]
        cells -= cells.mean(axis=0)
        variances.append((cells.mean(axis=1) ** 2 - cells.var(axis=1, ddof=1) / evidence.scores.groups).mean())
    return bool(variances[1] < variances[0] / (_DYING_DRIFT if evidence.drifts(0.45) else _DYING))
