"""A user's MSER-5 and KS test, written from their definitions, which must give the built-in cuts."""

from functools import cache
from pathlib import Path

import numpy as np
from scipy.stats import ks_2samp

EXAMPLES = Path(__file__).parents[2] / "examples"
BATCHED_MSER = f"{EXAMPLES}/own_rule.py:mser"


def mser(runs, m=5):
    count = runs.shape[1] // m
    batches = runs.mean(axis=0, dtype=float)[: count * m].reshape(count, m).mean(axis=1)
    best = np.argmin([batches[d:].var() / (count - d) for d in range(count // 2 + 1)])
    return best * m if best < count // 2 else None


@cache
def critical_count(p, alpha):
    return next(c for c in range(1, p + 1) if ks_2samp(np.arange(p), np.arange(p) + c - 0.5).pvalue <= alpha)


def ks(a, b, alpha):
    pooled = np.concatenate([a, b], axis=1)[:, :, None]
    gaps = (a[:, None] <= pooled).sum(axis=2) - (b[:, None] <= pooled).sum(axis=2)
    return np.abs(gaps).max(axis=1) >= critical_count(a.shape[1], alpha)


def outcomes(study):
    return study.truncation_points.filled().tolist(), study.statuses.tolist(), study.observations.tolist()
