"""What the two CPU back ends share: their arrays are NumPy's."""

import math
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

TILE = 1 << 16
"""The values that NumPy handles at a time, so that its temporaries stay in the cache."""


def tiles(count: int, size: int) -> Iterator[slice]:
    """Slices over `count` things of `size` values each."""
    step = max(TILE // size, 1)
    return (slice(i, min(i + step, count)) for i in range(0, count, step))


def cores() -> int:
    """The cores that this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@cache
def _installed_memory() -> int:
    """The machine's memory, or the container's limit if that is lower."""
    sizes = []
    with suppress(AttributeError, ValueError, OSError):
        sizes.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    with suppress(ValueError, OSError):
        sizes.append(int(Path("/sys/fs/cgroup/memory.max").read_text()))
    return min(sizes, default=8 * 10**9)


class HostArrays:
    xp: Any = np
    page = 16
    threads = 1

    def working(self) -> AbstractContextManager[None]:
        return nullcontext()

    def memory(self) -> int:
        return min(max(2 * 10**9, self.threads * 250 * 10**6), _installed_memory() // 3)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> np.ndarray:
        # Starting on a cache line keeps vector stores from straddling two.
        size = math.prod(shape) * np.dtype(dtype).itemsize
        raw = np.empty(size + 64, np.uint8)
        offset = -raw.ctypes.data % 64
        return raw[offset : offset + size].view(dtype).reshape(shape)

    def upload(self, values: Any, into: np.ndarray | None = None) -> np.ndarray:
        if hasattr(values, "__cuda_array_interface__"):
            values = values.get()
        if into is None:
            return np.ascontiguousarray(values)
        into[...] = values
        return into

    def widen(self, values: np.ndarray) -> np.ndarray:
        return values.astype(np.float64, copy=False)

    def comparable(self, values: Any) -> Any:
        return values

    def download(self, values: np.ndarray) -> np.ndarray:
        return values
