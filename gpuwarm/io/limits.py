"""The limits on what is read. Each is checked before memory is spent, wherever the size can be told in advance."""

from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message

MAX_BYTES = 4 * 10**9
MAX_CELLS = 500 * 10**6
MAX_ELEMENTS = 10_000
"""The most measures that one array of three or more dimensions may hold."""
MAX_NESTING = 32
"""The most arrays and objects of JSON that may be nested."""


def check_size(source: str | Message, *, size: int = 0, cells: int = 0) -> None:
    """Refuse a source that is past the size limit."""
    for amount, limit, unit in ((size, MAX_BYTES, "bytes"), (cells, MAX_CELLS, "cells")):
        if amount > limit:
            raise InputError.of("source_too_large", source=source, amount=amount, unit=unit, limit=limit)
