"""`simulate`: a model's observations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuwarm import backends
from gpuwarm.analysis.executor import checked_seed, memory_budget, retry_on_out_of_memory
from gpuwarm.backends.protocol import Backend
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.options import MAX_OBSERVATIONS, MAX_REPLICATIONS, MachineOptions, RunOptions
from gpuwarm.engine.chunks import FIRST_SLOT, chunk_steps, chunks
from gpuwarm.models import as_model
from gpuwarm.models.base import Model
from gpuwarm.report.outputs import OutputPath
from gpuwarm.sources.model import ModelSource


def simulate(
    model: Model | str,
    *,
    replications: int = 100,
    observations: int = 1000,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    precision: int = 32,
    backend: str = "auto",
    threads: int | None = None,
    max_memory: int | str | None = None,
    out: OutputPath = None,
) -> np.ndarray:
    """Run a model, and return a NumPy array of (replications, observations).

    These are the observations that `detect` and a study's first experiment see with the same seed.
    `max_memory` bounds the memory used besides the result. `out` is a .npy, .csv or .parquet file.
    """
    p = checks.integer("replications", replications, minimum=1, maximum=MAX_REPLICATIONS)
    n = checks.integer("observations", observations, minimum=1, maximum=MAX_OBSERVATIONS)
    source = ModelSource(as_model(model, set), p, RunOptions.among({"precision": precision}).dtype)
    if n > source.longest:
        raise InputError(
            f"this model explodes, and may overflow after {source.longest:,} observations; "
            "ask for fewer, or choose stationary coefficients"
        )
    chosen, key = backends.select(backend, threads), checked_seed(seed)
    try:
        values = np.empty((p, n), source.dtype)
    except (MemoryError, ValueError):
        raise InputError(f"{p:,} x {n:,} values do not fit in memory; ask for fewer") from None

    def fill(engine: Backend, memory: int) -> None:
        steps = chunk_steps(min(memory // 32, 32 * engine.lanes), 4 * p) * 4
        for start, chunk in chunks(source.start(engine, key, np.zeros(1, np.uint32)), FIRST_SLOT, n, steps):
            values[:, start : start + steps] = engine.download(chunk)[0].T

    given = MachineOptions.among({"backend": backend, "threads": threads, "max_memory": max_memory})
    retry_on_out_of_memory(fill, chosen, memory_budget(given.max_memory, chosen), given)
    if out is not None:
        from gpuwarm.io import write

        write(out, values)
    return values
