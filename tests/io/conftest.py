import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def data():
    """Four replications of 60 observations, to six places."""
    return np.random.default_rng(1).exponential(5, (4, 60)).round(6)


@pytest.fixture
def wide(data):
    return pd.DataFrame({"time": 10.0 * np.arange(1, 61)} | {f"rep{i + 1}": run for i, run in enumerate(data)})


@pytest.fixture
def long(data):
    times = np.tile(10.0 * np.arange(1, 61), 4)
    return pd.DataFrame({"run": np.repeat([1, 2, 3, 4], 60), "time": times, "wait": data.ravel()})


@pytest.fixture
def save(tmp_path):
    """Writes text, bytes or a DataFrame to a file, and gives its path."""

    def save(content, name="out.csv", **options):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        if isinstance(content, pd.DataFrame):
            content = content.to_csv(**{"index": False, "lineterminator": "\n"} | options)
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


@pytest.fixture(scope="session")
def queue():
    """Three runs of 300 customers of an M/M/1 queue, by Lindley's recursion, with times to three places."""
    random, runs = np.random.default_rng(2), []
    for run in (1, 2, 3):
        came, service = np.cumsum(random.exponential(1, 300) + 0.01).round(3), random.exponential(0.7, 300) + 0.01
        began, left, free = np.empty(300), np.empty(300), 0.0
        for at in range(300):
            began[at] = max(free, came[at])
            left[at] = free = round(began[at] + service[at], 3)
        runs.append(pd.DataFrame({"run": run, "id": range(1, 301), "came": came, "began": began, "left": left}))
    return pd.concat(runs, ignore_index=True)
