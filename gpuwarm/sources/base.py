"""What a detector may ask of any source."""

import copy
from typing import Any, Self

import numpy as np

from gpuwarm.backends.protocol import Array, Backend, Store, Sums
from gpuwarm.core.messages import Message
from gpuwarm.core.options import MAX_OBSERVATIONS
from gpuwarm.core.records import Records


class Runs:
    """The replications of a wave of experiments, which advance together. Each experiment has a slot.

    `active` lists the slots to advance; a slot that is left out once is never advanced again. `steps` is a
    multiple of `BLOCK` in every call but the last.
    """

    def __init__(self, backend: Backend) -> None:
        self.backend = backend
        self.position = 0

    def draw(self, active: np.ndarray, steps: int) -> Array:
        """The next samples, unsorted, in a new contiguous array (active, steps, replications)."""
        raise NotImplementedError

    def record(self, store: Store, active: np.ndarray, steps: int, sums: Sums | None) -> None:
        """Sort the next samples into a store."""
        start = self.position
        self.backend.record(self.draw(active, steps), store, self.backend.upload(active), start, steps, sums)

    def save(self) -> tuple[int, Any]:
        """A checkpoint: the position, and the state there as an array, or None if none is needed."""
        return self.position, None

    def restore(self, checkpoint: tuple[int, Any]) -> None:
        """Go to a checkpoint, which may come from another `Runs` of the same experiments."""
        self.position = checkpoint[0]


class Source:
    replications: int
    dtype: Any = np.float64
    is_recorded = False
    """Whether it is a data set, whose number of replications and length cannot grow."""
    is_function = False
    """Whether it calls the user's function for each replication, which `timeout` limits."""
    has_fixed_length = False
    """Whether it is a simulator whose runs cannot be extended. All `longest` observations should then be used."""
    remedy = Message("extend_by_max_observations")
    """What the user can do about runs that end too early."""
    longest = MAX_OBSERVATIONS
    """The most observations that a replication can have."""
    time_scale = 1000.0
    """Its relaxation time in observations, roughly. It is a guess unless the source is a built-in model."""
    cost = 1.0
    """The work of simulating one observation, roughly, where an M/M/1 customer costs 1."""
    experiments_kept: int | None = None
    """For a source whose measures share costly runs: how many experiments it can keep for all of them."""
    interval: float | None = None
    """The model time between observations, if they are evenly spaced. It is None for entities."""

    def start(self, backend: Backend, seed: int, experiments: np.ndarray) -> Runs:
        """Runs at their beginning, with a slot for each experiment number (uint32)."""
        raise NotImplementedError

    def resized(self, replications: int) -> Self:
        """The same source with another number of replications. A data set can only lose some."""
        resized = copy.copy(self)
        resized.replications = replications
        return resized

    def comparable(self, backend: Backend) -> "Source":
        """The source for a detector that compares samples through `backend.xp`. See `Backend.comparable`."""
        return self

    def time(self, deleted: int) -> float | None:
        """The model time from which output is kept once `deleted` observations are cut, if the source has times."""
        return None

    def cut_times(self, seed: int, experiments: np.ndarray, deleted: np.ndarray) -> np.ndarray | None:
        """`time` for each of several experiments. It is NaN where `deleted` is negative."""
        if self.time(0) is None:
            return None
        counts, positions = np.unique(deleted, return_inverse=True)
        return np.array([self.time(count) if count >= 0 else None for count in counts.tolist()], float)[positions]

    def records(self, seed: int, experiment: int, observations: int) -> Records | None:
        """The original rows behind at least the first `observations`, if the source recorded rows in model time."""
        return None

    def warnings(self) -> list[Message]:
        """Warnings about the source, from its runs so far."""
        return []

    def close(self) -> None:
        """Release whatever it holds, such as worker processes. It may be used again afterwards."""
