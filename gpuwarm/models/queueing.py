"""What the queueing models share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuwarm.compiler.kernel import Kernel
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.models.base import Model

MAX_EVENTS = 10**7
"""A limit on the loops over an interval's events, far above what `events_per_interval` allows on average."""


@dataclass(frozen=True)
class Station(Model):
    """One queue, first come first served."""

    rho: float = 0.95
    initial: int = 0
    """Customers present at time 0. They give the first observations."""
    service_rate: float = 1.0
    output: str = "response"

    def _check(self, *outputs: str) -> None:
        hint = "it is the arrival rate over the service rate, and below 1 in a stable queue"
        checks.number("rho", self.rho, above=0, hint=hint)
        checks.set_fields(
            self,
            rho=checks.number("rho", self.rho, minimum=1e-6, maximum=1e6, hint=hint),
            initial=checks.integer("initial", self.initial, maximum=10**7),
            service_rate=checks.number(
                "service_rate", self.service_rate, minimum=1e-12, maximum=1e12, hint="choose a unit of time that suits"
            ),
            output=checks.choice("output", self.output, outputs),
        )

    def _time_scale(self) -> float:
        """The relaxation time of M/M/1, and the time to work off the initial customers."""
        return 0 if self.rho >= 1 else 1 / (1 - self.rho**0.5) ** 2 + self.initial / (1 - self.rho)

    def _unless_present(self, rng: Any, gap: Any) -> Any:
        """The customers who are present at time 0 arrive together."""
        return gap * rng._scheduled(1)[0] if self.initial else gap

    def _arrives_later(self, t: np.ndarray) -> np.ndarray:
        return (t > self.initial)[:, None] * 1.0

    def _timing(self) -> dict[str, Any]:
        return {"schedule": self._arrives_later if self.initial else None, "homogeneous_from": self.initial}

    def _kernel(self, dtype: Any, measure: str | None = None) -> Kernel:
        return Kernel.of(self._program(dtype), **self._timing())


@dataclass(frozen=True)
class Queue(Station):
    """A single server. Customers arrive at the rate rho * service_rate."""

    def _lindley(self, rng: Any, response: Any, gap: Any, service: Any) -> tuple[Any, Any]:
        """Each customer waits for what is left of the last one's response time, the state."""
        wait = np.maximum(response - self._unless_present(rng, gap), 0)
        response = wait + service
        return response, wait if self.output == "wait" else response


def events_per_interval(interval: float, rate: float) -> float:
    """The `span` of a walk. Beyond the upper bound float32 would lose whole events."""
    if not 1e-6 <= interval * rate <= 1e5:
        raise InputError.of("interval_events_out_of_range", events=interval * rate)
    return interval * rate


def walk(level: Any, rng: Any, span: float, up: float, floor: float) -> tuple[Any, Any]:
    """Move a level up or down at Poisson events of rate 1 for a time `span`. Gives it, and the area under it."""
    from gpuwarm.compiler.tracing.loops import while_loop

    def two_events(state: Any) -> Any:
        """One call of the generator gives the four numbers that they need."""
        remaining, level, area = state
        for _ in range(2):
            gap, rises = rng.standard_exponential(len(level)), rng.random(len(level)) < up
            stay = np.minimum(gap, remaining)
            area = area + level * stay
            level = np.where(gap < remaining, np.where(rises, level + 1, np.maximum(level - 1, floor)), level)
            remaining = remaining - stay
        return remaining, level, area

    return while_loop(lambda state: state[0] > 0, two_events, (span, level, 0.0), MAX_EVENTS)[1:]
