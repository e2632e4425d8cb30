"""The verdict on one experiment at one length."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuwarm.core.messages import Message
from gpuwarm.core.statuses import FOUND, NO_STEADY_STATE, TOO_SHORT
from gpuwarm.core.values import Curve
from gpuwarm.stats.periods import Cycle

BRIEF = 50
"""A shorter run needs many replications before it can show that there is no transient."""
COARSE = 0.12
"""A run that could hide this distance over half its length counts as little data."""


@dataclass
class Finding:
    status: int
    summary: str
    """What was seen."""
    cut: int = -1
    """In a refusal, the best cut that could not be confirmed, if there is one."""
    needed: float = 0
    """In a refusal, about the run length that would settle the matter."""
    cycle: Cycle | None = None
    """In a refusal, the cycle that caused it, in observations."""
    remedy: Message | None = None
    """In a refusal because of a cycle, the option that allows for it."""
    details: dict[str, Any] = field(default_factory=dict)
    warnings: list[Message] = field(default_factory=list)
    curve: Curve | None = None
    method: str = "auto"
    period: float | None = None
    """The period by whose phases the output was compared."""
    time: float | None = None
    """The cut in model time, where it is at a whole cycle."""
    ranks: np.ndarray | None = None
    """With a period, the ranks by phase that were judged in place of the values."""

    @property
    def found(self) -> bool:
        return self.status == FOUND


def too_short(seen: str, needed: float, cut: int = -1) -> Finding:
    return Finding(TOO_SHORT, seen, cut, needed)


def unsteady(seen: str, n: int) -> Finding:
    return Finding(NO_STEADY_STATE, seen, needed=4 * n)


def periodic(cycle: Cycle, n: int) -> Finding:
    if cycle.dying:
        return too_short(f"an oscillation of about {cycle.period:.3g} observations is still dying away", 3 * n)
    return Finding(NO_STEADY_STATE, "the output has a cycle", cycle=cycle)


def about(index: float) -> int:
    """To two significant digits."""
    return int(float(f"{index:.2g}"))
