"""What the queueing models share: their checks, and kernels/queueing.h in NumPy."""

from dataclasses import dataclass

import numpy as np

from gpuwarm.compiler.variates import Chunk, minus_log
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.models.base import Model


@dataclass(frozen=True)
class Queue(Model):
    """A single server, first come first served. Customers arrive at the rate rho * service_rate."""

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


def lindley(chunk: Chunk, gaps: np.ndarray, services: np.ndarray) -> np.ndarray:
    """Each customer waits for what is left of the last one's response time, the state."""
    initial, wants_waits = int(chunk.integers[0]), chunk.integers[1]
    gaps[: max(initial - chunk.start, 0)] = 0
    response = chunk.state[0]
    for wait, service in zip(gaps, services, strict=True):
        np.maximum(response - wait, 0, out=wait)
        response = np.add(wait, service, out=service)
    chunk.state[0] = response
    return gaps if wants_waits else services


def events_per_interval(interval: float, rate: float) -> float:
    """The `span` of a walk. Beyond the upper bound float32 would lose whole events."""
    if not 1e-6 <= interval * rate <= 1e5:
        raise InputError(
            f"interval must hold 1e-06 to 100,000 events on average, got {interval * rate:g}; choose another interval"
        )
    return interval * rate


def walk(chunk: Chunk, step: int, span: float, up: float, floor: float) -> np.ndarray:
    """Move the state up or down at Poisson events of rate 1 for a time `span`; return the area under it."""
    level = chunk.state[0]
    area, remaining = np.zeros_like(level), np.full_like(level, span)
    done, pairs = 0, max(1, min(int(span) // 2 + 2, 16384 // level.size))
    while remaining.any():
        u = chunk.uniforms_at(np.array([[step]]), np.arange(done, done + pairs)[:, None]).reshape(-1, 2, level.size)
        for gap, rises in zip(minus_log(u[:, 0]), u[:, 1] < up, strict=True):
            stay = np.minimum(gap, remaining)
            area += level * stay
            np.copyto(level, np.where(rises, level + 1, np.maximum(level - 1, floor)), where=gap < remaining)
            remaining -= stay
        done += pairs
        pairs = min(pairs, 4 + int(span**0.5))
    return area
