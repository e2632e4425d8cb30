"""The lines of large text, found with NumPy, which is several times faster at it than the methods of `bytes`."""

import io
from collections.abc import Iterator
from itertools import islice

import numpy as np

_CHUNK_BYTES = 2**18  # bytes, so that each comparison stays in the cache


def _feeds(data: bytes) -> Iterator[tuple[int, np.ndarray]]:
    codes = np.frombuffer(data, np.uint8)
    return ((at, codes[at : at + _CHUNK_BYTES] == ord("\n")) for at in range(0, len(codes), _CHUNK_BYTES))


def count_lines(data: bytes) -> int:
    """The number of line feeds."""
    return sum(int(np.count_nonzero(found)) for _, found in _feeds(data))


def line_bounds(data: bytes) -> np.ndarray:
    """The offset of each line's start: 0, and the offset after each line feed."""
    return np.concatenate([[0], *(found.nonzero()[0] + (at + 1) for at, found in _feeds(data))])


def line_start(data: bytes, number: int) -> int:
    """The offset of the line with this number, counted from 1."""
    return sum(map(len, islice(io.BytesIO(data), number - 1)))
