"""The wave scheduler: which of a job's experiments run together."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from gpuwarm.backends.protocol import Backend
from gpuwarm.engine.job import Job
from gpuwarm.sources.base import Source


@dataclass
class Wave:
    """Experiments that advance in lockstep. Whoever runs them reports back through the last two fields."""

    positions: np.ndarray
    """Among the job's experiments."""
    size: int
    """The most that a wave may hold. It may be changed, for the waves that follow."""
    postponed: list[int] = field(default_factory=list)
    """Positions that outgrew the memory. They start again in a later, smaller wave."""


def wave_size(backend: Backend, source: Source) -> int:
    """How many experiments keep the back end busy."""
    lanes = min(backend.lanes, backend.step_bytes // np.dtype(source.dtype).itemsize)
    return max(int(lanes / (source.replications * max(source.cost / 16, 1))), 1)


def waves(job: Job, size: int, minimum: int = 1) -> Iterator[Wave]:
    """Waves that between them take every experiment to its end. Below `minimum`, experiments run one by one."""
    total = len(job.experiments)
    waiting = np.arange(total)
    while waiting.size:
        size = size if size >= minimum else 1
        count = -(-waiting.size // -(-waiting.size // size))  # The remaining waves are of equal size.
        wave = Wave(waiting[:count], size)
        yield wave
        waiting = waiting[count:]
        if wave.postponed:
            waiting = np.concatenate([wave.postponed, waiting])
        size = count - len(wave.postponed) if wave.postponed else wave.size
        job.progress(1 - waiting.size / total)
