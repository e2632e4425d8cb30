"""The G/G/1 queue, with the laws of McNickle, Pawlikowski and Stacey's comparison."""

import math
from dataclasses import dataclass

import numpy as np

from gpuwarm.compiler.kernel import Kernel
from gpuwarm.compiler.variates import Chunk
from gpuwarm.core import checks
from gpuwarm.models.queueing import Queue, lindley

LAWS = ("exponential", "deterministic", "erlang", "hyperexponential")


@dataclass(frozen=True)
class GG1(Queue):
    name = "gg1"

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

    def _kernel(self) -> Kernel:
        gaps, gap_phases = _law(self.arrival, 1 / (self.rho * self.service_rate), self.arrival_phases, self.arrival_scv)
        services, phases = _law(self.service, 1 / self.service_rate, self.service_phases, self.service_scv)
        integers = self.initial, int(self.output == "wait"), gap_phases, phases
        cost = 1 + (gap_phases + phases) / 2
        return Kernel("gg1", _customers, gaps + services, integers, (0,), cost=cost, homogeneous_from=self.initial)


def _law(law: str, mean: float, phases: int, scv: float) -> tuple[tuple[float, float, float], int]:
    """A scale, the chance of the other scale and the other scale; and the number of phases to add up."""
    if law == "hyperexponential":
        rare = (1 - math.sqrt((scv - 1) / (scv + 1))) / 2
        return (mean / (2 * (1 - rare)), rare, mean / (2 * rare)), 1
    phases = {"deterministic": 0, "exponential": 1, "erlang": phases}[law]
    return (mean / max(phases, 1), 0, 0), phases


def _times(chunk: Chunk, source: int) -> np.ndarray:
    scale, chance, other = chunk.reals[3 * source : 3 * source + 3]
    phases = int(chunk.integers[2 + source])
    total = np.full((chunk.steps, chunk.state.shape[1]), phases == 0, chunk.state.dtype)
    for phase in range(phases):
        total += chunk.exponentials(2 * phase + source)
    return total * (np.where(chunk.uniforms(2 * phases + source) < chance, other, scale) if chance else scale)


def _customers(chunk: Chunk) -> np.ndarray:
    return lindley(chunk, _times(chunk, 0), _times(chunk, 1))
