"""Reduces each run to sums of rank scores. This is all the heavy work, and it stays on the back end's device.

Values are only ever compared, and the scores are whole numbers, so the sums are the same on every back end.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from gpuwarm.detectors.auto.replay import Replay

SCORES = ("level", "spread", "skew", "tail weight")
"""What the first four Legendre polynomials of a value's rank respond to."""
UNIT = 127
"""The scores run from -UNIT to UNIT."""
MAX_GROUPS = 24
"""More replications than this are summed in groups. The scatter among the groups gives the standard errors."""

_TEAMS = 8
"""The groups that are kept at every sample, when a cycle or an outlier has to be confirmed."""
RECENT = 1 << 17
"""How many of a run's last samples are kept one by one."""
_REFERENCE = 2048
_MIN_CELLS, _CELLS_PER_OCTAVE = 80, 12
_LEVELS = (1 - np.cos(np.pi * np.arange(1, 16) / 16)) / 2
"""The quantiles between the 16 bins, which narrow towards the tails, where the polynomials are steep."""


@dataclass(frozen=True, eq=False)
class Grid:
    """The cells over which scores are summed: of one width, but narrower near the start, in proportion to time."""

    marks: np.ndarray
    """The cells' boundaries, from 0 to the run's length."""
    width: int
    """The cells' width after the start, a power of two."""
    middle: int
    """The place in `marks` at which the later half begins."""

    @property
    def n(self) -> int:
        return int(self.marks[-1])

    @property
    def half(self) -> int:
        return int(self.marks[self.middle])


@lru_cache(maxsize=32)
def grid(n: int) -> Grid:
    width = 1 << max((n // _MIN_CELLS).bit_length() - 1, 0)
    even = np.arange(n, 16 * width - 1, -width)
    end = even[-1] if even.size else n
    early = end * 2 ** (-np.arange(_CELLS_PER_OCTAVE * int(end).bit_length()) / _CELLS_PER_OCTAVE)
    marks = np.unique([0, *early.round().astype(int), *even])
    return Grid(marks, width, int(np.searchsorted(marks, n // 2)))


@dataclass(frozen=True, eq=False)
class Bins:
    """A value's bin is the number of edges that it exceeds. Each bin has the scores of its mid-rank."""

    edges: np.ndarray
    scores: np.ndarray
    """int8 (bins, scores)."""
    extremes: tuple[float, float]
    """The least and the greatest reference value."""

    @classmethod
    def of(cls, reference: np.ndarray) -> "Bins":
        ordered = np.sort(reference)
        edges = ordered[(_LEVELS * ordered.size).astype(int)]
        # A value that is tied across several edges gets a bin of its own: the first of them moves just below it.
        repeats = np.append(edges[1:] == edges[:-1], False)
        moved = repeats & ~np.append(False, repeats[:-1])
        if moved.any():
            edges[moved] = _just_below(edges[moved])
        bounds = np.concatenate([[0], np.searchsorted(ordered, edges, side="right"), [ordered.size]])
        u = (bounds[:-1] + bounds[1:]) / ordered.size - 1
        scores = u, (3 * u * u - 1) / 2, (5 * u * u - 3) * u / 2, ((35 * u * u - 30) * u * u + 3) / 8
        return cls(edges, np.rint(UNIT * np.stack(scores, axis=1)).astype(np.int8), (ordered[0], ordered[-1]))

    def score(self, values: np.ndarray) -> np.ndarray:
        """The scores of values on the host, from -1 to 1, along a new first axis."""
        return (self.scores.T / UNIT)[:, np.searchsorted(self.edges, values)]


def _just_below(values: np.ndarray) -> np.ndarray:
    """The next smaller numbers, but for float32 subnormals, which a GPU takes for zero."""
    with np.errstate(over="ignore", under="ignore"):
        below = np.nextafter(values, values.dtype.type(-np.inf))
    if values.dtype != np.float32:
        return below
    tiny = np.finfo(np.float32).tiny
    return np.where(values == 0, -tiny, np.where(values == tiny, 0, below))


@dataclass(frozen=True, eq=False)
class Scores:
    """One experiment's mean scores, from -1 to 1, with the way back to its samples."""

    replay: Replay
    slot: int
    bins: Bins
    grid: Grid
    sums: np.ndarray
    """(marks, scores, groups): each group's mean score, summed over the samples before the mark."""
    series: np.ndarray
    """(scores, samples): the mean over all replications at each of the run's last samples."""

    @property
    def replications(self) -> int:
        return self.replay.replications

    @property
    def groups(self) -> int:
        return self.sums.shape[2]

    def mean(self, start: int, end: int) -> np.ndarray:
        """(scores, groups) between the marks at or after two indices."""
        marks = self.grid.marks
        first, last = marks.searchsorted((start, end))
        return (self.sums[last] - self.sums[first]) / (marks[last] - marks[first])

    def batches(self, start: int, end: int, count: int) -> np.ndarray:
        """(batches, scores, groups): the means over about so many equal parts of a stretch."""
        edges, widths = _batch_edges(self.grid, start, end, count)
        sums = self.sums[edges]
        return (sums[1:] - sums[:-1]) / widths

    @cached_property
    def totals(self) -> np.ndarray:
        """(marks, scores): the mean of `sums` over the groups."""
        return np.einsum("ijk->ij", self.sums) / self.groups

    @cached_property
    def levels(self) -> np.ndarray:
        """(scores, groups): the means over the later half."""
        return self.mean(self.grid.half, self.grid.n)

    @cached_property
    def scatter(self) -> np.ndarray:
        """`sums` less their mean over the groups, and less each group's own level over the later half."""
        own = self.levels - self.levels.mean(axis=1, keepdims=True)
        return (self.sums - self.totals[..., None] - self.grid.marks[:, None, None] * own).astype(np.float32)

    @cached_property
    def teams(self) -> np.ndarray:
        """(scores, teams, samples): `series` for a few disjoint sets of replications. It takes another pass."""
        n, teams = self.grid.n, min(self.replications, _TEAMS)
        marks = np.unique(np.append(0, np.arange(n - self.series.shape[1], n + 1)))
        cells, _ = _score_sums(self.replay, np.array([self.slot]), [self.bins], marks, teams)
        return np.divide(cells[0, -self.series.shape[1] :].T, _units(self.replications, teams)[:, None], order="C")


@lru_cache(maxsize=256)
def _batch_edges(layout: Grid, start: int, end: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    edges = np.unique(layout.marks.searchsorted(start + np.arange(count + 1) * (end - start) // count))
    return edges, np.diff(layout.marks[edges])[:, None, None].astype(float)


def rank_scores(replay: Replay, slots: np.ndarray) -> list[Scores]:
    """Score each value of these experiments by its rank among those of its run's later half."""
    layout, p = grid(replay.length), replay.replications
    bins = [Bins.of(values) for values in replay.pick(slots, reference_indices(layout.half, layout.n, p))]
    groups = min(p, MAX_GROUPS)
    cells, totals = _score_sums(replay, slots, bins, layout.marks, groups)
    sums = np.zeros((slots.size, layout.marks.size, len(SCORES), groups))
    np.cumsum(cells.swapaxes(2, 3), axis=1, out=sums[:, 1:])
    sums /= _units(p, groups)
    series = np.divide(totals.swapaxes(1, 2), UNIT * p, order="C")
    return [Scores(replay, int(slot), bins[i], layout, sums[i], series[i]) for i, slot in enumerate(slots)]


@lru_cache(maxsize=32)
def reference_indices(first: int, n: int, replications: int) -> np.ndarray:
    """Values from all over the samples `first` to n. Steps of the golden ratio meet every phase of any cycle."""
    if (n - first) * replications <= _REFERENCE:
        return np.arange(first * replications, n * replications)
    count = np.arange(_REFERENCE)
    samples = first + (count * (5**0.5 - 1) / 2 % 1 * (n - first)).astype(np.int64)
    return np.sort(samples * replications + count * replications // _REFERENCE)


def _units(replications: int, groups: int) -> np.ndarray:
    """Each group's sum of scores at one sample if all were 1."""
    return UNIT * np.array([len(range(group, replications, groups)) for group in range(groups)])


def _score_sums(
    replay: Replay, slots: np.ndarray, bins: list[Bins], marks: np.ndarray, groups: int
) -> tuple[np.ndarray, np.ndarray]:
    """`Backend.score_sums` over all the chunks. The totals are those of the last samples only."""
    backend, recent = replay.backend, replay.length - RECENT
    edges, scores = np.stack([each.edges for each in bins]), np.stack([each.scores for each in bins])
    cells, totals = np.zeros((slots.size, marks.size - 1, groups, len(SCORES)), np.int64), []
    for start, chunk, rows in replay.chunks(slots):
        stop = start + chunk.shape[1]
        first, last = marks.searchsorted(start, side="right") - 1, marks.searchsorted(stop)
        inside = (marks[first : last + 1].clip(start, stop) - start).astype(np.int32)
        sums, each_sample = backend.score_sums(chunk, rows, edges, scores, inside, groups)
        cells[:, first:last] += backend.download(sums)
        if stop > recent:
            totals.append(backend.download(each_sample)[:, max(recent - start, 0) :])
    return cells, np.concatenate(totals, axis=1)
