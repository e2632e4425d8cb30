"""`simulate`: a model's observations."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuwarm import backends
from gpuwarm.analysis.executor import MAX_REPLICATIONS, checked_seed, memory_budget, retry_on_out_of_memory
from gpuwarm.backends.protocol import Backend
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.models.base import LONGEST, Model
from gpuwarm.report.outputs import OutputPath
from gpuwarm.sources.model import ModelSource
from gpuwarm.sources.opening import as_model, precision_type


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
    n = checks.integer("observations", observations, minimum=1, maximum=LONGEST)
    source = ModelSource(as_model(model, set), p, precision_type(precision))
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
        steps = max(min(memory // 32, 32 * engine.lanes) // p // 16, 1) * 16
        runs, slot = source.start(engine, key, np.zeros(1, np.uint32)), np.zeros(1, np.int32)
        for start in range(0, n, steps):
            values[:, start : start + steps] = engine.download(runs.draw(slot, min(steps, n - start)))[0].T

    given = {"backend": backend, "threads": threads, "max_memory": max_memory}
    retry_on_out_of_memory(fill, chosen, memory_budget(max_memory, chosen), given)
    if out is not None:
        from gpuwarm.io import write

        write(out, values)
    return values
