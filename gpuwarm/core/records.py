"""A measure's original rows, in model time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

_MAX_LEADING_GAPS = 10  # with Poisson arrivals, the first comes later than this in 1 run of 22,000


@dataclass(frozen=True, eq=False)
class Records:
    """The rows of each replication as recorded. Detection uses resampled values, but estimates come from these."""

    kind: Literal["tally", "level"]
    """A tally has a value for each entity, and all have equal weight. A level holds its value until the next row."""
    times: Sequence[np.ndarray]
    """One array for each replication, in increasing order."""
    values: Sequence[np.ndarray]
    ends: np.ndarray
    """The model time up to which each replication is complete. A level's last value holds until then."""


def run_start(first: float, usual_gap: float) -> float:
    """The time at which a run starts: 0, or the time of its first row if that is negative or over 10 gaps late."""
    return 0.0 if 0 <= first <= _MAX_LEADING_GAPS * usual_gap else first
