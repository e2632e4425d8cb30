"""The G/G/c queue, by the recursion of Kiefer and Wolfowitz (1955)."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuwarm.core import checks
from gpuwarm.models.gg1 import GeneralLaws


@dataclass(frozen=True)
class GGC(GeneralLaws):
    """Customers arrive at the rate rho * servers * service_rate, so rho is the load of each server."""

    name = "ggc"

    servers: int = 2
    arrival_rate: float | None = None
    """If it is given, rho follows from it, so that more servers share the same customers."""

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.set_fields(self, servers=checks.integer("servers", self.servers, minimum=1, maximum=1000))
        if self.arrival_rate is not None:
            capacity = self.servers * self.service_rate
            rate = checks.number("arrival_rate", self.arrival_rate, minimum=1e-6 * capacity, maximum=1e6 * capacity)
            checks.set_fields(self, arrival_rate=rate, rho=rate / capacity)

    def init(self, replications: int, rng: Any) -> Any:
        return np.zeros((replications, self.servers))

    def step(self, work: Any, rng: Any) -> tuple[Any, Any]:
        """The state is the time until each server is free of the customers so far, in rising order."""
        gap, service = self._times(rng, len(work), self.servers)
        work = np.maximum(work - self._unless_present(rng, gap)[:, None], 0)
        response = work[:, 0] + service
        following = np.maximum(work, response[:, None])
        following[:, :-1] = np.minimum(following[:, :-1], work[:, 1:])
        return following, work[:, 0] if self.output == "wait" else response

    def _time_scale(self) -> float:
        return super()._time_scale() + 2 * self.servers
