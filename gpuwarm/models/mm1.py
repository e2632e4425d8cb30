"""The M/M/1 queue, customer by customer or interval by interval."""

from dataclasses import dataclass

import numpy as np

from gpuwarm.compiler.kernel import Kernel
from gpuwarm.compiler.variates import Chunk
from gpuwarm.core import checks
from gpuwarm.models.queueing import Queue, events_per_interval, lindley, walk


@dataclass(frozen=True)
class MM1(Queue):
    name = "mm1"

    interval: float = 20.0
    """With output "population": the length of time over which each observation averages."""

    def __post_init__(self) -> None:
        self._check("response", "wait", "population")
        checks.set_fields(self, interval=checks.number("interval", self.interval, above=0))
        self._kernel()

    def _kernel(self) -> Kernel:
        if self.output == "population":
            span = events_per_interval(self.interval, (1 + self.rho) * self.service_rate)
            reals = span, self.rho / (1 + self.rho)
            return Kernel("population", _population, reals, state=(self.initial,), cost=2 + 1.5 * span)
        means = 1 / (self.rho * self.service_rate), 1 / self.service_rate
        integers = self.initial, int(self.output == "wait")
        return Kernel("mm1", _customers, means, integers, state=(0,), homogeneous_from=self.initial)

    def _time_scale(self) -> float:
        return super()._time_scale() / (self.interval * self.service_rate if self.output == "population" else 1)

    def _interval(self) -> float | None:
        return self.interval if self.output == "population" else None


def _customers(chunk: Chunk) -> np.ndarray:
    return lindley(chunk, chunk.exponentials(0) * chunk.reals[0], chunk.exponentials(1) * chunk.reals[1])


def _population(chunk: Chunk) -> np.ndarray:
    span, up = chunk.reals
    return np.stack([walk(chunk, chunk.start + i, span, up, 0) / span for i in range(chunk.steps)])
