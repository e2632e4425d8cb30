"""Arithmetic on batches of sorted samples, in NumPy. Every array is (rows, values)."""

import numpy as np

from gpuwarm.stats.twosample import Test


def statistics(kind: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """See `Backend.statistics`."""
    n, m = first.shape[1], second.shape[1]
    total = n + m
    pooled = np.concatenate([first, second], axis=1)
    order = np.argsort(pooled, axis=1, kind="stable")
    pooled = np.take_along_axis(pooled, order, axis=1)
    # At the last of each run of equal values: how many of both samples, and of the first, lie at or below it.
    last = np.ones(pooled.shape, bool)
    last[:, :-1] = pooled[:, 1:] != pooled[:, :-1]
    both = np.arange(1.0, total + 1)
    own = np.cumsum(order < n, axis=1).astype(np.float64)
    if kind == "ks":
        return (np.abs(total * own - n * both) * last).max(axis=1)

    def below(counts: np.ndarray) -> np.ndarray:
        earlier = np.zeros(pooled.shape)
        np.maximum.accumulate((counts * last)[:, :-1], axis=1, out=earlier[:, 1:])
        return earlier

    both_below = below(both)
    tied, twice_rank = both - both_below, both + both_below
    gap = total * (own + below(own)) - n * twice_rank
    spread = twice_rank * (2 * total - twice_rank) - total * tied
    terms = np.divide(tied * gap * gap, spread, out=np.zeros(pooled.shape), where=last & (spread > 0))
    return terms.sum(axis=1) * ((total - 1) / (total * n * m))


def rejects(test: Test, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    if test.rejects:
        return test.rejects(first, second)
    if test.kind == "ad":
        return statistics("ad", first, second) >= test.critical
    # The distance reaches c/p exactly when one sample's value i + c - 1 is below the other's value i.
    p = first.shape[1]
    shift = round(test.critical / p) - 1
    apart = (first[:, shift:] < second[:, : p - shift]) | (second[:, shift:] < first[:, : p - shift])
    return np.any(apart, axis=1)


def _nearest(values: np.ndarray, means: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The position of the value nearest to each mean, and its distance."""
    p = values.shape[1]
    order = np.argsort(np.concatenate([means, values], axis=1), axis=1, kind="stable")
    position = np.empty_like(order)
    np.put_along_axis(position, order, np.cumsum(order >= p, axis=1), axis=1)
    above = np.minimum(position[:, :p], p - 1)
    below = np.maximum(above - 1, 0)
    up, down = (np.abs(np.take_along_axis(values, i, axis=1).astype(np.float64) - means) for i in (above, below))
    return np.where(down <= up, below, above), np.minimum(down, up)


def snap(means: np.ndarray, candidates: np.ndarray, latest: np.ndarray) -> np.ndarray:
    """Averaged order statistics, moved onto the candidates' tied values. See `Backend.compare_means`."""
    equal = candidates[:, 1:] == candidates[:, :-1]
    tied = np.pad(equal, ((0, 0), (1, 0))) | np.pad(equal, ((0, 0), (0, 1)))
    position, own = _nearest(candidates, means)
    moves = np.take_along_axis(tied, position, axis=1) & (own <= _nearest(latest, means)[1])
    return np.where(moves, np.take_along_axis(candidates, position, axis=1), means)
