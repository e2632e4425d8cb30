"""Reduces a run to sums of rank scores. This is all the heavy work, and it stays on the back end's device.

Values are only ever compared, and the scores are whole numbers, so the sums are the same everywhere.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuwarm.backends.protocol import Array
from gpuwarm.engine.chunks import FIRST_SLOT, chunk_steps, chunks
from gpuwarm.engine.job import Job

SCORES = ("level", "spread", "skew", "tails")
"""What the first four Legendre polynomials of a value's rank respond to."""
UNIT = 127
"""The scores run from -UNIT to UNIT."""

_GROUPS, _TEAMS = 64, 8
_RECENT = 1 << 17
_REFERENCE = 1 << 14
_BINS = 20
# The bins narrow towards the tails, where the polynomials are steep.
_CUTS = (1 - np.cos(np.pi * np.arange(1, _BINS) / _BINS)) / 2


class Replay:
    """One experiment's samples, as often as they are wanted. They are kept if they fit, and else drawn again."""

    def __init__(self, job: Job, position: int) -> None:
        self.job, self.position, self.backend = job, position, job.backend
        values = min(max(1 << 17, 4 * job.backend.lanes), job.memory // 200)
        self._steps = chunk_steps(values, job.source.replications)
        self._kept: list[Array] = []
        self._runs, self._drawn = job.start([position]), 0

    def chunks(self, n: int) -> Iterator[tuple[int, Array]]:
        """The first n samples as (index, (steps, replications)). n may not shrink from one call to the next."""
        source, start = self.job.source, 0
        for chunk in self._kept:
            yield start, chunk
            start += len(chunk)
        if start < self._drawn:
            self._runs = self.job.start([self.position])
        keep = (
            not source.is_recorded and n * source.replications * np.dtype(source.dtype).itemsize < self.job.memory // 2
        )
        if not keep:
            self._kept = []
        for start, (chunk,) in chunks(self._runs, FIRST_SLOT, n, self._steps):
            self._drawn = start + len(chunk)
            if keep:
                self._kept.append(chunk)
            yield start, chunk

    def every(self, stride: int, first: int, n: int, *, values: bool = False) -> Array:
        """Every so many of the samples from index `first` to n, or of their values taken in one line."""
        parts = []
        for start, chunk in self.chunks(n):
            items, ahead = (chunk.reshape(-1), (first - start) * chunk.shape[1]) if values else (chunk, first - start)
            if ahead < len(items):
                parts.append(items[ahead if ahead > 0 else ahead % stride :: stride].copy())
        return self.backend.xp.concatenate(parts)

    def alike(self, n: int) -> bool:
        """Whether all the replications are one and the same."""
        return not any(self.backend.download((chunk != chunk[:, :1]).sum()) for _, chunk in self.chunks(n))


@dataclass(frozen=True)
class Survey:
    """Mean scores, from -1 to 1, of disjoint sets of replications."""

    replications: int
    marks: np.ndarray
    """Rising indices, from 0 to the run's length."""
    sums: np.ndarray
    """(marks, scores, groups): each group's mean score, summed over the samples before the mark."""
    recent: np.ndarray
    """(scores, teams, samples): the mean scores of fewer and larger sets, at each sample up to the last."""
    far: np.ndarray
    """The indices at which every replication is beyond the reference's range by more than its width."""


def survey(replay: Replay, marks: np.ndarray, reference: int, without: int = -1) -> Survey:
    """Score each value by its rank among those from index `reference` on. Sample `without` repeats its forerunner."""
    backend, xp, p, n = replay.backend, replay.backend.xp, replay.job.source.replications, int(marks[-1])
    ordered = _order_statistics(replay, reference, n)
    above, reaching, scores = _bins(ordered)
    low, high = _fences(ordered)
    table, total, previous = backend.upload(scores), np.zeros(1, np.int64), None
    sums, recent, far = [], [], []
    for start, chunk in replay.chunks(n):
        stop = start + len(chunk)
        bins = xp.zeros(chunk.shape, np.uint8)
        for edge in above:
            bins += (chunk > edge).view(np.uint8)
        for edge in reaching:
            bins += (chunk >= edge).view(np.uint8)
        if start < without < stop:
            bins[without - start] = bins[without - start - 1]
        elif without == start:
            bins[0] = previous
        previous = bins[-1]
        far.append(((chunk < low) | (chunk > high)).all(axis=1))
        groups = _fold(xp, xp.take(table, bins.T.astype(np.intp, order="C"), axis=1), _GROUPS)
        if stop > n - _RECENT:
            recent.append(backend.download(_fold(xp, groups, _TEAMS)[..., max(n - _RECENT - start, 0) :]))
        running = xp.cumsum(groups, axis=2, dtype=np.int32)
        inside = marks[(marks > start) & (marks <= stop)] - start - 1
        picked = backend.download(xp.take(running, backend.upload(np.append(inside, len(chunk) - 1)), axis=2))
        sums.append(total + picked[..., :-1].astype(np.int64))
        total = total + picked[..., -1:].astype(np.int64)
    sizes = _fold(np, np.full((1, p, 1), UNIT), _GROUPS)
    means = np.concatenate([0 * total, *sums], axis=2) / sizes
    return Survey(
        p,
        marks,
        np.ascontiguousarray(means.transpose(2, 0, 1)),
        np.concatenate(recent, axis=2) / _fold(np, sizes, _TEAMS),
        np.flatnonzero(backend.download(xp.concatenate(far))),
    )


def _fold(xp: Any, scores: Array, most: int) -> Array:
    """Add up (scores, replications, steps) in at most `most` sets of nearly equal size."""
    kinds, count, steps = scores.shape
    sets = -(-count // -(-count // most))
    whole = count // sets * sets
    sums = scores[:, :whole].reshape(kinds, -1, sets, steps).sum(axis=1, dtype=np.int32)
    sums[:, : count - whole] += scores[:, whole:]
    return sums


def _order_statistics(replay: Replay, first: int, n: int) -> np.ndarray:
    """About a thousand evenly spaced order statistics, extremes included, of values from all over the reference."""
    backend, p = replay.backend, replay.job.source.replications
    stride = (n - first) * p // _REFERENCE + 1
    # The stride must meet every replication, and each phase of a short period.
    while np.gcd(stride, 30 * p) > 1:
        stride += 1
    values = replay.every(stride, first, n, values=True).reshape(1, -1)
    backend.sort(values)
    picks = np.linspace(0, values.size - 1, min(values.size, 1024)).round().astype(np.intp)
    return backend.download(backend.xp.take(values[0], backend.upload(picks)))


def _bins(ordered: np.ndarray) -> tuple[list[float], list[float], np.ndarray]:
    """A value's bin counts the first edges that it exceeds and the second that it reaches. Then each bin's scores.

    A tied edge is in both lists, which gives it a bin of its own.
    """
    edges = np.unique(ordered[(_CUTS * ordered.size).astype(int)])
    before, after = np.searchsorted(ordered, edges), np.searchsorted(ordered, edges, side="right")
    tied = after - before > max(ordered.size // 100, 1)
    bounds = np.sort(np.concatenate([[0, ordered.size], after, before[tied]]))
    u = (bounds[:-1] + bounds[1:]) / ordered.size - 1
    scores = u, (3 * u * u - 1) / 2, (5 * u * u - 3) * u / 2, ((35 * u * u - 30) * u * u + 3) / 8
    return edges.tolist(), edges[tied].tolist(), np.rint(UNIT * np.array(scores)).astype(np.int8)


def _fences(ordered: np.ndarray) -> tuple[float, float]:
    least, most, largest = float(ordered[0]), float(ordered[-1]), float(np.finfo(ordered.dtype).max)
    return max(least - (most - least), -largest), min(most + (most - least), largest)
