import pyarrow.parquet as pq
import pytest

import gpuwarm as gw
from gpuwarm.batch.cluster import backlog
from gpuwarm.batch.sweeps import dataset


@pytest.fixture
def plan():
    """Four cheap cells."""
    grid = {"model": "mm1", "set": {"rho": [0.3, 0.5]}, "method": ["eickhoff", "mser5"]}
    return {"seed": 5, "experiments": 60, "grid": [grid | {"replications": 32, "observations": 400}]}


@pytest.fixture(scope="session")
def rows():
    """A data set's rows in order, as PyArrow reads the folder."""
    return lambda folder: pq.read_table(folder).sort_by([("cell", "ascending"), ("experiment", "ascending")])


@pytest.fixture
def expected(plan, rows, tmp_path_factory):
    """The plan's rows from an undisturbed sweep in this process."""
    return rows(gw.sweep(plan, tmp_path_factory.mktemp("expected"), threads=1).out)


@pytest.fixture
def small_shards(monkeypatch):
    """Tasks of 7 experiments, and a shard for each."""
    monkeypatch.setattr(backlog, "MAX_IN_A_TASK", 7)
    monkeypatch.setattr(dataset, "MAX_ROWS", 1)


@pytest.fixture
def snapshot():
    """Every file under a folder, with its time and content."""
    return lambda folder: {path: (path.stat().st_mtime_ns, path.read_bytes()) for path in folder.rglob("*")}
