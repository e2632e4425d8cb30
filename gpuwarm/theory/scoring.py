"""A verdict on a method: what truly remains of the transient at a study's truncation points."""

from contextlib import suppress
from typing import Any

import numpy as np

from gpuwarm.theory.deviation import Deviation
from gpuwarm.theory.law import Law, NoTheory

REFERENCES = (0.1, 0.05, 0.02, 0.01)
_BUDGET = 60_000
"""The terms that a score may spend on each measure before it interpolates between points."""


def score_law(law: Law, counts: dict[int, int]) -> dict[str, Any] | None:
    points, weights = np.array(sorted(counts.items()), np.int64).T
    if not law.settles:
        stops = int(weights.sum())
        summary = f"theory says that there is no steady state, so every estimate is a false stop ({stops:,} of them)"
        return {"steady_state": False, "false_stops": stops, "summary": summary}
    if max(law.cost, law.setup) > _BUDGET:
        return None
    shares, result, phrases = weights / weights.sum(), dict[str, Any](steady_state=True), []
    with suppress(NoTheory):
        distance = Deviation(law, "distance")
        left = _remaining(distance, points)
        median, high = np.quantile(left, [0.5, 0.95], weights=weights, method="inverted_cdf").tolist()
        exact = dict(zip(map(str, REFERENCES), distance.truncation_points(*REFERENCES), strict=True))
        result |= {
            "mean_distance": float(left @ shares),
            "median_distance": median,
            "q95_distance": high,
            "exact_truncation_points": exact,
            "share_within": {key: float(weights[points >= exact[key]].sum() / weights.sum()) for key in exact},
        }
        phrases.append(f"true distance {left @ shares:.3f} on average (median {median:.3f}, 95% {high:.3f})")
    with suppress(NoTheory):
        mean = Deviation(law, "mean")
        left = _remaining(mean, points)
        bias, size = float(left @ shares), float(np.abs(left) @ shares)
        relative = bias / abs(mean.limit) if mean.limit else None
        result |= {"steady_state_mean": mean.limit, "bias": bias, "absolute_bias": size, "relative_bias": relative}
        signed = f"{round(bias, 9):+z.3g}" + (f" ({relative:+z.1%})" if relative else "")
        amount = f"{size:.3g} either way" if abs(bias) < 0.9 * size else signed
        phrases.append(f"bias of the worst kept observation {amount}")
    if "exact_truncation_points" in result:
        phrases.append(f"a distance of 0.05 needs {result['exact_truncation_points']['0.05']:,} deleted")
    return result | {"summary": "; ".join(phrases)} if phrases else None


def _remaining(deviation: Deviation, points: np.ndarray) -> np.ndarray:
    """A queue's curves are smooth, so a large study needs them at only some of its points."""
    most = max(int(_BUDGET / deviation.law.cost), 48)
    if points.size <= most:
        return deviation.worst_after(points)
    # Half of the knots go where the points are dense, and half cover the gaps.
    by_rank = points[np.linspace(0, points.size - 1, most // 2).astype(int)]
    knots = np.union1d(by_rank, np.geomspace(points[0] + 1, points[-1] + 1, most // 2).round().astype(np.int64) - 1)
    return np.interp(points, knots, deviation.worst_after(knots))
