"""The test bed: a family and a number name a process whose law is known exactly.

Stored results rest on what each number means. So the recipes of a version never change, and they use only arithmetic
that is exact or correctly rounded.
"""

from dataclasses import dataclass
from functools import lru_cache
from hashlib import blake2b
from typing import Any

from gpuwarm.compiler.kernel import Kernel
from gpuwarm.core import checks
from gpuwarm.models.base import Derived, Model
from gpuwarm.models.testbed import chains, noises, queues
from gpuwarm.models.testbed.dice import LENGTH, Dice, Recipe

__all__ = ["FAMILIES", "LENGTH", "MAX_NUMBER", "Testbed"]

MAX_NUMBER = 10**6
_CACHED = 2048
"""The processes that are kept, since a sweep opens each of its models several times."""
FAMILIES: dict[str, tuple[Recipe, ...]] = {
    "bias": (noises.settling,),
    "chain": (chains.servers, chains.buffer, chains.bursts, chains.epidemic, chains.rare, chains.wells),
    "queue": (queues.settling,),
    "unsettled": (
        noises.drift,
        queues.overload,
        noises.slow_power_law,
        chains.collapse,
        noises.outlasting,
        queues.backlog,
        noises.spreading,
    ),
}
"""Each family's recipes, which consecutive numbers take in turn."""


@dataclass(frozen=True)
class Testbed(Derived):
    name = "testbed"

    family: str = "bias"
    number: int = 0
    version: int = 1

    def __post_init__(self) -> None:
        checks.set_fields(
            self,
            family=checks.choice("family", self.family, FAMILIES),
            number=checks.integer("number", self.number, maximum=MAX_NUMBER),
            version=checks.integer("version", self.version, minimum=1, maximum=1, hint="this release has version 1"),
        )

    def __str__(self) -> str:
        return f"{self.name}(family={self.family}, number={self.number})"

    @property
    def description(self) -> str:
        """What kind of process it is, such as "ringing level over autoregressive skewed noise"."""
        return _made(self)[1]

    @property
    def _process(self) -> Model:
        return _made(self)[0]

    def _kernel(self, dtype: Any, measure: str | None = None) -> Kernel:
        return _kernel(self, dtype)

    def _seed(self, seed: int) -> int:
        """Each process has random numbers of its own, or else an average over many would rest on the same few runs."""
        return int.from_bytes(blake2b(f"{seed} {self.family} {self.number}".encode(), digest_size=8).digest())

    def _time_scale(self) -> float:
        return LENGTH / 20  # The same for all, so that no method learns the answer from it.


@lru_cache(maxsize=_CACHED)
def _made(model: Testbed) -> tuple[Model, str]:
    recipes = FAMILIES[model.family]
    turn, kind = divmod(model.number, len(recipes))
    return recipes[kind](Dice(f"{model.version} {model.family} {model.number}"), turn)


@lru_cache(maxsize=_CACHED)
def _kernel(model: Testbed, dtype: Any) -> Kernel:
    return model._process._kernel(dtype)
