"""Tells output that forgets its past from a random walk, which soon stops differing visibly from its later half."""

import math

import numpy as np

BATCHES = 48


def relaxation_times(batches: np.ndarray) -> float:
    """About how many relaxation times a run holds, from its batch means (batches, replications).

    It is von Neumann's ratio times half the number of batches, which is also Sargan and Bhargava's test of a unit
    root. Whatever its length, a random walk gives about 2; independent batches give their number.
    """
    squares = ((batches - batches.mean(axis=0)) ** 2).sum()
    if squares < 1e-9:
        return float(len(batches))
    return float(len(batches) * (np.diff(batches, axis=0) ** 2).sum() / (2 * squares))


def walk_limit(replications: int) -> float:
    """The `relaxation_times` that so many queues at load 1 exceed about once in 100, by simulation."""
    return 3.4 * math.exp(2.2 / math.sqrt(replications))
