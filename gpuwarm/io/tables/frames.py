"""Tables whose columns have types: Arrow, DataFrames, and lists of Python values."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.io.dataset import TooFewRows
from gpuwarm.io.limits import check_size
from gpuwarm.io.names import means, tidy
from gpuwarm.io.tables.table import Locator, Table, encode, look_up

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


def from_frame(frame: Any, source: str, decimal: str | None = None) -> Table:
    """A DataFrame or an Arrow table."""
    import pyarrow as pa

    library = {kind.__module__.partition(".")[0] for kind in type(frame).__mro__}
    if "pandas" not in library:
        table = frame.lazy().collect().to_arrow() if "polars" in library else pa.table(frame)
        return from_columns(source, table.column_names, table.columns, decimal)
    pairs, columns = _with_index(frame), []
    for _, column in pairs:
        try:
            is_period = str(column.dtype).startswith("period")
            columns.append(pa.array(column.astype(str) if is_period else column, from_pandas=True))
        except (pa.ArrowException, OverflowError):  # numbers mixed with text
            columns.append(pa.array([str(cell) for cell in column]))
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name, _ in pairs]
    return from_columns(source, names, columns, decimal)


def _with_index(frame: Any) -> list[tuple[Any, Any]]:
    """A pandas frame's columns by name. Its index counts as columns, unless it only numbers the rows."""
    pairs = list(frame.items())
    for level, name in enumerate(frame.index.names):
        index = frame.index.get_level_values(level)
        if name not in frame.columns and (name is not None or index.dtype.kind != "i"):
            pairs.insert(level, (name or ("time" if index.dtype.kind in "fmM" else ""), index))
        elif name is None and not index.is_unique and (frame.index.nlevels > 1 or not index.is_monotonic_increasing):
            pairs.append(("", index))  # it shows where frames were concatenated
    return pairs


def _blank(source: str, names: Sequence[str], rows: int, unit: str = "row") -> Table:
    if not rows:
        raise TooFewRows.of("no_rows", source=source)
    check_size(source, cells=len(names) * rows)
    titles = [tidy(name) for name in names]
    return Table(source, titles, np.full((len(names), rows), np.nan), Locator(source, titles, unit))


def from_lists(source: str, columns: Mapping[Any, Any], decimal: str | None = None, unit: str = "row") -> Table:
    """Columns of Python values, by name. A key that is not text only gives the column's position.

    Columns that are shorter than the others end in empty cells.
    """
    names = [name if isinstance(name, str) else "" for name in columns]
    table = _blank(source, names, max(map(len, columns.values()), default=0), unit)
    for at, column in enumerate(columns.values()):
        if (values := _plain_numbers(column)) is not None:
            table.numbers[at, : len(column)] = values
            continue
        known: dict[str, int] = {}
        table.numbers[at, : len(column)] = encode([_text(cell) for cell in column], known)
        table.type_texts(at, decimal, known)
    return table


def _plain_numbers(column: Any) -> np.ndarray | None:
    """The column as floats, unless it holds text, dates or anything nested."""
    if getattr(getattr(column, "dtype", None), "kind", "O") in "biuf":
        return np.asarray(column, float) if np.ndim(column) == 1 else None
    if any(issubclass(kind, str | bytes | np.datetime64 | np.timedelta64) for kind in set(map(type, column))):
        return None
    with suppress(TypeError, ValueError, OverflowError):
        values = np.array(column, dtype=float)
        return values if values.ndim == 1 else None
    return None


def _text(cell: Any) -> str:
    if isinstance(cell, np.timedelta64):
        return str(cell / np.timedelta64(1, "s"))
    return "" if cell is None or (isinstance(cell, float) and cell != cell) else str(cell)


def from_columns(source: str, names: Sequence[str], columns: Sequence[Any], decimal: str | None = None) -> Table:
    """Arrow columns. Those that hold neither numbers, times nor text become text columns without any text."""
    import pyarrow as pa

    if columns and len(columns[0]):
        names, columns = _exploded(source, names, columns)
    table = _blank(source, names, len(columns[0]) if columns else 0)
    for at, column in enumerate(columns):
        try:
            _fill(table, at, column.combine_chunks() if isinstance(column, pa.ChunkedArray) else column, decimal)
        except (pa.ArrowNotImplementedError, pa.ArrowInvalid, pa.ArrowTypeError):
            table.labels[at] = []
    return table


def _fill(table: Table, column: int, array: Any, decimal: str | None) -> None:
    import pyarrow as pa
    from pyarrow import types

    array = array.storage if isinstance(array, pa.ExtensionArray) else array
    array = array.cast(pa.timestamp("s"), safe=False) if types.is_date(array.type) else array
    kind = array.type
    known: dict[str, int] = {}
    if types.is_timestamp(kind) or types.is_duration(kind):
        table.numbers[column] = floats(array, "i8") / _PER_SECOND[kind.unit]
        table.dated.add(column)
    elif any(is_a(kind) for is_a in (types.is_integer, types.is_floating, types.is_boolean, types.is_null)):
        table.numbers[column] = floats(array if kind == pa.float64() else array.cast("float64", safe=False))
    elif not types.is_nested(kind) and "binary" not in str(kind):
        table.numbers[column] = codes(array.cast("large_string").dictionary_encode(), known)
        table.type_texts(column, "." if types.is_decimal(kind) else decimal, known)
    else:
        if "binary" in str(kind) and means(table.names[column], "replication", "scenario", "entity"):  # such as UUIDs
            table.numbers[column] = encode([cell.hex() if cell else "" for cell in array.to_pylist()], known)
        table.labels[column] = list(known)


def _exploded(source: str, names: Sequence[str], columns: Sequence[Any]) -> tuple[Sequence[str], Sequence[Any]]:
    """If each row holds a whole run in list cells, give each item a row, as pandas' `explode` does."""
    lists = {at: column for at, column in enumerate(columns) if "list" in type(column.type).__name__.lower()}
    if not lists:
        return names, columns
    from pyarrow import compute

    flat = {at: items for at, own in lists.items() if len(items := compute.list_flatten(own)) >= 20 * len(own)}
    if not flat:
        return names, columns
    if len({tuple(compute.list_value_length(lists[at]).to_pylist()) for at in flat}) > 1:
        raise InputError.of("list_columns_differ", source=source)
    rows = compute.list_parent_indices(lists[min(flat)])
    columns = [flat[at] if at in flat else column.take(rows) for at, column in enumerate(columns)]
    return (names, columns) if any(means(n, "replication") for n in names) else ([*names, "run"], [*columns, rows])
