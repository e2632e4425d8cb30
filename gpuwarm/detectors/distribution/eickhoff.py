"""Listing 1 of Eickhoff, McNickle and Pawlikowski (2005 with KS, 2007 with AD)."""

from dataclasses import dataclass

import numpy as np

from gpuwarm.detectors.distribution.base import SequentialDetector
from gpuwarm.engine.history import plan


@dataclass(frozen=True)
class Eickhoff(SequentialDetector):
    """Accepts sample l when it is like the average of the r l sorted samples after it, and like one
    sample drawn from each of their r stretches of length l.

    Departures from the listing: line 15 of 2007 is read as testing the average S', not the sum S; and an
    average moves onto a value that is tied in the candidate, so that constant and discrete output can end
    (see `Backend.compare_means`).
    """

    name = "eickhoff"
    averages = True

    test: str = "ad"

    def _plan(self, ratio: int, cuts: np.ndarray) -> np.ndarray:
        return plan(cuts - 1, start=cuts, width=cuts, strata=ratio)
