"""The sorted samples of the running experiments, as detectors see them."""

from typing import Any

import numpy as np

from gpuwarm.backends.protocol import Rule
from gpuwarm.engine.job import Job
from gpuwarm.stats.twosample import Test


def plan(candidates: Any, *, start: Any, width: Any = 1, strata: Any = 1, allowed: Any = 0) -> np.ndarray:
    """Which samples each candidate is compared with. See `Backend.count_rejections`."""
    rows = np.empty((len(candidates), 5), np.int32)
    for column, values in enumerate((candidates, start, width, strata, allowed)):
        rows[:, column] = values
    return rows


class History:
    """Some of a job's experiments, each run to `limit` observations or until `rule` ends it."""

    def __init__(self, job: Job, positions: np.ndarray, limit: int, rule: Rule | None) -> None:
        self.job, self.backend, self.positions, self.limit, self.rule = job, job.backend, positions, limit, rule
        self.runs = job.start(positions)
        self.experiments = self.backend.upload(job.experiments[positions])
        self.replications = job.source.replications
        self.sample_bytes = self.replications * np.dtype(job.source.dtype).itemsize
        self.shares = [np.zeros(0)]
        """If the job wants a curve, the share of its tests that rejected each candidate, a chunk at a time."""

    def run(self) -> np.ndarray:
        """For each of `positions`, the candidate at which it ended, 0 if it reached the limit, or `POSTPONED`."""
        raise NotImplementedError

    def rejections(self, rows: np.ndarray, test: Test) -> np.ndarray:
        """How many of its partners in a `plan` each candidate differs from, up to one more than is allowed.

        There is a row for each experiment that `run` took to the limit, in the order of `positions`.
        """
        raise NotImplementedError
