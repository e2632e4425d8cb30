"""Writing observations in the forms that `read` gives back exactly."""

import os
import re
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.files import atomic
from gpuwarm.core.messages import Option

FORMULA_START = r"^(\s*[-=+@]|[\t\r])"
"""The start of a text that a spreadsheet would run as a formula. Both `re` and Arrow accept the pattern."""
_SUFFIXES = (".npy", ".npz", ".csv", ".parquet")


def escape_formula(name: str) -> str:
    """A name with an apostrophe in front if it starts like a formula, after any apostrophes of its own."""
    return f"'{name}" if re.match(FORMULA_START, name.lstrip("'")) else name


def unescape_formula(name: str) -> str:
    return name.removeprefix("'") if re.match(FORMULA_START, name.lstrip("'")) else name


def write(path: str | os.PathLike[str], values: np.ndarray | Mapping[str, np.ndarray]) -> None:
    """Write (replications, observations), or one such array for each measure. A failure leaves the old file whole."""
    target = Path(path)
    suffix = target.suffix.lower()
    if suffix not in _SUFFIXES:
        raise InputError.of("unknown_output_format", option=Option("out"), path=target, endings=_SUFFIXES)
    if isinstance(values, Mapping) and suffix == ".npy":
        raise InputError.of("npy_holds_one_measure", path=target)
    with atomic(target) as file:
        if suffix == ".npy":
            np.save(file, np.atleast_2d(values), allow_pickle=False)  # type: ignore[arg-type]
        elif suffix == ".npz":
            _write_npz(file, values if isinstance(values, Mapping) else {"value": values})
        else:
            _write_table(file, suffix, _columns(values))


def _write_npz(file: BinaryIO, measures: Mapping[str, np.ndarray]) -> None:
    """`np.savez` takes names as keywords, and so cannot write a measure called `file`."""
    with zipfile.ZipFile(file, "w") as archive:
        for name, values in measures.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.save(member, np.atleast_2d(values), allow_pickle=False)


def _columns(values: np.ndarray | Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """A column for each replication, or for several measures a row for each observation."""
    if not isinstance(values, Mapping):
        return {f"rep{number}": run for number, run in enumerate(np.atleast_2d(values), 1)}
    if taken := {"replication", "observation"} & set(values):
        raise InputError.of("measure_name_reserved", name=min(taken))
    replication, observation = np.indices(np.atleast_2d(next(iter(values.values()))).shape, np.int32).reshape(2, -1) + 1
    return {"replication": replication, "observation": observation} | {name: x.ravel() for name, x in values.items()}


def _write_table(file: BinaryIO, suffix: str, columns: dict[str, np.ndarray]) -> None:
    import pyarrow as pa
    from pyarrow import csv, parquet

    if suffix == ".parquet":
        parquet.write_table(pa.table(columns), file, use_dictionary=False)
    else:
        # The shortest digits of a float32 would be read back as another float64.
        wide = {
            escape_formula(name): x if x.dtype.kind == "i" else x.astype(float, copy=False)
            for name, x in columns.items()
        }
        csv.write_csv(pa.table(wide), file)
