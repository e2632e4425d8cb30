"""The three answers that a detection can give, and which of several decides."""

from typing import Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

Status: TypeAlias = Literal["found", "no_steady_state", "too_short"]

STATUSES: tuple[Status, ...] = ("found", "no_steady_state", "too_short")
FOUND, NO_STEADY_STATE, TOO_SHORT = range(3)
"""Positions in `STATUSES`, for arrays of many experiments."""
SEVERITY = (0, 2, 1)
"""Of each status."""


def latest(status: ArrayLike, points: ArrayLike, times: ArrayLike | None) -> np.ndarray:
    """The index of the verdict that decides among several measures' verdicts, which lie along the first axis.

    The most severe status decides, then the latest cut in model time, then in observations, and then the first.
    """
    keys = [points, *([] if times is None else [np.nan_to_num(times)]), np.take(SEVERITY, np.asarray(status))]
    return np.lexsort(-np.array(keys, float), axis=0)[0]
