"""A row for each experiment, as both a sweep and `study --out` write it.

Polars and DuckDB read a folder only if all its files have the same columns. So there is a column for every
parameter of every model and method, null where it does not apply. A data set keeps those it began with, and gains
more only for the parameters of the user's own code, and for its first cell with a statistic.
"""

import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import fields
from functools import cache
from itertools import zip_longest
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple, get_args, get_type_hints

import numpy as np
import pyarrow as pa
from pyarrow import parquet

import gpuwarm
from gpuwarm import detectors, models
from gpuwarm.analysis.estimation.options import ProcedureOptions
from gpuwarm.analysis.results import Study
from gpuwarm.batch.sweeps.settings import Setting, identity, method_version, setting_of
from gpuwarm.core.files import atomic
from gpuwarm.core.messages import Message, Option, outside_any_call
from gpuwarm.core.statuses import FOUND, STATUSES
from gpuwarm.core.values import FORMAT_VERSION, plain
from gpuwarm.detectors.options import MethodOptions
from gpuwarm.engine.job import ESTIMATES, Verdicts

METADATA_KEY = b"gpuwarm"
GROUP = 1 << 15
"""Rows are put together this many at a time."""

_TEXT = pa.string()
_SUFFIXES = {pa.bool_(): "flag", pa.float64(): "number", _TEXT: "text"}
_FIRST = {"model": pa.string(), "method": pa.string(), "replications": pa.int64()}
_OUTCOME = {
    "experiment": pa.int64(),
    "status": pa.string(),
    "truncation_point": pa.int64(),
    "observations": pa.int64(),
    "truncation_time": pa.float64(),
}
_LAST = {
    "run_length": pa.int64(),
    "max_observations": pa.int64(),
    "precision": pa.int32(),
    "method_version": pa.int32(),
    "digest": pa.string(),
    "other": pa.string(),
    "cell": pa.string(),
    "seed": pa.uint64(),
    "format_version": pa.int32(),
}
_SCORES = {
    "statistic": pa.string(),
    "estimate": pa.float64(),
    "low": pa.float64(),
    "high": pa.float64(),
    "deleted": pa.int64(),
    "truth": pa.float64(),
}
_FIXED = _FIRST | _OUTCOME | _SCORES | _LAST
_RESERVED = {*_FIXED, *ProcedureOptions.names(), "method_digest"}
_FIGURES = {"experiments", "found", "mean", "median", "standard_deviation", "distance"}
"""The names of figures that a sweep's tables have beside its settings."""


class Rows(NamedTuple):
    """The outcomes of consecutive experiments in one cell."""

    cell: str
    setting: Setting
    start: int
    verdicts: Verdicts

    @property
    def stop(self) -> int:
        return self.start + len(self.verdicts.status)

    @property
    def times(self) -> np.ndarray:
        """The cuts in model time, and NaN where there is none."""
        return np.full(self.stop - self.start, np.nan) if self.verdicts.times is None else self.verdicts.times

    @property
    def estimates(self) -> np.ndarray:
        """The `ESTIMATES`, which are NaN without a statistic."""
        estimates = self.verdicts.estimates
        return np.full(self.stop - self.start, np.nan, ESTIMATES) if estimates is None else estimates


def few(warnings: Iterable[Message]) -> list[Message]:
    """Some methods have a warning for each experiment. The same ten are kept however the work was cut up."""
    distinct = set(warnings)
    if any(each.key == "stored_warning" for each in distinct):
        with outside_any_call():  # An earlier release stored only the terminal's words for the same warning.
            distinct -= {Message("stored_warning", text=str(each)) for each in distinct if each.key != "stored_warning"}
    return sorted(distinct, key=repr)[:10]


def _stored(part: Any) -> Any:
    """A message, or one of its parts, as JSON."""
    if isinstance(part, Message):
        return {"key": part.key, "parts": {name: _stored(value) for name, value in part.parts}}
    if isinstance(part, tuple):
        return list(map(_stored, part))
    return {"option": part.name} if isinstance(part, Option) else part


def _restored(value: Any) -> Any:
    if not isinstance(value, dict):
        return list(map(_restored, value)) if isinstance(value, list) else value
    if "option" in value:
        return Option(value["option"])
    return Message(value["key"], **{name: _restored(part) for name, part in value["parts"].items()})


def stored_warnings(block: Mapping[str, Any]) -> Iterator[Message]:
    """The warnings in a block's metadata. Those stored without parts, or with unknown ones, keep their text."""
    for text, stored in zip_longest(block["warnings"], block.get("messages", ())):
        try:
            message = _restored(stored)
            yield message if stored and str(message) else Message("stored_warning", text=text)
        except (KeyError, ValueError, TypeError):
            yield Message("stored_warning", text=text)


@cache
def _parameter_types() -> dict[str, pa.DataType]:
    """Where two models give a name to a number and to a list, the column holds the number."""
    types: dict[str, pa.DataType] = {}
    for kind in models.catalogue().values():
        types |= {name: arrow for name, arrow in _field_types(kind).items() if types.get(name, _TEXT) == _TEXT}
    return {name: kind for name, kind in types.items() if name not in _FIXED}


def _field_types(kind: Any) -> dict[str, pa.DataType]:
    hints = get_type_hints(kind)
    return {field.name: _arrow_type(hints[field.name]) for field in fields(kind)}


def _arrow_type(hint: Any) -> pa.DataType:
    """A list is stored as text, which every reader can group by and a CSV file can hold."""
    choices = () if ... in get_args(hint) else get_args(hint) or (hint,)
    numeric = {float: pa.float64(), int: pa.int64(), bool: pa.bool_()}
    return next((arrow for python, arrow in numeric.items() if python in choices), pa.string())


def _option_column(name: str) -> str:
    return f"method_{name}" if name in _FIXED or name in _parameter_types() else name


@cache
def _scoring() -> dict[str, pa.DataType]:
    """The columns of cells with a statistic."""
    return _SCORES | _field_types(ProcedureOptions)


@cache
def _built_in() -> pa.Schema:
    options: dict[str, pa.DataType] = {}
    for kind in detectors.catalogue().values():
        options |= {_option_column(name): arrow for name, arrow in _field_types(kind).items()}
    return pa.schema(_FIRST | _OUTCOME | _scoring() | _parameter_types() | options | _LAST)


def schema(settings: Iterable[Setting], earlier: pa.Schema | None = None) -> pa.Schema:
    """The `earlier` columns, or those of a new data set, and after them what these cells' own code needs.

    A new data set gives a built-in column that none of its cells uses the type of an own parameter of that name.
    """
    start, cells = earlier or _built_in(), [(flatten(setting), _own_values(setting)) for setting in settings]
    types = dict(zip(start.names, start.types, strict=True))
    settled = set(types) if earlier else {name for flat, own in cells for name in flat.keys() - own.keys()}
    for name, value in (item for _, own in cells for item in own.items()):
        if name not in settled and not _fits(value, types.get(name)):
            types[name] = _own_type(value)
        settled.add(name)
        types.setdefault(_own_column(name, value, types), _own_type(value))
    return pa.schema(types)


def with_scoring(earlier: pa.Schema) -> pa.Schema:
    """The columns, and after them those for a statistic that an earlier release lacked."""
    return pa.schema(dict(zip(earlier.names, earlier.types, strict=True)) | _scoring())


def _fits(value: Any, kind: pa.DataType | None) -> bool:
    fitting = {pa.float64(): (int, float), pa.bool_(): (bool,), _TEXT: (str, list, dict), None: ()}.get(kind, (int,))
    return type(value) in fitting and (type(value) is not int or abs(value) <= 2**53)


def _own_type(value: Any) -> pa.DataType:
    return next((kind for kind in _SUFFIXES if _fits(value, kind)), _TEXT)


def _own_column(name: str, value: Any, types: Mapping[str, pa.DataType]) -> str:
    """A value that does not fit its parameter's column goes into a second one, such as `m_text`."""
    return name if _fits(value, types.get(name)) else f"{name}_{_SUFFIXES[_own_type(value)]}"


def _own_values(setting: Setting) -> dict[str, Any]:
    """The part of `flatten` that describes the user's own model, rule or test."""
    parameters = _parameters(setting) if "digest" in setting else {}
    own = parameters | _rule_options(setting) | {"method_digest": setting.get("method_digest")}
    return {name: value for name, value in own.items() if value is not None}


def _parameters(setting: Setting) -> dict[str, Any]:
    taken = {*map(_option_column, MethodOptions.names()), *_rule_options(setting)} if "digest" in setting else ()
    return {
        f"set_{name}" if name in _RESERVED or name in taken else name: x for name, x in setting.get("set", {}).items()
    }


def _rule_options(setting: Setting) -> dict[str, Any]:
    taken = _RESERVED | _FIGURES | _parameter_types().keys()
    return {f"option_{name}" if name in taken else name: x for name, x in setting.get("options", {}).items()}


def flatten(setting: Setting) -> dict[str, Any]:
    """A setting by the names of its columns, without the options that are not set."""
    flat: dict[str, Any] = {}
    for key, value in setting.items():
        if key in ("set", "options"):
            flat |= _parameters(setting) if key == "set" else _rule_options(setting)
        elif key == "files":
            flat |= {f"file_{name}": item for name, item in value.items()}
        elif key == "estimation":
            flat |= {"estimate_replications" if name == "replications" else name: x for name, x in value.items()}
        elif key in _FIRST or key in _SCORES or key in _LAST:
            flat[key] = value
        else:
            flat["run_length" if key == "observations" else _option_column(key)] = value
    return {name: value for name, value in flat.items() if value is not None}


def _constants(rows: Rows, seed: int, types: Mapping[str, pa.DataType]) -> dict[str, Any]:
    """What all these rows share. A value that has no column of its type goes into `other`, as JSON."""
    own, other = _own_values(rows.setting), {}
    values = {"cell": rows.cell, "seed": seed, "format_version": FORMAT_VERSION, "truth": rows.verdicts.truth}
    if "method_version" in types:
        values["method_version"] = method_version(rows.setting)
    for name, value in flatten(rows.setting).items():
        column = _own_column(name, value, types) if name in own else name
        if column in types and (name in own or _fits(value, types[name])):
            values[column] = json.dumps(value) if types[column] == _TEXT and not isinstance(value, str) else value
        else:
            other[name] = value
    return values | {"other": json.dumps(other, sort_keys=True) if other else None}


def _tables(blocks: list[Rows], seed: int, columns: pa.Schema) -> Iterator[pa.Table]:
    types = dict(zip(columns.names, columns.types, strict=True))
    shared = pa.Table.from_pylist([_constants(rows, seed, types) for rows in blocks], columns)
    status, points, observations = (
        np.concatenate([getattr(rows.verdicts, name) for rows in blocks])
        for name in ("status", "truncation_point", "observations")
    )
    times = np.concatenate([rows.times for rows in blocks])
    estimates = np.concatenate([rows.estimates for rows in blocks])
    ends = np.cumsum([rows.stop - rows.start for rows in blocks])
    shifts = np.array([rows.stop for rows in blocks]) - ends
    for start in range(0, len(status), GROUP):
        at = np.arange(start, min(start + GROUP, len(status)))
        block = np.searchsorted(ends, at, side="right")
        outcome = {
            "experiment": pa.array(at + shifts[block]),
            "status": pa.array(STATUSES).take(status[at]),
            "truncation_point": pa.array(points[at], mask=status[at] != FOUND),
            "observations": pa.array(observations[at]),
            "truncation_time": pa.array(times[at], from_pandas=True),
            **{name: pa.array(estimates[name][at], _SCORES[name], from_pandas=True) for name in ESTIMATES.names or ()},
        }
        arrays = [outcome[name] if name in outcome else _spread(shared[name], block) for name in columns.names]
        yield pa.table(arrays, schema=columns)


def _spread(values: pa.ChunkedArray, block: np.ndarray) -> Any:
    return _nulls(values.type)[: len(block)] if values.null_count == len(values) else values.take(block)


@cache
def _nulls(kind: pa.DataType) -> pa.Array:
    """Most columns are null, and can share their memory."""
    return pa.nulls(GROUP, kind)


def write_parquet(file: BinaryIO, blocks: list[Rows], seed: int, columns: pa.Schema, about: Mapping[str, Any]) -> None:
    """Write rows, with `about`, the versions and each cell's setting in the file's metadata."""
    metadata = {
        "format_version": FORMAT_VERSION,
        "package_version": gpuwarm.__version__,
        "seed": seed,
        **about,
        "cells": {rows.cell: rows.setting for rows in blocks},
        "blocks": [
            {"cell": rows.cell, "start": rows.start, "stop": rows.stop, "warnings": kept, "messages": _stored(kept)}
            for rows in blocks
            for kept in [tuple(few(rows.verdicts.warnings))]
        ],
    }
    settings = {"compression": "zstd", "write_page_checksum": True, "store_schema": False}
    encodings = {"column_encoding": {"experiment": "DELTA_BINARY_PACKED"}}
    repeated = [name for name in columns.names if name != "experiment"]
    with parquet.ParquetWriter(file, columns, use_dictionary=repeated, **settings, **encodings) as writer:
        for table in _tables(blocks, seed, columns):
            writer.write_table(table)
        writer.add_key_value_metadata({METADATA_KEY: json.dumps(plain(metadata))})


def study_rows(study: Study) -> Rows:
    setting = setting_of(study._origin.executor())
    verdicts = Verdicts(study._status, study.truncation_points.data, study.observations, list(study._messages))
    verdicts.times, verdicts.estimates, verdicts.truth = study.truncation_times, study._estimates, study.truth
    return Rows(identity(setting), setting, 0, verdicts)


def write_study(path: str | os.PathLike[str], study: Study) -> None:
    """Write a study's rows as .parquet, or else as CSV. A failure leaves the old file whole."""
    blocks = [study_rows(study)]
    columns = schema([blocks[0].setting])
    with atomic(path) as file:
        if Path(path).suffix.lower() == ".parquet":
            write_parquet(file, blocks, study.seed, columns, {})
        else:
            _write_csv(file, _tables(blocks, study.seed, columns), columns)


def _write_csv(file: BinaryIO, tables: Iterable[pa.Table], columns: pa.Schema) -> None:
    """A spreadsheet runs a cell that starts like a formula, so such a text gets an apostrophe in front."""
    from pyarrow import compute, csv

    from gpuwarm.io.writing import FORMULA_START

    def as_text(column: pa.ChunkedArray) -> pa.ChunkedArray:
        if column.type != pa.string():
            return column
        return compute.replace_substring_regex(column, FORMULA_START, r"'\0")

    with csv.CSVWriter(file, columns) as writer:
        for table in tables:
            writer.write_table(pa.table([as_text(column) for column in table.columns], schema=columns))
