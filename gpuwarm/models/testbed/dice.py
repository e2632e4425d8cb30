"""What the recipes share: the run that they aim at, and parameters that are the same on every machine."""

import hashlib
from collections.abc import Callable
from decimal import ROUND_HALF_EVEN, Context, Decimal
from itertools import count
from typing import TypeVar

from gpuwarm.models.base import Model

LENGTH = 2000
"""The observations in the run for which every process is designed."""
WARM_UPS = (10, 0.4 * LENGTH)
"""The range of the truncation points, at a distance of 0.05, at which the settling families aim."""

_Option = TypeVar("_Option")
_FOUR_DIGITS = Context(prec=4, rounding=ROUND_HALF_EVEN, traps=[])


def log(x: float) -> float:
    """Decimal's logarithm and exponential are correctly rounded, unlike the C library's."""
    return float(_FOUR_DIGITS.ln(Decimal(repr(x))))


def exp(x: float) -> float:
    return float(_FOUR_DIGITS.exp(Decimal(repr(x))))


class Dice:
    """Draws from the hashes of a key and a counter."""

    def __init__(self, key: str) -> None:
        self._words = (int.from_bytes(hashlib.sha256(f"{key} {n}".encode()).digest()[:4], "big") for n in count())

    def whole(self, low: int, high: int) -> int:
        return low + next(self._words) % (high - low + 1)

    def pick(self, *options: _Option) -> _Option:
        return options[self.whole(0, len(options) - 1)]

    def uniform(self, low: float, high: float) -> float:
        return low + (high - low) * self.whole(0, 1000) / 1000

    def log_uniform(self, low: float, high: float) -> float:
        return exp(self.uniform(log(low), log(high)))

    def units(self) -> tuple[float, float]:
        """A unit and an origin, in which float32 holds every small whole number exactly."""
        unit = (1 << self.whole(0, 20)) / 1024
        return unit, unit * self.pick(0, 0, 1, -1) * round(self.log_uniform(1, 1000))


Recipe = Callable[[Dice, int], tuple[Model, str]]
"""From the dice and the count of its earlier turns, a process and its description."""
