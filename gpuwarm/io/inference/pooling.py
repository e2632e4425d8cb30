"""A last check before runs are pooled as replications. It finds scenarios that no column or file name shows."""

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.io.dataset import Stream
from gpuwarm.io.inference.evidence import SAMPLE, variance_of_mean

_MIN_GROUP_RUNS = 3  # fewer runs than this may have similar means by chance
_MIN_GAP = 8  # the gap between two groups, in standard errors of one run's mean
_MAX_RUNS = 2000


def check_pooling(stream: Stream) -> None:
    """Refuse runs that form consecutive groups with clearly different means."""
    if not 2 * _MIN_GROUP_RUNS <= len(stream.values) <= _MAX_RUNS or min(map(len, stream.values)) < 20:
        return
    halves = [run[len(run) // 2 :][:SAMPLE] for run in stream.values]
    means = np.array([run.mean() for run in halves])
    steps = np.abs(np.diff(means))
    boundaries = np.flatnonzero(steps > _MIN_GAP * np.median(steps) + 1e-9 * np.abs(means).max()) + 1
    if not len(boundaries) or np.diff([0, *boundaries, len(means)]).min() < _MIN_GROUP_RUNS:
        return
    first, second = np.split(means, boundaries)[:2]
    error = max(first.std(), second.std(), np.sqrt(variance_of_mean(halves[: boundaries[0] + len(second)])))
    if abs(first.mean() - second.mean()) > _MIN_GAP * error > 0:
        levels = {"first_mean": first.mean(), "second_mean": second.mean()}
        raise InputError.of("run_levels_differ", title=stream.title, first=len(first), second=len(second), **levels)
