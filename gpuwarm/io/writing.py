"""Writing observations in the forms that `read` gives back exactly."""

import os
from pathlib import Path
from typing import BinaryIO

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.files import atomic


def write(path: str | os.PathLike[str], values: np.ndarray) -> None:
    """Write (replications, observations) as .npy, .csv or .parquet. A failure leaves the old file whole."""
    target = Path(path)
    suffix = target.suffix.lower()
    if suffix not in (".npy", ".csv", ".parquet"):
        raise InputError(f"cannot tell what format to write {target} in; end it in .npy, .csv or .parquet")
    with atomic(target) as file:
        _encode(file, suffix, np.atleast_2d(values))


def _encode(file: BinaryIO, suffix: str, values: np.ndarray) -> None:
    if suffix == ".npy":
        np.save(file, values, allow_pickle=False)
        return
    import pyarrow as pa
    from pyarrow import csv, parquet

    names = [f"rep{number + 1}" for number in range(len(values))]
    if suffix == ".parquet":
        parquet.write_table(pa.table(list(values), names=names), file, use_dictionary=False)
    else:
        # The shortest digits of a float32 would be read back as another float64.
        csv.write_csv(pa.table(list(values.astype(float, copy=False)), names=names), file)
