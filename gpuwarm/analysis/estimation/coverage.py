"""Holds many experiments' intervals against the truth."""

from collections.abc import Sequence

import numpy as np

from gpuwarm.analysis.estimation.results import Coverage, Estimate


def coverage(estimates: Sequence[Estimate], truth: float | None) -> Coverage:
    """Of one measure. An interval with an open end is open on that side."""
    value, error = np.mean([(e.value, e.error) for e in estimates], axis=0).tolist()
    summary = estimates[0].measure, value, error
    if truth is None:
        return Coverage(*summary)
    covered = sum((e.low is None or e.low <= truth) and (e.high is None or truth <= e.high) for e in estimates)
    return Coverage(*summary, truth, covered, covered / len(estimates), share_interval(covered, len(estimates)))


def share_interval(count: int, total: int) -> tuple[float, float]:
    """Clopper and Pearson's 95% interval for a share."""
    from scipy.special import betaincinv

    low = betaincinv(count, total - count + 1, 0.025) if count else 0
    high = betaincinv(count + 1, total - count, 0.975) if count < total else 1
    return float(low), float(high)
