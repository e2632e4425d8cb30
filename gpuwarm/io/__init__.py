"""Users' files, tables and arrays, read as measures of shape (replications, observations).

Files become tables (`formats`), tables become streams (`layouts`), and streams become measures (`resampling`).
"""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.io.arrays import from_array
from gpuwarm.io.dataset import Dataset, Measure, TooFewRows
from gpuwarm.io.frames import from_frame, is_table
from gpuwarm.io.measures import build
from gpuwarm.io.resampling import resample, round_up
from gpuwarm.io.results import ResultMeasure, ResultReader
from gpuwarm.io.writing import write

__all__ = [
    "Dataset",
    "Measure",
    "ResultMeasure",
    "ResultReader",
    "TooFewRows",
    "from_array",
    "is_table",
    "read",
    "resample",
    "round_up",
    "write",
]


def read(source: Any, **keywords: Any) -> Dataset:
    """Read a file, a folder, a DataFrame, or several of one kind. The keywords are those of `FileOptions`."""
    from gpuwarm.io.collection import gather, read_files, read_tables

    options = FileOptions(**{name: value for name, value in keywords.items() if value is not None})
    if options.replication and options.layout in ("wide", "single"):
        raise InputError(f"--layout {options.layout} has no column of replications; leave out --replication")
    with np.errstate(all="ignore"):  # columns are compared before their infinities are refused
        if is_table(source):
            frames = source if isinstance(source, list | tuple) else [source]
            tables = [
                from_frame(frame, f"table {at}" if frames[1:] else "the table") for at, frame in enumerate(frames)
            ]
            return build(read_tables(tables, options), options)
        files = gather(_paths(source))
        return build(read_files(files, options), options, tuple(files))


def _paths(source: Any) -> list[Path]:
    sources = list(source) if isinstance(source, Iterable) and not isinstance(source, str) else [source]
    if not sources or not all(isinstance(path, str | os.PathLike) and str(path) for path in sources):
        raise InputError("the source must be a path, a list of paths or a DataFrame")
    return [Path(os.path.expanduser(path)) for path in sources]
