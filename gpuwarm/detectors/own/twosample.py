"""Runs a distribution method with the user's two-sample test, which takes arrays on the host."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpuwarm import backends
from gpuwarm.backends.numpy import NumpyBackend
from gpuwarm.backends.protocol import Array, Backend
from gpuwarm.core.errors import InputError
from gpuwarm.detectors.own.functions import OwnFunction, returned_array
from gpuwarm.engine.job import Job
from gpuwarm.sources.base import Runs
from gpuwarm.sources.timeouts import guarded
from gpuwarm.stats.twosample import Test


class _HostRuns(Runs):
    """Runs on any back end, whose samples are handed to one on the host."""

    def __init__(self, host: Backend, runs: Runs) -> None:
        super().__init__(host)
        self._runs = runs

    def draw(self, active: np.ndarray, steps: int) -> Array:
        samples, self.position = self._runs.draw(active, steps), self._runs.position
        return self._runs.backend.download(samples)

    def save(self) -> tuple[int, Any]:
        return self._runs.save()

    def restore(self, checkpoint: tuple[int, Any]) -> None:
        self._runs.restore(checkpoint)
        self.position = self._runs.position


@dataclass(frozen=True, kw_only=True)
class _HostJob(Job):
    simulating: Backend

    def start(self, positions: Any = slice(None)) -> Runs:
        return _HostRuns(self.backend, self.source.start(self.simulating, self.seed, self.experiments[positions]))


def with_own_test(job: Job, function: OwnFunction, alpha: float) -> tuple[Job, Test]:
    """The job's back end simulates, the CPU's sorts and sums, and NumPy's pairs up the samples for the test."""
    host, cpu = NumpyBackend(), job.backend if job.backend.xp is np else backends.on_cpu(job.threads)
    vars(host).update(record=cpu.record, sort=cpu.sort)
    memory = job.memory if cpu is job.backend else min(job.memory, cpu.memory())
    on_the_host = replace(_HostJob(**vars(job), simulating=job.backend), backend=host, memory=memory)
    return on_the_host, Test("own", alpha, partial(_rejects, function, job.timeout, alpha))


def _rejects(function: OwnFunction, timeout: float | None, alpha: float, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    with function.environment(), guarded(function.code, timeout, f"samples of shape {a.shape}"):
        rejected = returned_array(function.code.target(a.copy(), b.copy(), alpha))  # It may change them.
    is_boolean = rejected.dtype == bool or (rejected.dtype.kind in "iu" and np.isin(rejected, (0, 1)).all())
    if rejected.shape != (len(a),) or not is_boolean:
        kind = f"{rejected.dtype} values of shape {rejected.shape}"
        raise InputError.of("bad_test_result", title=function.name, kind=kind, pairs=len(a))
    return rejected.astype(bool)
