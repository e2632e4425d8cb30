"""`simulate`: a model's observations."""

from typing import TYPE_CHECKING, Any, Unpack

import numpy as np

from gpuwarm.analysis import simulate as analysis
from gpuwarm.api.public import public
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.options import MachineOptions, OutputOptions, RunOptions

if TYPE_CHECKING:
    from gpuwarm.api.keywords import SimulateKeywords


_OF_OUTPUT = [name for name in FileOptions.names() if name not in ("replication", "scenario", "format")]
"""The options that say how a simulator's output is read."""


@public(
    *RunOptions.offered("set", "until", "seed", "precision", seed="From 0 to 2^64 - 1. Default: fresh."),
    *analysis.SizeOptions.offered(),
    *RunOptions.offered("max_observations", max_observations="With {--extend}: that study's limit."),
    *FileOptions.offered(*_OF_OUTPUT, value="The measures to keep, of a model that has several. Default: all."),
    *OutputOptions.offered("out", out="A .npy, .npz, .csv or .parquet file to write."),
    *MachineOptions.offered(),
)
def simulate(model: Any, **options: "Unpack[SimulateKeywords]") -> np.ndarray | Any:
    """Run a model, and return exactly the observations that one experiment of a study sees. `detect` sees the first.

    Args:
        model: A built-in model or its name, or your own model or simulator.

    Returns:
        A NumPy array of (replications, observations), or a dict of them if the model names its measures.

    Raises:
        InputError: The model or an option cannot be used, or the result does not fit in memory.

    Example:
        >>> import gpuwarm as gw
        >>> gw.simulate("arma", replications=5, observations=200, seed=1).shape
        (5, 200)
    """
    return analysis.simulate(model, options).values
