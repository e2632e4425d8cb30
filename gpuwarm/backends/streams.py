"""A model's replications as a back end holds them."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gpuwarm.compiler.kernel import Kernel

Array: TypeAlias = Any


@dataclass(frozen=True)
class Streams:
    """The replications of a wave of experiments on a model. Each experiment has a slot."""

    kernel: Kernel
    seed: int
    experiments: Array
    """uint32 (slots,): each slot's experiment number."""
    reals: Array
    integers: Array
    """The kernel's parameters, in the state's precision and as uint32. Never empty."""
    state: Array
    """(slots, cells, replications), with at least one cell."""

    def schedule(self, start: int, steps: int) -> np.ndarray:
        """The kernel's schedule for these steps as (steps, columns); one column of zeros if it has none."""
        if self.kernel.schedule is None:
            return np.zeros((steps, 1), self.state.dtype)
        rows = self.kernel.schedule(np.arange(start + 1, start + steps + 1, dtype=np.float64))
        # A GPU flushes subnormal float32 values to zero, so none may enter.
        return np.ascontiguousarray(np.where(np.abs(rows) < 1e-25, 0, rows), self.state.dtype)
