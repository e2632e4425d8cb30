"""Runs parts of a job on Python threads, so that one's time outside the kernels is hidden by another's inside."""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, CancelledError, ThreadPoolExecutor, wait
from dataclasses import replace
from threading import Event
from typing import Any

import numpy as np

from gpuwarm.backends.native import NativeBackend, extension
from gpuwarm.core.statuses import TOO_SHORT
from gpuwarm.engine.job import Job, Verdicts
from gpuwarm.sources.model import ModelSource

_MIN_EACH = 4
_MIN_MEMORY = 50 * 10**6
_MAX_WORK = 10_000
"""Larger samples keep all threads busy in the kernels."""


class _Team(NativeBackend):
    """Only the main thread sees Ctrl-C, so the others look for its signal to stop before each chunk."""

    def __init__(self, level: str, threads: int) -> None:
        super().__init__(level, threads)
        self.ended = Event()

    def grow(self, threads: int) -> None:
        """Use so many threads from the next kernel on."""
        self._engine = extension().Engine(self.level, threads)

    def heed(self) -> None:
        if self.ended.is_set():
            raise CancelledError

    def simulate(self, *arguments: Any, **keywords: Any) -> np.ndarray:
        self.heed()
        return super().simulate(*arguments, **keywords)

    def record(self, *arguments: Any, **keywords: Any) -> None:
        self.heed()
        super().record(*arguments, **keywords)


def run_threaded(run: Callable[[Job], Verdicts], one_by_one: bool, job: Job) -> Verdicts:
    """What `run(job)` gives. A method that takes experiments one by one gets a team for each thread, and others two."""
    backend, source, count = job.backend, job.source, len(job.experiments)
    if not (isinstance(backend, NativeBackend) and isinstance(source, ModelSource)):
        return run(job)
    teams = backend.threads if one_by_one else 2
    enough = count >= _MIN_EACH * teams and (one_by_one or count * source.replications >= backend.lanes)
    room = job.memory // teams >= _MIN_MEMORY and source.replications * source.cost <= _MAX_WORK
    if backend.threads < 2 or backend.threads % teams or not (enough and room):
        return run(job)
    team, done = _Team(backend.level, backend.threads // teams), np.zeros(teams)
    parts = np.array_split(np.arange(count), teams)

    def share(number: int) -> Verdicts:
        def progress(fraction: float) -> None:
            done[number] = fraction

        experiments = job.experiments[parts[number]]
        return run(replace(job, experiments=experiments, backend=team, memory=job.memory // teams, progress=progress))

    verdicts = Verdicts.pending(job, TOO_SHORT, 0)
    with ThreadPoolExecutor(teams) as pool:
        try:
            futures = [pool.submit(share, number) for number in range(teams)]
            running = set(futures)
            while running:
                team.grow(backend.threads // len(running))  # They take over the threads of those that have finished.
                finished, running = wait(running, 0.1, FIRST_COMPLETED)
                for future in finished:
                    future.result()  # A failure ends the others at once.
                if done.any():
                    job.progress(float(done.mean()))
            for positions, future in zip(parts, futures, strict=True):
                verdicts.adopt(positions, future.result())
        finally:
            team.ended.set()
    job.progress(1)
    return verdicts
