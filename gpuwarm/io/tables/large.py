"""Large delimited text, parsed by Arrow."""

import io
import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from itertools import islice
from typing import Any

import numpy as np

from gpuwarm.io.tables import cells
from gpuwarm.io.tables.frames import codes, floats
from gpuwarm.io.tables.heading import Heading
from gpuwarm.io.tables.rows import Known, make_table
from gpuwarm.io.tables.table import Table, encode

# The start of a row that has no number, yet is not blank.
_ONLY_MISSING = re.compile(rb'\n[,;\t]*(?:["nN#<?m\\\xe2]|[-.]+(?![\d.]))')

_MAX_THREADS = 4  # one thread stores the blocks, and cannot keep up with more

_THREADS: ContextVar[int | None] = ContextVar("threads", default=None)


@contextmanager
def thread_limit(threads: int | None) -> Iterator[None]:
    """Within this context, reading a file uses at most `threads` threads. None is no limit."""
    token = _THREADS.set(threads)
    try:
        yield
    finally:
        _THREADS.reset(token)


def allowed_threads() -> int:
    import pyarrow as pa

    return int(min(pa.cpu_count(), _THREADS.get() or pa.cpu_count()))


def with_arrow(data: bytes, span: slice, separator: str, heading: Heading, lines: int) -> Table | None:
    """The table that `from_rows` would give for this span of the text, or None if some row is irregular."""
    import pyarrow as pa
    from pyarrow import csv

    width = len(heading.names)
    # Arrow is slow on very many columns, so a few long rows are given to it as one column each.
    by_row = width > max(2000, lines) and not set(heading.texts) - {0}
    text = pa.dictionary(pa.int32(), pa.string())
    types = {"0": "float64"} if by_row else {str(at): text if at in heading.texts else "float64" for at in range(width)}
    block = min(max(2**22, 400 * len(data) // lines), 2**30)  # twice what a thread is given, so that its last line fits
    settings = (
        csv.ReadOptions(column_names=list(types), block_size=block, use_threads=False),
        csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
        csv.ConvertOptions(column_types=types, null_values=cells.MISSING, decimal_point=heading.decimal),
    )
    known: Known = {column: {} for column in heading.texts}
    try:
        numbers = (_by_rows if by_row else _by_columns)(data, span, (width, lines), known, settings)
    except ValueError:
        return None
    used = np.arange(numbers.shape[1])
    if np.isnan((numbers if separator == " " else numbers[0]).max(initial=0)):
        used = np.flatnonzero(~np.isnan(numbers).all(axis=0))
        is_doubtful = len(used) < numbers.shape[1] and _ONLY_MISSING.search(data, span.start, span.stop)
        if is_doubtful or separator == " ":  # Arrow takes two spaces for an empty cell
            return None
    if not len(used) or used[0] or _has_other_rows(heading, known):
        return None
    numbers = numbers[:, : len(used)] if used[-1] < len(used) else numbers[:, used]
    return make_table(heading, numbers, known, used + heading.first_line)


def _has_other_rows(heading: Heading, known: Known) -> bool:
    """Whether a text column holds a line break, a comment or its own name."""
    return any(
        heading.names[column] in seen or any("\n" in label or (not column and label[0] == "#") for label in seen)
        for column, seen in known.items()
    )


def _by_columns(data: bytes, span: slice, shape: tuple[int, int], known: Known, settings: Any) -> np.ndarray:
    numbers, rows = np.empty(shape), 0
    for batch in _batches(data, span, settings):
        for at, column in enumerate(batch.columns):
            numbers[at, rows : rows + len(batch)] = codes(column, known[at]) if at in known else floats(column)
        rows += len(batch)
    return numbers[:, :rows]


def _batches(data: bytes, span: slice, settings: Any) -> Iterator[Any]:
    """The parsed blocks in order. Only a few are parsed ahead; Arrow's own threads would hold the whole table."""
    import pyarrow as pa
    from pyarrow import csv

    tail = data[max(span.start, span.stop - 1000) : span.stop]
    start, end = span.start, span.stop - len(tail) + len(tail.rstrip(b"\r\n "))
    text, size, threads = pa.py_buffer(data), settings[0].block_size // 2, min(allowed_threads(), _MAX_THREADS)
    pending: deque[Future[Any]] = deque()
    # Looking for missing values costs a tenth of the time, so that begins with the first block that has one.
    types, decimal = settings[2].column_types, settings[2].decimal_point
    without_nulls = [csv.ConvertOptions(column_types=types, null_values=[], decimal_point=decimal)]

    def parse(block: Any) -> Any:
        for converting in list(without_nulls):
            with suppress(ValueError):
                return csv.read_csv(pa.BufferReader(block), *settings[:2], converting)
            without_nulls.clear()
        return csv.read_csv(pa.BufferReader(block), *settings)

    with ThreadPoolExecutor(threads) as pool:
        while start < end or pending:
            while start < end and len(pending) < threads:  # one fewer is left while this thread stores a block
                stop = data.find(b"\n", start + size, end) + 1 or end
                pending.append(pool.submit(parse, text[start:stop]))
                start = stop
            yield from pending.popleft().result().to_batches()


def _by_rows(data: bytes, span: slice, shape: tuple[int, int], known: Known, settings: Any) -> np.ndarray:
    import pyarrow as pa
    from pyarrow import csv

    stream, separator = io.BytesIO(data), settings[1].delimiter.encode()
    stream.seek(span.start)
    numbers, rows = np.full(shape[::-1], np.nan), 0
    for rows, line in enumerate(islice(stream, shape[1]), 1):
        if known:
            label, _, line = line.partition(separator)
            numbers[rows - 1, :1] = encode([label.decode().strip().strip('"')], known[0])
        column = pa.BufferReader(line.replace(separator, b"\n") or b"\n")
        values = np.concatenate([floats(batch[0]) for batch in csv.open_csv(column, *settings)])
        numbers[rows - 1, len(known) : len(known) + len(values)] = values
    return numbers[:rows].T
