"""What `tolerance` keeps of a run: a grid of order statistics for each sample, and a few samples whole.

Only comparisons and whole numbers are used, so every back end gives the same answer, and so does any
increasing transformation of the output.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuwarm.backends.protocol import Array, Backend
from gpuwarm.engine.chunks import chunk_steps, chunks
from gpuwarm.sources.base import Runs

_STRETCH = 1024
"""The samples summarised at a time, and the number of blocks for each doubling of the run."""
PROBES = 128
"""The samples kept whole for each doubling of the run."""
PROBED_REPLICATIONS = 8192
_DRIFT_LEVELS = (0.15, 0.5, 0.85)


def _spacing(index: int, per_doubling: int) -> int:
    """The power of two that cuts the doubling around this index into `per_doubling` parts."""
    return max((1 << index.bit_length()) // (2 * per_doubling), 1)


def grid_ranks(replications: int, points: int) -> np.ndarray:
    """The ranks of about `points` evenly spaced order statistics."""
    points = min(points, replications)
    return (2 * np.arange(points) + 1) * replications // (2 * points)


def grid_distances(
    lows: np.ndarray, highs: np.ndarray, ranks: np.ndarray, replications: int, reference: np.ndarray
) -> np.ndarray:
    """The greatest distance from the reference of a sample whose order statistics lie within each row's bounds."""
    shares = ranks / replications
    above = shares + 1 / replications - np.searchsorted(reference, lows, "right") / reference.size
    below = np.searchsorted(reference, highs, "left") / reference.size - shares
    return np.maximum(above, below).max(axis=1).clip(0)


def drift_points(reference: np.ndarray) -> list[float]:
    """Where a drift is looked for. Nothing lies above the greatest value, so a point on it would be blind."""
    highest = max(int(np.searchsorted(reference, reference[-1])) - 1, 0)
    return [reference[min(int(level * reference.size), highest)] for level in _DRIFT_LEVELS]


def changes(second: np.ndarray, third: np.ndarray, fourth: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """`Envelopes.drifts`, from the shares (points, replications) in three quarters of the run."""
    for change in (fourth - third, (third + fourth) / 2 - second):
        yield np.abs(change.mean(axis=1)), change.std(axis=1, ddof=1) / math.sqrt(change.shape[1])


class Blocks(NamedTuple):
    """The least and the greatest value of each order statistic within blocks of successive samples."""

    ends: np.ndarray
    lows: np.ndarray
    highs: np.ndarray


class Probe(NamedTuple):
    position: int
    grid: np.ndarray
    values: Array
    """Still in the order of the replications, and on the back end."""


class Envelopes:
    """One experiment's summary. Its size grows with the logarithm of the run's length.

    All samples of a block lie within a band around the reference exactly when its envelope does, so no
    sample escapes the test. A block is one sample up to index 2,048, and at most 0.1% of its index later.
    """

    def __init__(self, backend: Backend, replications: int, points: int) -> None:
        self.backend, self.replications = backend, replications
        self.ranks = grid_ranks(replications, points)
        self.length = 0
        self._blocks: list[Blocks] = []
        self._probes: list[Probe] = []

    @staticmethod
    def size(replications: int, points: int, length: int) -> int:
        """About how many values are held at this length."""
        doublings = math.log2(max(length / _STRETCH, 2))
        return int((2 * doublings + 1) * _STRETCH * points) + 4 * PROBES * min(replications, PROBED_REPLICATIONS)

    def add(self, grids: np.ndarray, whole: dict[int, Array]) -> None:
        """Take in a stretch: the order statistics of each sample, and by index those that are kept whole."""
        start, self.length = self.length, self.length + len(grids)
        self._probes = [probe for probe in self._probes if probe.position >= self.length // 4]
        self._probes += [Probe(index, grids[index - start].copy(), values) for index, values in whole.items()]
        width = min(_spacing(start, _STRETCH), _STRETCH)
        ends = np.minimum(np.arange(start, self.length, width) + width, self.length)
        if width == 1:
            self._blocks.append(Blocks(ends, grids, grids))
            return
        blocks = np.pad(grids, ((0, -len(grids) % width), (0, 0)), "edge").reshape(len(ends), width, -1)
        self._blocks.append(Blocks(ends, blocks.min(axis=1), blocks.max(axis=1)))

    def reference(self) -> np.ndarray:
        """The later half's distribution, as sorted values of equal weight."""
        return np.sort(np.concatenate([probe.grid for probe in self._probes if probe.position >= self.length // 2]))

    def last_beyond(self, reference: np.ndarray, distance: float) -> int:
        """How many samples must go so that the rest are within this distance of the reference."""
        least = np.ceil(((self.ranks + 1) / self.replications - distance) * reference.size).astype(int) - 1
        most = np.floor((self.ranks / self.replications + distance) * reference.size).astype(int)
        floor, ceiling = reference.take(least, mode="clip"), reference.take(most, mode="clip")
        floor[least < 0], ceiling[most >= reference.size] = -np.inf, np.inf
        for ends, lows, highs in reversed(self._blocks):
            beyond = ends[((lows < floor) | (highs > ceiling)).any(axis=1)]
            if beyond.size:
                return int(beyond[-1])
        return 0

    def distances(self, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each block's last observation number, and the greatest distance from the reference within it."""
        distances = [grid_distances(*blocks[1:], self.ranks, self.replications, reference) for blocks in self._blocks]
        return np.concatenate([blocks.ends for blocks in self._blocks]), np.concatenate(distances)

    def drifts(self, reference: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """How far the distribution function moves at three points, with standard errors: first from the
        run's third quarter to its fourth, then from its second quarter to its later half.

        Each replication is compared with itself, so the errors hold under any autocorrelation.
        """
        points = drift_points(reference)
        return changes(*(self._shares(quarter, points) for quarter in (1, 2, 3)))

    def _shares(self, quarter: int, points: list[float]) -> np.ndarray:
        """How often each replication is at or below each point in a quarter of the run."""
        start, stop = quarter * self.length // 4, (quarter + 1) * self.length // 4
        rows = self.backend.xp.stack([probe.values for probe in self._probes if start <= probe.position < stop])
        counts = [self.backend.download((rows <= point).sum(axis=0, dtype=np.int16)) for point in points]
        return np.array(counts) / len(rows)


def extend(runs: Runs, active: np.ndarray, summaries: list[Envelopes], length: int, chunk: int) -> None:
    """Summarise the active slots up to `length`, drawing about `chunk` values at a time.

    So that blocks line up, a run may pause anywhere up to index 2,048, and later at multiples of 1,024.
    """
    backend, first = runs.backend, summaries[0]
    steps = chunk_steps(chunk, active.size * first.replications)
    ranks = backend.upload(first.ranks)
    while (start := first.length) < length:
        stop = min(start - start % _STRETCH + _STRETCH, length)
        kept = [index for index in range(max(start, length // 4), stop) if index % _spacing(index, PROBES) == 0]
        whole, grids = {}, []
        for position, samples in chunks(runs, active, stop, steps):
            for index in kept:
                if position <= index < position + steps:
                    whole[index] = samples[:, index - position, :PROBED_REPLICATIONS].copy()
            backend.sort(samples)
            grids.append(backend.download(backend.xp.take(samples, ranks, axis=2)))
        for slot, summary in enumerate(summaries):
            own = {index: values[slot] for index, values in whole.items()}
            summary.add(np.concatenate([grid[slot] for grid in grids]), own)
