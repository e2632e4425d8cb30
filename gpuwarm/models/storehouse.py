"""A store whose queues grow without bound, though slowly."""

from dataclasses import dataclass

import numpy as np

from gpuwarm.compiler.kernel import Kernel
from gpuwarm.compiler.variates import Chunk
from gpuwarm.core import checks
from gpuwarm.models.base import Model
from gpuwarm.models.queueing import events_per_interval, walk


@dataclass(frozen=True)
class Storehouse(Model):
    """Our stand-in for the non-ergodic model of Bause and Eickhoff (2002), which they do not define.

    Poisson deliveries and pick-ups, each at `rate`, meet at a store that starts half full (rounded down).
    A delivery waits while it is full and a pick-up while it is empty. The output is the number of vehicles
    waiting at the end of each interval.
    """

    name = "storehouse"

    capacity: int = 50
    rate: float = 1.0
    interval: float = 1.0

    def __post_init__(self) -> None:
        checks.set_fields(
            self,
            capacity=checks.integer("capacity", self.capacity, maximum=10**6),
            rate=checks.number("rate", self.rate, above=0),
            interval=checks.number("interval", self.interval, above=0),
        )
        self._kernel()

    def _kernel(self) -> Kernel:
        span = events_per_interval(self.interval, 2 * self.rate)
        return Kernel("storehouse", _waiting, (span, self.capacity), state=(self.capacity // 2,), cost=2 + 1.5 * span)

    def _interval(self) -> float:
        return self.interval


def _waiting(chunk: Chunk) -> np.ndarray:
    span, capacity = chunk.reals
    stock = np.empty((chunk.steps, chunk.state.shape[1]), chunk.state.dtype)
    for i in range(chunk.steps):
        walk(chunk, chunk.start + i, span, 0.5, -1e30)
        stock[i] = chunk.state[0]
    return np.maximum(np.maximum(stock - capacity, 0 - stock), 0)
