"""Whole runs, with a row for each replication, for a rule that wants to see all of an experiment at once."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import chain
from typing import Any

import numpy as np

from gpuwarm.backends.native import NativeBackend
from gpuwarm.backends.protocol import Array
from gpuwarm.core.errors import InputError
from gpuwarm.engine.chunks import chunk_steps, chunks
from gpuwarm.engine.job import Job
from gpuwarm.engine.waves import wave_size, waves
from gpuwarm.sources.model import ModelSource

_MEMORY_SHARE = 1 / 8
"""What a wave's runs may take of the memory. The rest is for the next wave and the rule's own arrays."""
_HOST_BYTES = 1 << 24
"""On the host a wave of this size hides the cost of a call, and the allocator still hands its memory to a later one."""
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
    size = max(min(size, int(_MEMORY_SHARE * job.memory) // each), 1)
    parts, can_overlap = (wave.positions for wave in waves(job, size)), len(job.experiments) > size
    if not (
        can_overlap and isinstance(source, ModelSource) and isinstance(backend, NativeBackend) and backend.threads > 1
    ):
        yield from ((positions, _drawn(job, positions, length, on_device)) for positions in parts)
        return
    # The other threads draw the next wave while the caller's thread runs the rule on this one.
    others, ahead = replace(job, backend=NativeBackend(backend.level, backend.threads - 1)), deque[Any]()
    with ThreadPoolExecutor(1) as thread:
        for positions in chain(parts, [None]):
            if positions is not None:
                ahead.append((positions, thread.submit(_drawn, others, positions, length, on_device)))
            if len(ahead) > 1 or positions is None:
                yield ahead[0][0], ahead.popleft()[1].result()


def _drawn(job: Job, positions: np.ndarray, length: int, on_device: bool) -> Array:
    backend, count, p = job.backend, len(positions), job.source.replications
    runs = (backend.empty if on_device else np.empty)((count, p, length), job.source.dtype)
    values = min(_CHUNK_STEPS * backend.lanes, job.memory // 64) if backend.xp is np else job.memory // 64
    steps = chunk_steps(values, count * p)
    for start, chunk in chunks(job.start(positions), np.arange(count, dtype=np.int32), length, steps):
        backend.transpose(chunk, runs[:, :, start : start + steps])
    return runs
