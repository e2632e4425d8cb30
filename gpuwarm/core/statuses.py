"""The three answers that a detection can give."""

from typing import Literal, TypeAlias

Status: TypeAlias = Literal["found", "no_steady_state", "too_short"]

STATUSES: tuple[Status, ...] = ("found", "no_steady_state", "too_short")
FOUND, NO_STEADY_STATE, TOO_SHORT = range(3)
"""Positions in `STATUSES`, for arrays of many experiments."""
SEVERITY = (0, 2, 1)
"""For each status. Of several measures, the most severe decides."""
