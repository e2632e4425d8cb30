"""Tables whose columns have types: Arrow, Parquet and DataFrames."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.io import cells
from gpuwarm.io.dataset import TooFewRows, check_size, one_line
from gpuwarm.io.names import means
from gpuwarm.io.ordering import restarts
from gpuwarm.io.table import Table, encode, locator, look_up

_PER_SECOND = {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9}


def is_table(source: object) -> bool:
    """Whether this is a pandas or polars DataFrame or a pyarrow Table, or a list of them."""
    if isinstance(source, list | tuple):
        return bool(source) and all(not isinstance(item, list | tuple) and is_table(item) for item in source)
    return any(
        kind.__module__.partition(".")[0] in ("pandas", "polars", "pyarrow")
        and kind.__name__ in ("DataFrame", "LazyFrame", "Table", "RecordBatch")
        for kind in type(source).__mro__
    )


def floats(array: Any, dtype: str = "f8") -> np.ndarray:
    """An Arrow array of this type, with NaN for nulls. Its own `to_numpy` would import pandas."""
    valid, data = array.buffers()[:2]
    rows = slice(array.offset, array.offset + len(array))
    values = np.frombuffer(data or b"", dtype, rows.stop)[rows].astype(float, copy=False)
    if array.null_count:
        return np.where(np.unpackbits(np.frombuffer(valid, "u1"), bitorder="little")[rows], values, np.nan)
    return values


def codes(array: Any, known: dict[str, int]) -> np.ndarray:
    """An Arrow dictionary of strings, as positions in `known`."""
    return look_up(encode(array.dictionary.to_pylist(), known), floats(array.indices, "i4"))


def from_frame(frame: Any, source: str) -> Table:
    """A DataFrame or an Arrow table. A pandas index counts as a column, unless it only numbers the rows."""
    import pyarrow as pa

    library = {kind.__module__.partition(".")[0] for kind in type(frame).__mro__}
    if "pandas" not in library:
        table = frame.lazy().collect().to_arrow() if "polars" in library else pa.table(frame)
        return from_columns(source, table.column_names, table.columns)
    pairs = list(frame.items())
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name not in frame.columns and (name is not None or index.dtype.kind != "i"):
            pairs.insert(level, (name or ("time" if index.dtype.kind in "fmM" else ""), index))
        elif name is None and not index.is_unique and (frame.index.nlevels > 1 or len(restarts(index.to_numpy()))):
            pairs.append(("", index))  # it shows where frames were concatenated
    columns = []
    for _, column in pairs:
        try:
            columns.append(pa.array(column, from_pandas=True))
        except (pa.ArrowException, OverflowError):  # numbers mixed with text
            columns.append(pa.array([str(cell) for cell in column]))
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name, _ in pairs]
    return from_columns(source, names, columns)


def from_lists(source: str, columns: Mapping[Any, Any]) -> Table:
    """Columns of Python values, by name. A key that is not text only gives the column's position."""
    names = [one_line(name) if isinstance(name, str) else "" for name in columns]
    lengths = {len(column) for column in columns.values()}
    if lengths <= {0}:
        raise TooFewRows(f"{source} has no rows of data; check that the simulation wrote its output")
    if len(lengths) > 1:
        raise InputError(f"{source} has columns of {min(lengths):,} to {max(lengths):,} values; give them one length")
    table = Table(source, names, np.empty((len(names), max(lengths))), locator(source, names))
    for at, column in enumerate(columns.values()):
        try:
            table.numbers[at] = (
                np.array(column, dtype=float) if getattr(column, "dtype", np.dtype(float)).kind not in "mM" else "dates"
            )
        except (TypeError, ValueError):
            known: dict[str, int] = {}
            table.numbers[at] = encode(["" if cell is None else str(cell) for cell in column], known)
            _settle_text(table, at, list(known))
    return table


def from_columns(source: str, names: Sequence[str], columns: Sequence[Any]) -> Table:
    """Arrow columns. Those of other types than numbers, times and text count as empty."""
    import pyarrow as pa

    if not columns or not len(columns[0]):
        raise TooFewRows(f"{source} has no rows of data; check that the simulation wrote its output")
    names, columns = _exploded(source, names, columns)
    check_size(source, cells=len(columns) * len(columns[0]))
    titles = [one_line(name) for name in names]
    table = Table(source, titles, np.full((len(columns), len(columns[0])), np.nan), locator(source, titles))
    for at, column in enumerate(columns):
        array = column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column
        if pa.types.is_date(array.type):
            array = array.cast(pa.timestamp("s"), safe=False)
        kind = array.type
        if pa.types.is_timestamp(kind) or pa.types.is_duration(kind):
            ticks = floats(array, "i8")
            table.numbers[at] = ticks / _PER_SECOND[kind.unit]
            table.dated.add(at)
        elif any(is_a(kind) for is_a in (pa.types.is_integer, pa.types.is_floating, pa.types.is_boolean)):
            table.numbers[at] = floats(array if kind == pa.float64() else array.cast("float64", safe=False))
        elif not pa.types.is_nested(kind) and "binary" not in str(kind):
            known: dict[str, int] = {}
            table.numbers[at] = codes(array.cast("large_string").dictionary_encode(), known)
            _settle_text(table, at, list(known))
    return table


def _exploded(source: str, names: Sequence[str], columns: Sequence[Any]) -> tuple[Sequence[str], Sequence[Any]]:
    """Where a row holds a whole run in lists, the table with a row for each of their items."""
    lists = {at: column for at, column in enumerate(columns) if "list" in type(column.type).__name__.lower()}
    if not lists:
        return names, columns
    from pyarrow import compute

    flat = {at: items for at, own in lists.items() if len(items := compute.list_flatten(own)) >= 20 * len(own)}
    if not flat:
        return names, columns
    if len({tuple(compute.list_value_length(lists[at]).to_pylist()) for at in flat}) > 1:
        raise InputError(f"{source} has lists of different lengths in one row; keep one column of lists")
    rows = compute.list_parent_indices(lists[min(flat)])
    columns = [flat[at] if at in flat else column.take(rows) for at, column in enumerate(columns)]
    return (names, columns) if any(means(n, "replication") for n in names) else ([*names, "run"], [*columns, rows])


def _settle_text(table: Table, column: int, labels: list[str]) -> None:
    """Keep a column as labels, unless it is numbers that were stored as text."""
    values, faults = cells.numbers(labels, cells.decimal_mark(table.source, [[x] for x in labels[:300]], "."))
    positions = table.numbers[column]
    is_text = np.isin(positions, faults)
    if 2 * is_text.sum() > (positions >= 0).sum():
        table.labels[column] = labels
        return
    if faults:
        table.bad[column] = (int(is_text.argmax()), labels[int(positions[is_text.argmax()])])
    table.numbers[column] = look_up(values, positions)
