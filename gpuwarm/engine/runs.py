"""Whole runs, with a row for each replication, for a rule that wants to see all of an experiment at once."""

from collections.abc import Iterator

import numpy as np

from gpuwarm.backends.protocol import Array
from gpuwarm.core.errors import InputError
from gpuwarm.engine.chunks import chunk_steps, chunks
from gpuwarm.engine.job import Job
from gpuwarm.engine.waves import wave_size, waves

_MEMORY_SHARE = 1 / 8
"""What a wave's runs may take of the memory. The rest is for the rule's own arrays."""
_HOST_BYTES = 1 << 23
"""On the host a wave of this size stays in the cache, and the allocator hands the same memory to the next."""
_CHUNK_STEPS = 10
"""A chunk on the host has 10 steps of the back end's lanes, which is about 1 MB for each thread."""


def whole_runs(job: Job, length: int, least: int, on_device: bool) -> Iterator[tuple[np.ndarray, Array]]:
    """Each wave's positions, and its runs in a new array (experiments, replications, length).

    A wave has `least` experiments or more, where the memory allows.
    """
    backend, source = job.backend, job.source
    p, each = source.replications, source.replications * length * np.dtype(source.dtype).itemsize
    if each > job.memory + 200 * 10**6:
        raise InputError.of("runs_exceed_memory", replications=p, observations=length, megabytes=each / 1e6)
    is_gpu = backend.xp is not np
    size = wave_size(backend, source) if is_gpu and on_device else max(_HOST_BYTES // each, least)
    for wave in waves(job, max(min(size, int(_MEMORY_SHARE * job.memory) // each), 1)):
        count = len(wave.positions)
        runs = (backend.empty if on_device else np.empty)((count, p, length), source.dtype)
        steps = chunk_steps(
            job.memory // 64 if is_gpu else min(_CHUNK_STEPS * backend.lanes, job.memory // 64), count * p
        )
        for start, chunk in chunks(job.start(wave.positions), np.arange(count, dtype=np.int32), length, steps):
            backend.transpose(chunk, runs[:, :, start : start + steps])
        yield wave.positions, runs
        del runs  # Its memory is free for the next wave.
