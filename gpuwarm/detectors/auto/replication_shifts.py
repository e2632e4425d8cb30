"""Looks for a lasting change in a single replication.

The scan cannot see one, since a replication that strays adds as much to the standard error as to the mean. So
each is ranked against itself, and its change is held against the largest excursion from which any came back.
"""

from typing import NamedTuple

import numpy as np

from gpuwarm.detectors.auto.rank_scores import Replay

_BLOCKS, _BLOCK_SAMPLES = 16, (20, 128)
_MAX_REPLICATIONS = 256
"""Among more, one replication is too small a share of a sample to matter."""
_MIN_CHANGE, _MARGIN = 0.25, 1.75
"""A step that is far beyond the noise changes the mean rank by 1/2."""


class Stray(NamedTuple):
    replication: int
    settled: int
    """The index from which it is like its own end."""


def last_stray(replay: Replay, first: int, n: int) -> Stray | None:
    """Of the replications that change for good between two indices, the one that does so last."""
    stride = (n - first) // (_BLOCKS * _BLOCK_SAMPLES[1]) + 1
    size = (n - first) // stride // _BLOCKS
    if size < _BLOCK_SAMPLES[0] or replay.job.source.replications > _MAX_REPLICATIONS:
        return None
    first = n - _BLOCKS * size * stride
    ranks = _block_ranks(np.ascontiguousarray(replay.backend.download(replay.every(stride, first, n)).T))
    change = np.abs(ranks - ranks[:, -1:])
    strays = change > max(_MARGIN * max(_highest_return(ranks), _highest_return(-ranks)), _MIN_CHANGE)
    if not strays.any():
        return None
    block = int(np.flatnonzero(strays.any(axis=0))[-1])
    return Stray(int(change[:, block].argmax()), first + (block + 2) * size * stride)  # It may end in the next block.


def _block_ranks(values: np.ndarray, levels: int = 8) -> np.ndarray:
    """Each block's mean rank within its own replication, from 0 to 1."""
    edges = np.sort(values)[:, (2 * np.arange(levels) + 1) * values.shape[1] // (2 * levels)]
    counts = np.zeros(values.shape, np.uint8)
    for edge in edges.T[..., None]:
        counts += (values > edge).view(np.uint8) + (values >= edge).view(np.uint8)
    return counts.reshape(len(values), _BLOCKS, -1).mean(axis=2) / (2 * levels)


def _highest_return(ranks: np.ndarray) -> float:
    """The most that any block rises above both an earlier and a later one."""
    before, after = np.minimum.accumulate(ranks, axis=1), np.minimum.accumulate(ranks[:, ::-1], axis=1)[:, ::-1]
    return float((ranks - np.maximum(before, after)).max())
