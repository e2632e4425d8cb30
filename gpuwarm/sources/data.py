"""A data set as a source."""

from functools import cached_property
from typing import Any

import numpy as np

from gpuwarm.backends.protocol import Array, Backend
from gpuwarm.core.arrays import is_on_gpu, on_host
from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.records import Records
from gpuwarm.sources.base import Runs, Source
from gpuwarm.sources.inputs import Inputs, Measure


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

    def __init__(
        self, values: Any, times: np.ndarray | None = None, rows: Records | None = None, interval: float | None = None
    ) -> None:
        self.values, self.times, self.dtype = values, times, values.dtype
        self.replications, self.longest = values.shape
        self.rows, self.interval = rows, interval

    def start(self, backend: Backend, seed: int, experiments: np.ndarray) -> DataRuns:
        return DataRuns(backend, self.values if backend.name == "cuda" else self._host_values)

    @cached_property
    def _host_values(self) -> np.ndarray:
        return on_host(self.values)

    def resized(self, replications: int) -> "DataSource":
        rows, kept = self.rows, slice(replications)
        rows = rows and Records(rows.kind, rows.times[kept], rows.values[kept], rows.ends[kept])
        return DataSource(self.values[kept], self.times, rows, self.interval)

    def comparable(self, backend: Backend) -> "DataSource":
        return DataSource(backend.comparable(self.values), self.times, self.rows, self.interval)

    def time(self, deleted: int) -> float | None:
        return None if self.times is None or deleted >= len(self.times) else float(self.times[deleted])

    def records(self, seed: int = 0, experiment: int = 0, observations: int = 0) -> Records | None:
        return self.rows


def open_data(source: Any, files: FileOptions, replications: int | None, threads: int | None = None) -> Inputs:
    """Paths, tables or an array, with only the first `replications` if that is given."""
    from gpuwarm import io

    if is_on_gpu(source) or io.is_plain_array(source):
        files.refuse("a table's columns", "an array is read as (replications, observations)")
        dataset = _gpu_dataset(source) if is_on_gpu(source) else io.from_array(source)
    else:
        dataset = io.read(source, threads=threads, **files.given())
    measures = []
    for measure in dataset.measures:
        data = DataSource(measure.values, measure.times, measure.records, measure.interval)
        if replications is not None and replications > data.replications:
            raise InputError.of("too_few_recorded_replications", has=data.replications, wanted=replications)
        decides = not measure.running_mean or all(other.running_mean for other in dataset.measures)
        data, labels = data.resized(replications or data.replications), measure.labels[:replications]
        measures.append(Measure(data, measure.name, measure.warnings, decides, measure.scenario, labels, measure.title))
    return Inputs(dataset.description, tuple(measures), None, dataset.warnings, dataset.paths)


def _gpu_dataset(values: Any) -> Any:
    from gpuwarm.backends.cuda import checked_array
    from gpuwarm.io.arrays import described, from_array

    if not is_on_gpu(values := checked_array(values)):  # The GPU had no room to check it.
        return from_array(values)
    values = values.reshape(1, -1) if values.ndim == 1 else values
    if values.ndim != 2 or not values.size:
        key = "array_dimensions" if values.size else "array_empty"
        raise InputError.of(key, source="the data", shape=str(values.shape))
    return described(values, "GPU array")
