"""The M/M/1 queue, customer by customer or interval by interval."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpuwarm.compiler.kernel import Kernel
from gpuwarm.core import checks
from gpuwarm.models.queueing import Queue, events_per_interval, walk


@dataclass(frozen=True)
class MM1(Queue):
    name = "mm1"

    interval: float = 20.0
    """With output "population": the length of time over which each observation averages."""

    def __post_init__(self) -> None:
        self._check("response", "wait", "population")
        checks.set_fields(self, interval=checks.number("interval", self.interval, above=0))
        if self.output == "population":
            self._span()

    def _span(self) -> float:
        return events_per_interval(self.interval, (1 + self.rho) * self.service_rate)

    def _means(self) -> tuple[float, float]:
        return 1 / (self.rho * self.service_rate), 1 / self.service_rate

    def init(self, replications: int, rng: Any) -> Any:
        return np.full(replications, float(self.initial if self.output == "population" else 0))

    def step(self, state: Any, rng: Any) -> tuple[Any, Any]:
        if self.output == "population":
            present, area = walk(state, rng, self._span(), self.rho / (1 + self.rho), 0)
            return present, area / self._span()
        gap, service = (rng.exponential(mean, len(state)) for mean in self._means())
        return self._lindley(rng, state, gap, service)

    def _kernel(self, dtype: Any, measure: str | None = None) -> Kernel:
        if self.output == "population":
            return Kernel.of(self._program(dtype), cost=2 + 1.5 * self._span())
        integers = self.initial, int(self.output == "wait")
        return Kernel(partial(self._program, dtype), self._means(), integers, (0,), header="mm1", **self._timing())

    def _time_scale(self) -> float:
        return super()._time_scale() / (self.interval * self.service_rate if self.output == "population" else 1)

    def _interval(self) -> float | None:
        return self.interval if self.output == "population" else None
