"""Takes a cycle out of a run, by ranking each value among those of its own phase.

In a periodic steady state these ranks are uniform at every phase, so the ordinary stages apply to them.
"""

import numpy as np

_MIN_REFERENCE, _MIN_DEPTH = 32, 4
"""Where phases do not repeat exactly, a bin of them takes so many reference values, and so many from each run."""
_MAX_ABSORBED = 0.3
"""Bins are widened until they take out no more of a trend. With a period of nearly a whole number of observations,
neighbouring phases are neighbouring cycles, and narrow bins would take out all of it."""


def phase_ranks(values: np.ndarray, phases: np.ndarray) -> tuple[np.ndarray, float]:
    """Ranks from 0 to 1 against the run's later half, and the factor by which they understate variances.

    `values` is (replications, observations). `phases` runs from 0 to 1, for each value or for each observation.
    Ties are broken at random, with a fixed seed, or discrete output would keep its cycle in the ranks' spread.
    """
    replications, n = values.shape
    bins, depth = _phase_bins(phases, replications)
    bins, later = np.broadcast_to(bins, values.shape).ravel(), np.tile(np.arange(n) >= n // 2, replications)
    ranks, flat = np.random.default_rng(0).random(values.size, np.float32), values.ravel()
    order = np.argsort(bins, kind="stable")
    for members in np.split(order, np.cumsum(np.bincount(bins))[:-1]):
        own, outside = flat[members], ~later[members]
        reference = np.sort(own[~outside])
        below, through = reference.searchsorted(own), reference.searchsorted(own, side="right")
        # A value from outside the reference is ranked as one more of it, so that both kinds are exactly uniform.
        ranks[members] = (below + ranks[members] * (through - below + outside)) / (reference.size + outside)
    # The reference's own noise is missing from the later half's ranks, and is added to the earlier half's.
    return ranks.reshape(values.shape), (depth + 1) / (depth - 1)


def _phase_bins(phases: np.ndarray, replications: int) -> tuple[np.ndarray, int]:
    """Each phase's bin, and about how many values a replication's later half has in a bin."""
    phases = phases.round(7) % 1
    later = np.sort(phases[..., phases.shape[-1] // 2 :], axis=None)
    distinct, counts = np.unique(later, return_counts=True)
    if phases.ndim == 1 and counts.min() >= 2:
        return distinct[1:].searchsorted(phases, side="right"), int(counts.min())
    depth = max(_MIN_REFERENCE // replications, _MIN_DEPTH)
    while True:
        size = depth * (replications if phases.ndim > 1 else 1)
        starts = np.arange(size, later.size - size + 1, size)
        bins = np.unique((later[starts - 1] + later[starts]) / 2).searchsorted(phases, side="right")
        if not starts.size or _share_of_trend(bins[..., bins.shape[-1] // 2 :]) <= _MAX_ABSORBED:
            return bins, depth
        depth += depth // 2


def _share_of_trend(bins: np.ndarray) -> float:
    """How much of a straight line's variance would vanish if each value were compared within its bin."""
    line = np.broadcast_to(np.linspace(-1, 1, bins.shape[-1]), bins.shape).ravel()
    sums, counts = np.bincount(bins.ravel(), line), np.bincount(bins.ravel())
    return float((sums**2 / np.maximum(counts, 1)).sum() / (line @ line))
