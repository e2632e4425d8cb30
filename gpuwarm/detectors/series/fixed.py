"""The rule of thumb that deletes a fixed share of the run."""

import math
from dataclasses import dataclass
from fractions import Fraction

from gpuwarm.detectors.series.none import NoDeletion


@dataclass(frozen=True)
class FixedShare(NoDeletion):
    """Deletes `share` of the run, rounded down. The share is below 1, so something is always left."""

    name = "fixed"

    share: float = 0.1

    def _cut(self, length: int) -> int:
        return math.floor(Fraction(str(self.share)) * length)  # In floats, 0.29 of 100 is below 29.

    def _basis(self) -> str:
        return f"{100 * self.share:g}% of the run is deleted"
