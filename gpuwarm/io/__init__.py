"""Users' files, tables and arrays, read as measures of shape (replications, observations).

Files become tables (`formats`), tables become streams (`layouts`), and streams become measures (`sampling`).
"""

import os
import re
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.io.arrays import from_array
from gpuwarm.io.dataset import AGGREGATES, LAYOUTS, Dataset, Measure, Options
from gpuwarm.io.frames import from_frame, is_table
from gpuwarm.io.writing import write

__all__ = ["AGGREGATES", "LAYOUTS", "Dataset", "Measure", "from_array", "is_table", "read", "write"]


def read(
    source: Any,
    *,
    value: Any = None,
    replication: Any = None,
    time: Any = None,
    interval: Any = None,
    layout: str | None = None,
    aggregate: str | None = None,
) -> Dataset:
    """Read a file, a folder, a DataFrame, or several of one kind.

    `value`, `replication` and `time` name columns, or number them from 1. `value` may be several, and may
    name the resources or scenarios to keep. `interval` is a width of model time, and `aggregate` is how an
    interval becomes a number. Whatever is not given is inferred, and the description says how.
    """
    from gpuwarm.io.collection import gather, read_files, read_tables
    from gpuwarm.io.measures import build

    options = Options(
        _names(value),
        None if replication is None else str(replication),
        None if time is None else str(time),
        None if interval is None else checks.number("--interval", interval, above=0),
        None if layout is None else checks.choice("--layout", layout, LAYOUTS),
        None if aggregate is None else checks.choice("--aggregate", aggregate, AGGREGATES),
    )
    if options.replication and options.layout in ("wide", "single"):
        raise InputError(f"--layout {options.layout} has no column of replications; leave out --replication")
    with np.errstate(all="ignore"):  # columns are compared before their infinities are refused
        if is_table(source):
            frames = source if isinstance(source, list | tuple) else [source]
            tables = [from_frame(frame, str(at) * (len(frames) > 1)) for at, frame in enumerate(frames)]
            return build(read_tables(tables, options), options, ())
        files = gather(_paths(source))
        return build(read_files(files, options), options, tuple(files))


def _names(value: Any) -> tuple[str, ...]:
    """One name, a sequence, or a comma list in which brackets protect commas."""
    if isinstance(value, str):
        value = re.split(r",(?![^(\[]*[)\]])", value)
    elif not isinstance(value, Iterable):
        value = [] if value is None else [value]
    return tuple(dict.fromkeys(filter(None, (str(name).strip() for name in value))))


def _paths(source: Any) -> list[Path]:
    sources = list(source) if isinstance(source, Iterable) and not isinstance(source, str) else [source]
    if not sources or not all(isinstance(path, str | os.PathLike) and str(path) for path in sources):
        raise InputError("the source must be a path, a list of paths or a DataFrame")
    return [Path(os.path.expanduser(path)) for path in sources]
