"""`simulate`: a model's observations."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from gpuwarm.analysis import simulate as analysis
from gpuwarm.api.keywords import Path
from gpuwarm.api.public import public


@public
def simulate(
    model: Any,
    *,
    replications: int = 100,
    observations: int = 1000,
    seed: int | None = None,
    set: Mapping[str, Any] | None = None,
    value: str | Iterable[str] | None = None,
    precision: int = 32,
    backend: str = "auto",
    threads: int | None = None,
    max_memory: int | str | None = None,
    out: Path | None = None,
) -> np.ndarray | Any:
    """Run a model, and return the observations that `detect` and a study's first experiment see with that seed.

    Args:
        model: A built-in model or its name, or your own model, with or without `jit`.
        replications: How many to run.
        observations: The length of each.
        seed: From 0 to 2^64 - 1. By default it is fresh.
        set: Parameters of the model to change.
        value: The measures to keep, of a model that has several.
        precision: The floating-point width, 32 or 64.
        backend: "auto", "cuda", "native" or "numpy".
        threads: CPU threads. By default, all cores.
        max_memory: The memory to work in besides the result, such as "500MB".
        out: A .npy, .csv or .parquet file to write as well.

    Returns:
        A NumPy array of (replications, observations), or a dict of them if the model names its measures.

    Raises:
        InputError: The model or an option cannot be used, or the result does not fit in memory.

    Example:
        >>> import gpuwarm as gw
        >>> gw.simulate("arma", replications=5, observations=200, seed=1).shape
        (5, 200)
    """
    sizes = {"replications": replications, "observations": observations, "precision": precision}
    machine = {"backend": backend, "threads": threads, "max_memory": max_memory}
    return analysis.simulate(model, {"seed": seed, "set": set, "value": value, **sizes, **machine}, out).values
