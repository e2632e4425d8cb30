"""Checks for data that does not suit a warm-up test. Each reads only a small part of a large array."""

import hashlib
import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from gpuwarm.core import checks
from gpuwarm.core.arrays import on_host
from gpuwarm.core.messages import Message
from gpuwarm.core.wording import listed

_AVERAGE = re.compile("mean|avg|average", re.IGNORECASE)
_RUNNING = re.compile("running|cum|so.?far|to.?date", re.IGNORECASE)


def examine(name: str, values: np.ndarray, labels: Sequence[str] = ()) -> tuple[tuple[Message, ...], bool]:
    """The warnings about these values, and whether they are a running mean."""
    found = []
    head = on_host(values[: max(1, min(30, 10**6 // values.shape[1]))]).astype(float, copy=False)
    with np.errstate(all="ignore"):
        running = is_running_mean(name, head)
        later, earlier = head[:, 1:], head[:, :-1]
        rising = values.shape[1] >= 30 and (later >= earlier).all() and (later > earlier).mean() > 0.2
    if running:
        found.append(Message("running_mean", title=name))
    elif rising:
        found.append(Message("measure_never_falls", name=name))
    if complaint := checks.rounding_complaint(name, head[:, head.shape[1] // 2 :]):
        found.append(complaint)
    if copies := _identical(values):
        names = listed([labels[row] if labels else str(row) for row in copies[0]])
        distinct = len(values) - sum(len(rows) - 1 for rows in copies)
        found.append(Message("duplicate_replications", name=name, labels=names, count=distinct, total=len(values)))
    return tuple(found), running


def is_running_mean(name: str, values: np.ndarray) -> bool:
    """A running mean is smooth, and its n-th step shrinks like 1/n, to the very end.

    The steps of a transient shrink too, but the noise on them does not. So the second differences,
    which are nearly all noise, must shrink in the same way.
    """
    if _AVERAGE.search(name) and _RUNNING.search(name):
        return True
    late = values[:, values.shape[1] // 3 :]
    if values.shape[1] < 30 or not _total_variance(np.diff(late)) < 0.5 * _total_variance(late):
        return False
    steps, changes = (np.abs(np.diff(values, order)).mean(axis=0) for order in (1, 2))
    return _shrinks_late(steps) and _shrinks_late(changes) and _shrinks_as_power(changes)


def _total_variance(rows: np.ndarray) -> float:
    """The sum of the rows' variances."""
    centred = rows - rows.mean(axis=1, keepdims=True)
    return float(np.einsum("ij,ij->", centred, centred)) / rows.shape[1]


def _shrinks_late(steps: np.ndarray) -> bool:
    """Whether steps are smaller in the last third than in the middle one. Those of 1/n are 0.6 times as large."""
    length = len(steps)
    return bool(0.1 < steps[2 * length // 3 :].mean() / steps[length // 3 : 2 * length // 3].mean() < 0.9)


def _shrinks_as_power(steps: np.ndarray) -> bool:
    """Whether steps shrink 1.5 to 40 times as n trebles. A running mean gives 3, or 27 if its values have no noise."""
    sizes = [steps[start:end].mean() for start, end in pairwise(len(steps) // k for k in (27, 9, 3, 1))]
    return all(1.5 * later < earlier < 40 * later for earlier, later in pairwise(sizes))


def _identical(values: np.ndarray) -> list[list[int]]:
    """The sets of rows that are equal, and too varied to be so by chance."""
    probe = on_host(values[:, :: max(1, values.shape[1] // 64)])
    alike = defaultdict(list)
    for row, cells in enumerate(probe):
        alike[hash(cells.tobytes())].append(row)
    equal = defaultdict(list)
    for row in (row for rows in alike.values() if len(rows) > 1 for row in rows):
        run = np.ascontiguousarray(on_host(values[row]))
        if np.count_nonzero(run[1:] != run[:-1]) >= (20 if (run == np.round(run)).all() else 3):
            equal[hashlib.sha1(run.data, usedforsecurity=False).digest()].append(row)
    return [rows for rows in equal.values() if len(rows) > 1]


def time_axis(values: np.ndarray) -> int | None:
    """The axis along which time runs, if the data shows it.

    Replications are exchangeable, so neighbours among them are no more alike than distant ones.
    Neighbours in time usually are.
    """
    corner = on_host(values[:300, :300]).astype(float)
    if not np.isfinite(corner).all():
        return None
    ranks = np.searchsorted(np.sort(corner, axis=None), corner).astype(float)
    ordered = []
    for lines in (ranks, ranks.T):
        near = np.abs(np.diff(lines, axis=0)).sum(axis=0) / max(1, len(lines) - 1)
        far = np.abs(lines - np.roll(lines, len(lines) // 2, axis=0)).mean(axis=0)
        ordered.append(len(lines) >= 20 and lines.size >= 200 and near.sum() < 0.75 * far.sum())
    return ordered.index(True) if sum(ordered) == 1 else None
