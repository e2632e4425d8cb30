"""Looks for a lasting change in a single replication.

The windows cannot see one, since a replication that shifts adds as much to the standard error as to the mean. So
each is ranked against itself, and its change is held against the largest excursion from which any came back.
"""

import math
from typing import NamedTuple

import numpy as np

from gpuwarm.detectors.auto.noise import Noise
from gpuwarm.detectors.auto.rank_scores import Scores

_BLOCKS, _BLOCK_SAMPLES = 16, (20, 128)
_MAX_REPLICATIONS = 256
"""Among more, one replication is too small a share of a sample to matter."""
_MIN_CHANGE, _MARGIN = 0.25, 1.75
"""A step that is far beyond the noise changes the mean rank by 1/2."""
_FAR, _PLAIN = 0.4, 4.5
"""A level is far from this share of the way to the extreme rank, and plainly so from this many standard errors."""
_OUTLYING = 7
"""A group is outlying if it is this many median deviations from the others, which is about 4.7 standard deviations."""


class Shift(NamedTuple):
    replication: int
    settled: int
    """The index from which it is like its own end."""


def settling_times(scores: Scores, noise: Noise) -> np.ndarray:
    """When each group stops being far from its own later level, for those in which that is plain.

    Each is a change point by cumulative sums, towards the side on which the run starts.
    """
    layout = scores.grid
    marks, level = layout.marks[: layout.middle + 1], scores.levels[0]
    sums = scores.sums[: layout.middle + 1, 0] - marks[:, None] * level
    side = np.sign(sums[1 + layout.middle // 8].mean())
    places = (side * sums - marks[:, None] * _FAR * (1 - side * level)).argmax(axis=0)
    times, heights = marks[places], side * sums[places, np.arange(scores.groups)]
    return times[heights > _PLAIN * np.sqrt(noise.long_run[0] * scores.groups * times)]


def last_shift(scores: Scores, first: int, measures: int) -> Shift | None:
    """Of the replications that change for good after index `first`, the one that does so last."""
    n = scores.grid.n
    stride = (n - first) // (_BLOCKS * _BLOCK_SAMPLES[1]) + 1
    size = (n - first) // stride // _BLOCKS
    if size < _BLOCK_SAMPLES[0] or scores.replications > _MAX_REPLICATIONS:
        return None
    if scores.replications > scores.groups and not _has_outlying_group(scores, first):
        return None
    values = scores.replay.values(scores.slot, first, stride)
    ranks = _own_ranks(values)
    edges = np.arange(_BLOCKS + 1) * values.shape[1] // _BLOCKS
    blocks = np.add.reduceat(ranks, edges[:-1], axis=1, dtype=np.int32) / (16 * np.diff(edges))
    change = np.abs(blocks - blocks[:, -1:])
    margin = _MARGIN * math.sqrt(1 + math.log(measures) / 4)
    shifted = change > max(margin * max(_highest_return(blocks), _highest_return(-blocks)), _MIN_CHANGE)
    if not shifted.any():
        return None
    block = int(np.flatnonzero(shifted.any(axis=0))[-1])
    ends = []
    for replication in np.flatnonzero(shifted[:, block]).tolist():
        # The change ends where the sum of the ranks beyond a third of it is greatest. That may be in the next block.
        before, after = blocks[replication, block], blocks[replication, -1]
        excess = (ranks[replication, edges[block] : edges[block + 2]] / 16 - (before + 2 * after) / 3) * (
            before - after
        )
        ends.append((first + stride * int(edges[block] + excess.cumsum().argmax() + 1), replication))
    return Shift(*max(ends)[::-1])


def _has_outlying_group(scores: Scores, first: int) -> bool:
    """A screen that spares reading the replications one by one."""
    blocks = scores.batches(first, scores.grid.n, _BLOCKS // 2)[:, 0]
    blocks -= blocks.mean(axis=1, keepdims=True)
    deviations = np.sort(np.abs([blocks, blocks - blocks.mean(axis=0)]).reshape(2, -1))
    return bool((deviations[:, -1] > _OUTLYING * deviations[:, blocks.size // 2]).any())


def _own_ranks(values: np.ndarray) -> np.ndarray:
    """Each value's mid-rank within its own replication, from 0 to 16."""
    edges = np.sort(values)[:, np.arange(1, 16, 2) * values.shape[1] // 16]
    counts = np.zeros(values.shape, np.uint8)
    for edge in edges.T[..., None]:
        counts += (values > edge).view(np.uint8) + (values >= edge).view(np.uint8)
    return counts


def _highest_return(ranks: np.ndarray) -> float:
    """The most that any block rises above both an earlier and a later one."""
    before, after = np.minimum.accumulate(ranks, axis=1), np.minimum.accumulate(ranks[:, ::-1], axis=1)[:, ::-1]
    return float((ranks - np.maximum(before, after)).max())
