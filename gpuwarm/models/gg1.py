"""The G/G/1 queue, with the laws of McNickle, Pawlikowski and Stacey's comparison."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuwarm.core import checks
from gpuwarm.models.queueing import Queue, Station

LAWS = ("exponential", "deterministic", "erlang", "hyperexponential")


@dataclass(frozen=True)
class GeneralLaws(Station):
    """A choice of laws for the gaps between arrivals and for the service times."""

    arrival: str = "exponential"
    service: str = "exponential"
    arrival_phases: int = 2
    service_phases: int = 2
    """For an Erlang law."""
    arrival_scv: float = 10.0
    service_scv: float = 10.0
    """For a hyperexponential law: the squared coefficient of variation, met by two phases with balanced means."""

    def __post_init__(self) -> None:
        self._check("response", "wait")
        for side in ("arrival", "service"):
            phases, scv = f"{side}_phases", f"{side}_scv"
            checked = {
                side: checks.choice(f"{side} law", getattr(self, side), LAWS),
                phases: checks.integer(phases, getattr(self, phases), minimum=1, maximum=1000),
                scv: checks.number(scv, getattr(self, scv), minimum=1, maximum=1e6, hint="below 1, use erlang"),
            }
            checks.set_fields(self, **checked)

    def _time_scale(self) -> float:
        laws = (self.arrival, self.arrival_scv), (self.service, self.service_scv)
        return super()._time_scale() * sum(scv if law == "hyperexponential" else 1 for law, scv in laws) / 2

    def _times(self, rng: Any, replications: int, servers: int = 1) -> tuple[Any, Any]:
        """The gap before a customer, and its service time."""
        gaps = self.arrival, 1 / (self.rho * self.service_rate * servers), self.arrival_phases, self.arrival_scv
        services = self.service, 1 / self.service_rate, self.service_phases, self.service_scv
        return _draw(rng, replications, 0, *gaps), _draw(rng, replications, 1, *services)


@dataclass(frozen=True)
class GG1(GeneralLaws, Queue):
    name = "gg1"

    def init(self, replications: int, rng: Any) -> Any:
        return np.zeros(replications)

    def step(self, response: Any, rng: Any) -> tuple[Any, Any]:
        return self._lindley(rng, response, *self._times(rng, len(response)))


def _draw(rng: Any, size: int, substream: int, law: str, mean: float, phases: int, scv: float) -> Any:
    """It takes every other substream, so a change to one law leaves the other's numbers as they are."""
    draw = rng._from_substream
    if law == "deterministic":
        return np.full(size, mean)
    if law == "hyperexponential":
        rare = (1 - math.sqrt((scv - 1) / (scv + 1))) / 2
        time, is_rare = draw("exponential", substream, size), draw("uniform", substream + 2, size) < rare
        return time * np.where(is_rare, mean / (2 * rare), mean / (2 * (1 - rare)))
    phases = phases if law == "erlang" else 1
    return draw("exponential", substream, size, phases) * (mean / phases)
