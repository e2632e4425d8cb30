"""A data set as a source."""

from typing import Any

import numpy as np

from gpuwarm.backends.protocol import Array, Backend
from gpuwarm.sources.base import Runs, Source


class DataRuns(Runs):
    def __init__(self, backend: Backend, values: Any) -> None:
        super().__init__(backend)
        self.values = values

    def draw(self, active: np.ndarray, steps: int) -> Array:
        start, self.position = self.position, self.position + steps
        return self.backend.upload(self.values[:, start : self.position].T.copy())[None]


class DataSource(Source):
    """One experiment's finite float32 or float64 values, (replications, observations), from NumPy or CuPy."""

    is_recorded = True

    def __init__(self, values: Any, times: np.ndarray | None = None) -> None:
        self.values, self.times, self.dtype = values, times, values.dtype
        self.replications, self.longest = values.shape

    def start(self, backend: Backend, seed: int, experiments: np.ndarray) -> DataRuns:
        return DataRuns(backend, self.values)

    def resized(self, replications: int) -> "DataSource":
        return DataSource(self.values[:replications], self.times)

    def comparable(self, backend: Backend) -> "DataSource":
        return DataSource(backend.comparable(self.values), self.times)

    def time(self, deleted: int) -> float | None:
        return None if self.times is None or deleted >= len(self.times) else float(self.times[deleted])
