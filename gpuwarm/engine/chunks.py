"""Draws long runs a chunk at a time, so that their samples need not all be held."""

from collections.abc import Iterator

import numpy as np

from gpuwarm.backends.protocol import Array
from gpuwarm.compiler.kernel import BLOCK
from gpuwarm.sources.base import Runs

FIRST_SLOT = np.zeros(1, np.int32)
"""The active slots of runs that hold one experiment."""


def chunk_steps(values: int, width: int) -> int:
    """The steps in a chunk of about `values` values, at `width` values a step. It is a multiple of `BLOCK`."""
    return max(values // (width * BLOCK), 1) * BLOCK


def chunks(runs: Runs, active: np.ndarray, stop: int, steps: int) -> Iterator[tuple[int, Array]]:
    """Advance the active slots to `stop`, in chunks of `steps` steps.

    Each chunk is the index of its first sample, and the samples (active, steps, replications) on the back end.
    """
    for start in range(runs.position, stop, steps):
        yield start, runs.draw(active, min(steps, stop - start))
