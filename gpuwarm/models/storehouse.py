"""A store whose queues grow without bound, though slowly."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuwarm.compiler.kernel import Kernel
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
        self._span()

    def _span(self) -> float:
        return events_per_interval(self.interval, 2 * self.rate)

    def init(self, replications: int, rng: Any) -> Any:
        return np.full(replications, float(self.capacity // 2))

    def step(self, stock: Any, rng: Any) -> tuple[Any, Any]:
        """The state is the net stock: those who wait to deliver count above the capacity, and to pick up below 0."""
        stock, _ = walk(stock, rng, self._span(), 0.5, -np.inf)
        return stock, np.maximum(np.maximum(stock - self.capacity, -stock), 0)

    def _kernel(self, dtype: Any, measure: str | None = None) -> Kernel:
        return Kernel.of(self._program(dtype), cost=2 + 1.5 * self._span())

    def _interval(self) -> float:
        return self.interval
