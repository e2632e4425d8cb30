"""Runs parts of a job on Python threads, to overlap Python overhead with kernels that release the GIL."""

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

_MIN_EXPERIMENTS = 4
_MIN_MEMORY = 50 * 10**6
"""The least that a Python thread needs of each to be worth starting."""
_MAX_WORK = 10_000
"""Larger samples keep all threads busy in the kernels."""


class _CancellableBackend(NativeBackend):
    """Only the main thread sees Ctrl-C, so the others check whether it has cancelled them before each chunk."""

    def __init__(self, level: str, threads: int) -> None:
        super().__init__(level, threads)
        self.cancelled = Event()

    def set_threads(self, threads: int) -> None:
        """Change the number of threads, from the next kernel on."""
        self._engine = extension().Engine(self.level, threads)

    def check_cancelled(self) -> None:
        if self.cancelled.is_set():
            raise CancelledError

    def simulate(self, *arguments: Any, **keywords: Any) -> np.ndarray:
        self.check_cancelled()
        return super().simulate(*arguments, **keywords)

    def record(self, *arguments: Any, **keywords: Any) -> None:
        self.check_cancelled()
        super().record(*arguments, **keywords)


def run_threaded(run: Callable[[Job], Verdicts], one_by_one: bool, job: Job) -> Verdicts:
    """What `run(job)` gives. A method that is `one_by_one` gets a Python thread for each core, and others get two."""
    backend, source, count = job.backend, job.source, len(job.experiments)
    if not (isinstance(backend, NativeBackend) and isinstance(source, ModelSource)):
        return run(job)
    workers = backend.threads if one_by_one else 2
    enough = count >= _MIN_EXPERIMENTS * workers and (one_by_one or count * source.replications >= backend.lanes)
    has_room = job.memory // workers >= _MIN_MEMORY and source.replications * source.cost <= _MAX_WORK
    if backend.threads < 2 or backend.threads % workers or not (enough and has_room):
        return run(job)
    shared, done = _CancellableBackend(backend.level, backend.threads // workers), np.zeros(workers)
    parts = np.array_split(np.arange(count), workers)

    def run_part(number: int) -> Verdicts:
        def progress(fraction: float) -> None:
            done[number] = fraction

        experiments, memory = job.experiments[parts[number]], job.memory // workers
        return run(replace(job, experiments=experiments, backend=shared, memory=memory, progress=progress))

    verdicts = Verdicts.pending(job, TOO_SHORT, 0)
    with ThreadPoolExecutor(workers) as pool:
        try:
            futures = [pool.submit(run_part, number) for number in range(workers)]
            running = set(futures)
            while running:
                # Those still running take over the threads of those that have finished.
                shared.set_threads(backend.threads // len(running))
                finished, running = wait(running, 0.1, FIRST_COMPLETED)
                for future in finished:
                    future.result()  # A failure ends the others at once.
                if done.any():
                    job.progress(float(done.mean()))
            for positions, future in zip(parts, futures, strict=True):
                verdicts.adopt(positions, future.result())
        finally:
            shared.cancelled.set()
    job.progress(1)
    return verdicts
