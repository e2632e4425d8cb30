"""ARMA(p, q) with standard Gaussian noise."""

import math
from dataclasses import dataclass
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np

from gpuwarm.compiler.kernel import Kernel
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.options import MAX_OBSERVATIONS
from gpuwarm.models.base import Model

_HALVES = (0.5, 0.25, 0.125, 0.0625, 0.03125)


@dataclass(frozen=True)
class ARMA(Model):
    """Y_t = constant + e_t + sum of ar_i Y_(t-i) + sum of ma_i e_(t-i). The noise before t = 1 is zero.

    The defaults are process D of Eickhoff, McNickle and Pawlikowski (2005).
    """

    name = "arma"

    ar: tuple[float, ...] = _HALVES
    ma: tuple[float, ...] = _HALVES
    constant: float = 1.0
    start: tuple[float, ...] = (100.0,)
    """The values before t = 1, oldest first, or one value for all of them."""

    def __post_init__(self) -> None:
        bounded = partial(checks.number, minimum=-1e12, maximum=1e12)
        checks.set_fields(self, constant=bounded("constant", self.constant))
        for name in ("ar", "ma", "start"):
            values = checks.numbers(name, getattr(self, name))
            checks.integer(f"the length of {name}", len(values), maximum=1000)
            checks.set_fields(self, **{name: tuple(bounded(name, x) for x in values)})
        if len(self.start) not in (1, len(self.ar)):
            raise InputError.of("arma_start_length", values=len(self.start), lags=len(self.ar))

    def _weights(self) -> list[tuple[float, float]]:
        return list(zip_longest(self.ar, self.ma, fillvalue=0.0)) or [(0.0, 0.0)]

    def _first_state(self) -> tuple[float, ...]:
        newest_first, lags = self.start[::-1] * len(self.ar), range(len(self._weights()))
        return tuple(math.fsum(a * y for a, y in zip(self.ar[j:], newest_first, strict=False)) for j in lags)

    def init(self, replications: int, rng: Any) -> Any:
        return np.zeros((replications, 1)) + self._first_state()

    def step(self, past: Any, rng: Any) -> tuple[Any, Any]:
        """Transposed direct form: column j of the state holds what the past adds to the value j + 1 steps ahead."""
        (ar, ma), noise = np.transpose(self._weights()), rng.standard_normal(len(past))
        value = noise + self.constant + past[:, 0]
        effects = ar * value[:, None] + ma * noise[:, None]
        effects[:, :-1] += past[:, 1:]
        return effects, value

    def _kernel(self, dtype: Any, measure: str | None = None) -> Kernel:
        lags, reals = len(self._weights()), (self.constant, *(weight for pair in self._weights() for weight in pair))
        return Kernel(partial(self._program, dtype), reals, (lags,), self._first_state(), 1 + lags / 10, header="arma")

    def _growth(self) -> float:
        """The factor by which the start's slowest trace changes in a step."""
        return float(np.abs(np.roots([1, *(-a for a in self.ar)])).max(initial=0))

    def _time_scale(self) -> float:
        growth = self._growth()
        return len(self.ma) + (1 / (1 - growth) if growth < 1 - 1e-9 else 0)

    def _level(self) -> float:
        pull = 1 - math.fsum(self.ar)
        return abs(self.constant) / (pull if pull > 1e-9 else 1)

    def _longest(self, dtype: Any) -> int:
        """An explosive process stops well short of infinity, where every sample would look alike."""
        growth = self._growth()
        if growth <= 1 + 1e-9:
            return MAX_OBSERVATIONS
        scale = max(1, *map(abs, (self.constant, *self.ma, *self.start)))
        room = math.log(np.finfo(dtype).max) - math.log(scale) - 25
        return int(min(max(room / math.log(growth), 1), MAX_OBSERVATIONS))
