"""Dicts, lists of records and labelled arrays, whether from JSON, from an .npz file or in memory."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Option
from gpuwarm.io import limits
from gpuwarm.io.arrays import read_array
from gpuwarm.io.dataset import Reading, Stream, Tag, not_found
from gpuwarm.io.formats.base import Content
from gpuwarm.io.names import are_settings, means, tidy
from gpuwarm.io.tables.cells import MARKS
from gpuwarm.io.tables.frames import from_frame, from_lists, is_table

Sheets = dict[str, Content | InputError]
"""A source's contents by name: one, unless it is a workbook or has an object for each replication."""


def from_document(source: str, document: Any, options: FileOptions) -> Sheets:
    """The contents of nested lists and dicts."""
    if isinstance(document, Mapping):
        return _from_mapping(source, document, options)
    if not isinstance(document, list | tuple) or not document or not all(isinstance(x, Mapping) for x in document):
        return {"": read_array(source, "value", document, options)}
    if any(_is_sequence(cell) and len(cell) > 3 for cell in document[0].values()):  # an object for each replication
        return {
            f"run {number}": next(
                iter(from_document(f"{source}, item {number}", _with_setting_columns(record), options).values())
            )
            for number, record in enumerate(document, 1)
        }
    is_nested = any(isinstance(cell, Mapping) for record in document[:100] for cell in record.values())
    records = list(map(_flattened, document)) if is_nested else document
    names = dict.fromkeys(name for record in records for name in record)
    return {"": _table(source, {name: [record.get(name) for record in records] for name in names}, options)}


def _flattened(record: Mapping[Any, Any], depth: int = 0) -> dict[Any, Any]:
    """A record with the fields of its inner records, prefixed with the outer name only where names clash."""
    inner = {name: x for name, x in record.items() if isinstance(x, Mapping) and depth < limits.MAX_NESTING}
    flat = {name: cell for name, cell in record.items() if name not in inner}
    for outer, fields in inner.items():
        for name, cell in _flattened(fields, depth + 1).items():
            clashes = name in record or sum(name in other for other in inner.values()) > 1
            flat[f"{outer}.{name}" if clashes else name] = cell
    return flat


def _with_setting_columns(record: Mapping[Any, Any]) -> Mapping[Any, Any]:
    """A replication's settings as columns beside its observations, so that they can tell scenarios apart."""
    lists = [cell for cell in record.values() if _is_sequence(cell) and len(cell)]
    if not lists or any(_is_sequence(cell[0]) or isinstance(cell[0], Mapping) for cell in lists):
        return record
    length = max(map(len, lists))
    settings = {name: cell for name, cell in record.items() if isinstance(cell, str | int | float)}
    return {**record, **{name: [x] * length for name, x in settings.items() if not means(str(name), "replication")}}


def _is_sequence(value: Any) -> bool:
    return isinstance(value, list | tuple | range) or getattr(value, "ndim", 0) > 0


def _table(source: str, columns: Mapping[Any, Any], options: FileOptions) -> Content:
    return from_lists(source, columns, MARKS.get(options.decimal or ""), "item")


def _from_mapping(source: str, document: Mapping[Any, Any], options: FileOptions) -> Sheets:
    if document and all(is_table(value) for value in document.values()):
        decimal = MARKS.get(options.decimal or "")
        return {tidy(name): from_frame(frame, f"table {name}", decimal) for name, frame in document.items()}
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return {"": _split_form(source, document["columns"], document["data"], options)}
    arrays = _arrays(document)
    inner = {name: value for name, value in document.items() if isinstance(value, Mapping)}
    if records := [value for value in arrays.values() if isinstance(value[0], Mapping)]:
        return from_document(source, max(records, key=len), options)
    if not arrays and (inner := {name: x for name, x in inner.items() if any(map(_is_sequence, x.values()))}):
        return {
            tidy(name): next(iter(_from_mapping(f"{source}, {tidy(name)}", value, options).values()))
            for name, value in inner.items()
        }
    return {"": _from_named_arrays(source, arrays, options)}


def _arrays(document: Mapping[Any, Any]) -> dict[Any, Any]:
    """The items that are sequences, or that map row numbers to cells, as pandas writes JSON by default."""
    arrays = {}
    for name, value in document.items():
        if _is_sequence(value) and len(value):
            arrays[name] = value if isinstance(value, list | tuple) else np.asarray(value)
        elif isinstance(value, Mapping) and value and all(str(row).isdigit() for row in value):
            arrays[name] = list(value.values())
    return arrays


def _split_form(source: str, names: list[Any], rows: list[Any], options: FileOptions) -> Content:
    """JSON as pandas writes it with orient="split"."""
    if not all(isinstance(row, list) and len(row) == len(names) for row in rows):
        raise InputError.of("json_row_length", source=source, width=len(names))
    table = from_lists(source, dict(enumerate(zip(*rows, strict=True))), MARKS.get(options.decimal or ""), "item")
    table.names[:] = map(tidy, names)
    return table


def _from_named_arrays(source: str, arrays: Mapping[Any, Any], options: FileOptions) -> Content:
    """Each matrix is a measure, with the array of times if there is one. Without matrices, vectors are columns."""
    if not arrays:
        raise InputError.of("no_array", source=source)
    arrays = {f"run {name}" if isinstance(name, int | np.integer) else tidy(name): a for name, a in arrays.items()}
    matrices = {name: a for name, a in arrays.items() if _is_sequence(a[0])}
    if not matrices:
        return _table(source, arrays, options)
    clock = options.time or next((name for name in arrays if name.lower() in ("t", "time", "times")), None)
    if clock and clock not in arrays:
        raise not_found(source, "array", clock, Option("time"), list(arrays))
    whole, plain = Reading([], "array", is_array=True), replace(options, time=None)
    names = [name for name in matrices if name != clock]
    for name in names:
        part = read_array(f"{source}, {name}", name, matrices[name], plain)
        for stream in part.streams:
            if clock:
                _set_times(f"{source}: {clock}", stream, read_array(f"{source}, {clock}", "", arrays[clock], plain))
            if are_settings(names) and len(part.streams) == 1:
                stream.name, stream.tags = "value", (Tag(name, name),)
        whole.streams += part.streams
        whole.warnings += part.warnings
    return whole


def _set_times(source: str, stream: Stream, clock: Reading) -> None:
    times = list(clock.streams[0].values)
    stream.times = times * len(stream.values) if len(times) == 1 else times
    fits = list(map(len, stream.times)) == list(map(len, stream.values))
    if not fits or any((np.diff(run) < 0).any() for run in times):
        raise InputError.of("array_times_unusable", source=source, name=stream.name)
