"""Running sums of observations and of their squares, for the standard deviation."""

import numpy as np

from gpuwarm.backends.protocol import Array, Backend, Tallies


class Moments:
    """Each slot's sums are about its first value and in float64, so that a large origin costs no digits."""

    def __init__(self, backend: Backend, slots: int, batches: int, replications: int) -> None:
        self._backend, self._origins, zeros = backend, dict[int, Array](), backend.xp.zeros
        self.sums = zeros((slots, batches, 2 * replications))
        """The differences of each replication, and then their squares."""
        self._tallies = Tallies(
            zeros((slots, 0)), self.sums, zeros((slots, batches, 1, 1), np.int64), zeros((slots, 2))
        )

    def add(self, slot: int, block: Array, seen: int, width: int) -> None:
        """Add observations (steps, replications) that follow `seen` others, in batches of `width` steps."""
        block = self._backend.widen(block)
        with np.errstate(over="ignore"):  # Such values are refused when the interval is made.
            differences = block - self._origins.setdefault(slot, block[0, :1].copy())
            both = self._backend.xp.concatenate([differences, differences * differences], axis=1)
            self._backend.tally(both[None], np.array([(0, slot, 0, len(block), seen, width)]), self._tallies)

    def totals(self, slot: int, batches: int) -> np.ndarray:
        """(2, batches, replications), on the host."""
        return self._backend.download(self.sums[slot, :batches]).reshape(batches, 2, -1).swapaxes(0, 1)
