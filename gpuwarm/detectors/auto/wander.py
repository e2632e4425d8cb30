"""Tells a small wander after a large transient from a process that never settles.

Ranks cannot: they make a wander of 0.1% look as large as a step of 30%. So this stage alone looks at sizes.
"""

from typing import NamedTuple

import numpy as np

from gpuwarm.core.messages import Message

_DOMINANCE = 10
"""A transient is plain if it is this many times all that the output's level does afterwards."""
_NEGLIGIBLE = 0.02
"""A change in some replications only is wander if it is less than this share of the transient."""
_BLOCKS = 64
SAMPLES = 512
"""About how many evenly spaced samples are enough."""


class PlainTransient(NamedTuple):
    ends: np.ndarray
    """The sample from which each replication is within its later range."""
    fall: int
    """The samples in which the last of them fell by a factor of four."""
    wander: float
    """The range of the level in the last two thirds of the run, as a share of the transient."""

    @property
    def warning(self) -> Message:
        """Rounded here, so that a study's experiments share their warnings."""
        return Message("wander_after_cut", percent=f"{100 * self.wander:.2g}")


def plain_transient(values: np.ndarray) -> PlainTransient | None:
    """The transient in (replications, samples), if it dwarfs the later wander and ends in the first third."""
    size = values.shape[1] // _BLOCKS
    if size < 1:
        return None
    values = values.astype(float) / max(float(np.abs(values).max()), 1e-300)
    values -= np.median(values[:, values.shape[1] // 2 :], axis=1, keepdims=True)
    count = values.shape[1] // size
    levels = np.median(values[:, : count * size].reshape(len(values), count, size), axis=2)
    wander = np.ptp(levels[:, count // 3 :])
    peak = max(np.abs(levels).max(axis=1).min(), np.abs(values[:, 0]).min())
    if peak <= _DOMINANCE * wander:
        return None

    def ends(limit: float) -> np.ndarray:
        """After each replication's last block beyond the limit, and the unbroken stretch of samples that follows."""
        blocks = np.where(np.abs(levels) > limit, np.arange(1, count + 1), 0).max(axis=1)
        inside = (np.abs(values) <= limit) & (np.arange(values.shape[1]) >= (blocks * size - size // 2)[:, None])
        return inside.argmax(axis=1)

    settled = np.maximum(ends(max(2 * wander, _NEGLIGIBLE * peak)), ends(2 * wander).min())
    fall = settled.max() - ends(max(8 * wander, _NEGLIGIBLE * peak)).max()
    if 3 * settled.max() > values.shape[1]:
        return None
    return PlainTransient(settled, int(fall), float(wander / peak))
