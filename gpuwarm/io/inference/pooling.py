"""The last check before runs count as replications, for scenarios that no column and no file name shows."""

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.io.dataset import Stream
from gpuwarm.io.inference.evidence import SAMPLE, variance_of_mean

_MIN_GROUP = 3  # runs; fewer may lie together by chance
_APART = 8  # standard errors of one run's mean
_MAX_RUNS = 2000


def check_pooling(stream: Stream) -> None:
    """Refuse runs that come in consecutive groups, each at a level of its own."""
    if not 2 * _MIN_GROUP <= len(stream.values) <= _MAX_RUNS or min(map(len, stream.values)) < 20:
        return
    halves = [run[len(run) // 2 :][:SAMPLE] for run in stream.values]
    means = np.array([run.mean() for run in halves])
    steps = np.abs(np.diff(means))
    joints = np.flatnonzero(steps > _APART * np.median(steps) + 1e-9 * np.abs(means).max()) + 1
    if not len(joints) or np.diff([0, *joints, len(means)]).min() < _MIN_GROUP:
        return
    first, second = np.split(means, joints)[:2]
    error = max(first.std(), second.std(), np.sqrt(variance_of_mean(halves[: joints[0] + len(second)])))
    if abs(first.mean() - second.mean()) > _APART * error > 0:
        levels = {"first_mean": first.mean(), "second_mean": second.mean()}
        raise InputError.of("run_levels_differ", title=stream.title, first=len(first), second=len(second), **levels)
