"""The form in which back ends take a model."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

BLOCK = 4
"""A kernel gives this many steps at a time, so a model advances by multiples of it."""


@dataclass(frozen=True)
class Kernel:
    """A model with its parameters, in the form that back ends run."""

    name: str
    """The header in kernels/models, and the struct in it."""
    reference: Callable[..., np.ndarray]
    """The same steps in NumPy: takes a `compiler.variates.Chunk`, returns (steps, lanes)."""
    reals: tuple[float, ...] = ()
    integers: tuple[int, ...] = ()
    state: tuple[float, ...] = ()
    """A replication's state before its first step."""
    schedule: Callable[[np.ndarray], np.ndarray] | None = None
    """From times counted from 1, a row for each of the values that all replications share."""
    cost: float = 1
    """The work in a step, roughly, with an M/M/1 customer as 1. It keeps each call short."""
    homogeneous_from: int | None = 0
    """The first step, counted from 0, from which steps do not depend on the time. None if there is none."""
