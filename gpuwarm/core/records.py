"""A measure's original rows, in model time."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np


@dataclass(frozen=True, eq=False)
class Records:
    """What was recorded in each replication. Detection needs a common index, but estimates come from these."""

    kind: Literal["tally", "level"]
    """A tally has a value for each entity, and all count alike. A level holds its value until the next row."""
    times: Sequence[np.ndarray]
    """For each replication, in rising order."""
    values: Sequence[np.ndarray]
    ends: np.ndarray
    """The model time up to which each replication is complete. A level's last value holds until then."""
