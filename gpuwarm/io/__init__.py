"""Users' files, tables and arrays, read as measures of shape (replications, observations).

There are three stages. A known format states the role of each column (`formats`). Any other table is parsed to typed
cells (`tables`), whose roles are inferred (`inference`).
Finally all replications are resampled to one length (`resampling`).
"""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.io.arrays import dimensions, from_array
from gpuwarm.io.dataset import Dataset, Measure, TooFewRows
from gpuwarm.io.labelled import is_labelled, read_labelled
from gpuwarm.io.names import means
from gpuwarm.io.tables.frames import is_table
from gpuwarm.io.writing import write

__all__ = ["Dataset", "Measure", "TooFewRows", "from_array", "is_plain_array", "is_table", "read", "write"]


def is_plain_array(source: Any) -> bool:
    """Whether a source can only be (replications, observations), so that `from_array` takes it without options."""
    return not any(test(source) for test in (_is_paths, is_table, is_labelled, _is_container, _is_timed_series))


def read(source: Any, *, threads: int | None = None, **keywords: Any) -> Dataset:
    """Read files, folders, DataFrames, dicts or labelled arrays. The other keywords are those of `FileOptions`."""
    from gpuwarm.io.collection import gather, read_files, read_objects
    from gpuwarm.io.measures import build
    from gpuwarm.io.tables.large import thread_limit

    options = FileOptions(**{name: value for name, value in keywords.items() if value is not None})
    if options.replication and options.layout in ("wide", "single"):
        raise InputError.of("layout_has_no_replication_column", layout=options.layout)
    if _is_timed_series(source):
        source = source.to_frame("value" if source.name is None else source.name)
    with thread_limit(threads), np.errstate(all="ignore"):  # columns are compared before their infinities are refused
        if is_labelled(source):
            return build(read_labelled(source, options), options)
        if is_table(source) or _is_container(source):
            return build(read_objects(source, options), options)
        files = gather(_paths(source))
        return build(read_files(files, options), options, tuple(files))


def _is_paths(source: Any) -> bool:
    paths = source if isinstance(source, list | tuple) and source else [source]
    return all(isinstance(path, str | os.PathLike) for path in paths)


def _is_timed_series(source: Any) -> bool:
    """Whether it is a pandas Series whose index holds times, by its type or by its name."""
    index = getattr(source, "index", None) if hasattr(source, "to_frame") else None
    if index is None or not hasattr(index, "dtype"):
        return False
    return index.dtype.kind in "mM" or means(str(index.name), "time")


def _is_container(source: Any) -> bool:
    """Whether it is a dict, a list of records, or an array with fields or with a measure on each further axis."""
    first = source[0] if isinstance(source, list | tuple) and source else source
    has_fields = isinstance(source, np.ndarray) and source.dtype.names is not None
    return (isinstance(first, Mapping) and (first is source or bool(first))) or has_fields or dimensions(source) > 2


def _paths(source: Any) -> list[Path]:
    sources = list(source) if isinstance(source, Iterable) and not isinstance(source, str) else [source]
    if not sources or not all(isinstance(path, str | os.PathLike) and str(path) for path in sources):
        raise InputError.of("source_not_paths")
    return [Path(os.path.expanduser(path)) for path in sources]
