"""Reads any number of steps from runs, though a model advances by whole blocks."""

from collections.abc import Iterator

import numpy as np

from gpuwarm.backends.protocol import Backend
from gpuwarm.compiler.kernel import BLOCK
from gpuwarm.engine.chunks import chunks
from gpuwarm.sources.base import Source

_CHUNK = 1 << 20
"""The values drawn at a time. It is fixed, since the rounding of sums depends on it."""


class Reader:
    def __init__(self, source: Source, backend: Backend, seed: int, experiments: np.ndarray) -> None:
        self.source, self.backend = source, backend
        self.active = np.arange(len(experiments), dtype=np.int32)
        self._runs = source.start(backend, seed, experiments)
        self._ahead = np.zeros((len(experiments), 0, source.replications))

    def read(self, steps: int) -> Iterator[np.ndarray]:
        """The next observations, in blocks on the host of (active experiments, steps, replications)."""
        size = -(-max(_CHUNK // (self.active.size * self.source.replications), 1) // BLOCK) * BLOCK
        while steps:
            if not self._ahead.shape[1]:
                stop = min(self._runs.position + -(-steps // BLOCK) * BLOCK, self.source.longest)
                self._ahead = self.backend.download(next(chunks(self._runs, self.active, stop, size))[1])
            block, self._ahead = self._ahead[:, :steps], self._ahead[:, steps:]
            steps -= block.shape[1]
            yield block

    def skip(self, steps: int) -> None:
        for _ in self.read(steps):
            pass

    def means(self, steps: int) -> np.ndarray:
        """Of the next observations: (active experiments, replications)."""
        return np.asarray(sum(np.einsum("ijk->ik", block, dtype=np.float64) for block in self.read(steps))) / steps

    def keep(self, going: np.ndarray) -> None:
        """Go on with only these of the active experiments."""
        self.active, self._ahead = self.active[going], self._ahead[going]
