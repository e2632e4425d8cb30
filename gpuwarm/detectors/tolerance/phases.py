"""What `tolerance` keeps of a run with a cycle, so that each sample is held against those of its own phase."""

from collections.abc import Iterator

import numpy as np

from gpuwarm.detectors.tolerance.envelopes import (
    PROBED_REPLICATIONS,
    PROBES,
    changes,
    drift_points,
    grid_distances,
    grid_ranks,
)
from gpuwarm.engine.chunks import FIRST_SLOT, chunk_steps, chunks
from gpuwarm.sources.base import Runs


class PhaseGrids:
    """One experiment's order statistics at every sample. It answers the same questions as `Envelopes`.

    The run's last three quarters are taken as the same number of whole cycles each, and are probed at the same phases.
    """

    def __init__(self, runs: Runs, replications: int, points: int, length: int, period: int, chunk: int) -> None:
        self.replications, self.length, self.period = replications, length, period
        self.ranks, backend = grid_ranks(replications, points), runs.backend
        quarter = length // period // 4 * period
        # Steps of the golden ratio meet every part of the cycle.
        offsets = np.unique((np.arange(PROBES) * (5**0.5 - 1) / 2 % 1 * quarter).astype(int))
        self._probed = length - quarter * np.array([[3], [2], [1]]) + offsets
        ranks, grids, probes = backend.upload(self.ranks), [], []
        for start, samples in chunks(runs, FIRST_SLOT, length, chunk_steps(chunk, replications)):
            inside = self._probed[(start <= self._probed) & (self._probed < start + samples.shape[1])] - start
            probes.append(backend.download(samples[0, backend.upload(inside), :PROBED_REPLICATIONS]))
            backend.sort(samples)
            grids.append(backend.download(backend.xp.take(samples[0], ranks, axis=1)))
        self._grids, self._probes = np.concatenate(grids), np.concatenate(probes).reshape(3, offsets.size, -1)

    def reference(self) -> np.ndarray:
        """(phases, values): each phase's distribution in the later half, as sorted values of equal weight."""
        cycles = self.length // self.period // 2
        later = self._grids[-cycles * self.period :].reshape(cycles, self.period, -1)
        return np.sort(np.roll(later, self.length, axis=1).swapaxes(0, 1).reshape(self.period, -1))

    def distances(self, reference: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distances = np.empty(self.length)
        for phase, own in enumerate(reference):
            grids = self._grids[phase :: self.period]
            distances[phase :: self.period] = grid_distances(grids, grids, self.ranks, self.replications, own)
        return np.arange(1, self.length + 1), distances

    def last_beyond(self, reference: np.ndarray, distance: float) -> int:
        """In whole cycles."""
        numbers, distances = self.distances(reference)
        return -(-int(numbers[distances > distance].max(initial=0)) // self.period) * self.period

    def drifts(self, reference: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        points = np.array([drift_points(reference[index % self.period]) for index in self._probed[0]]).T
        return changes(*((quarter <= points[..., None]).mean(axis=1) for quarter in self._probes))
