"""Time and peak memory of the whole `gpuwarm detect` command, on large files and on many small ones."""

import json
import tempfile
from pathlib import Path

import meter
import numpy as np
import pyarrow as pa
from pyarrow import csv

from gpuwarm.io import write


def _observations(replications: int, observations: int) -> np.ndarray:
    """Noise on a level that fades within the first 50 observations, with all 17 digits."""
    noise = np.random.default_rng(1).exponential(size=(replications, observations))
    return noise + 5 * np.maximum(0, 1 - np.arange(observations) / 50)


def _detect(source: Path, shape: tuple[int, ...]) -> meter.Cost:
    cost = meter.gpuwarm("detect", source, "--json")
    result = json.loads(cost.printed)
    if (result["replications"], result["observations"]) != shape:
        raise RuntimeError(f"{source} was not read as {shape}: {result}")
    return cost


def run(quick: bool) -> list[tuple[str, str]]:
    """Rows of (label, figure). A quick run takes a tenth of the rows and of the files."""
    length, files = (10_000, 200) if quick else (100_000, 2000)
    values, costs = _observations(100, length), {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "out.csv")
        for rows in (length // 10, length):
            write(path, values[:, :rows])
            costs[f"detect, wide CSV of 100 x {rows:,}"] = _detect(path, (100, rows))
        small, large = costs.values()
        replication, time = np.indices(values.shape).reshape(2, -1)
        csv.write_csv(pa.table({"replication": replication, "time": time, "wait": values.ravel()}), path)
        costs[f"detect, long CSV of {values.size:,} rows"] = _detect(path, values.shape)
        path.unlink()
        for number, waits in enumerate(_observations(files, 200)):
            np.savetxt(Path(folder, f"run{number}.csv"), waits, header="wait", comments="")
        costs[f"detect, {files:,} files of 200 rows"] = _detect(Path(folder), (files, 200))
    scaling = f"{large.wall / small.wall:.1f} times the time, {large.peak / small.peak:.1f} times the memory"
    return [*((label, str(cost)) for label, cost in costs.items()), ("ten times the rows", scaling)]
