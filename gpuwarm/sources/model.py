"""A built-in or `jit` model as a source."""

from typing import Any

import numpy as np

from gpuwarm.backends.protocol import Array, Backend, Store, Sums
from gpuwarm.backends.streams import Streams
from gpuwarm.compiler.kernel import BLOCK
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.core.options import MAX_OBSERVATIONS, RunOptions
from gpuwarm.models import as_model
from gpuwarm.models.base import Model
from gpuwarm.sources.base import Runs, Source
from gpuwarm.sources.inputs import Inputs, Measure, chosen_measures


class ModelRuns(Runs):
    def __init__(self, backend: Backend, streams: Streams) -> None:
        super().__init__(backend)
        self.streams = streams

    def draw(self, active: np.ndarray, steps: int) -> Array:
        whole = -(-steps // BLOCK) * BLOCK
        samples = self.backend.simulate(self.streams, self.backend.upload(active), self.position, whole)
        self.advanced(whole)
        return samples if whole == steps else self.backend.upload(samples[:, :steps])

    def record(self, store: Store, active: np.ndarray, steps: int, sums: Sums | None) -> None:
        if steps % BLOCK:
            return super().record(store, active, steps, sums)
        self.backend.record(self.streams, store, self.backend.upload(active), self.position, steps, sums)
        self.advanced(steps)

    def advanced(self, steps: int) -> None:
        """Count the steps that the back end has taken, and raise any error that the model met in them."""
        self.position += steps
        self.streams.check(self.backend)

    def save(self) -> tuple[int, Any]:
        return self.position, self.streams.state.copy() if self.streams.kernel.state else None

    def restore(self, checkpoint: tuple[int, Any]) -> None:
        self.position, state = checkpoint
        if state is not None:
            self.backend.upload(state, self.streams.state)


class ModelSource(Source):
    def __init__(self, model: Model, replications: int, dtype: Any = np.float32, measure: str | None = None) -> None:
        self.model, self.replications, self.dtype, self.measure = model, replications, dtype, measure
        self.kernel, self.interval = model._kernel(dtype, measure), model._interval()
        self.longest, self.time_scale, self.cost = model._longest(dtype), model._time_scale(), self.kernel.cost

    def start(self, backend: Backend, seed: int, experiments: np.ndarray) -> ModelRuns:
        key = self.model._seed(seed)
        return ModelRuns(backend, Streams.start(backend, self.kernel, key, experiments, self.replications, self.dtype))

    def time(self, deleted: int) -> float | None:
        return None if self.interval is None else deleted * self.interval

    def warnings(self) -> list[Message]:
        warnings = self.model._warnings(self.dtype)
        if self.dtype == np.float32 and self.model._level() > 1e6:
            warnings.append(Message("float32_hides_noise"))
        if self.longest < MAX_OBSERVATIONS:
            warnings.append(Message("explosive_runs_capped", longest=self.longest))
        return warnings


def open_model(source: Any, run: RunOptions, files: FileOptions, replications: int) -> Inputs:
    """`source` is a built-in model's name, or an object for which `models.is_model` is true."""
    run.refuse("a simulator", Message("length_as_observations", whose="a model's"), "until")
    model = as_model(source, run.parameters)
    digest, names = model._digest(run.dtype), [name for name in model._measures() if name is not None]
    files.refuse("a file's columns", Message("parameters_in_set"), but=["value"] if names else [])
    chosen: list[str | None] = [*chosen_measures(model.name, names, files.value)] or [None]
    measures = (Measure(ModelSource(model, replications, run.dtype, name), name) for name in chosen)
    return Inputs(str(model), tuple(measures), model, digest=digest, name=model.name)
