"""Sweeps in processes of their own."""

import random
import signal
import subprocess
import sys
import time

import psutil
import pytest

import gpuwarm as gw

PLAN = """
seed = 5
experiments = 400
[[grid]]
model = "mm1"
set.rho = [0.3, 0.5]
method = ["eickhoff", "mser5"]
replications = 32
observations = 400
"""
# The command line, with so many shards that a kill often lands while one is being written.
BUSY_WRITER = """
from gpuwarm import cli
from gpuwarm.batch.cluster import backlog
from gpuwarm.batch.sweeps import dataset
backlog.MAX_IN_A_TASK, dataset.MAX_ROWS = 7, 1
cli.main()
"""


def killed_at_random(folder, until, kills, *flags):
    """Each run is killed soon after it has added a shard. The processes that it had started are returned."""
    (folder / "plan.toml").write_text(PLAN)
    command = [sys.executable, "-c", BUSY_WRITER, "sweep", folder / "plan.toml", "--out", folder / "out", *flags]
    moments, orphans = random.Random(1), []
    for _ in range(kills):
        before = set(folder.glob("out/*.parquet"))
        with subprocess.Popen(command) as process:
            try:
                until(lambda: set(folder.glob("out/*.parquet")) > before or process.poll() is not None)  # noqa: B023
                orphans += psutil.Process(process.pid).children(recursive=True)
                time.sleep(moments.uniform(0, 0.04))
            finally:
                process.kill()
        assert process.returncode == -signal.SIGKILL
        assert {path.name for path in (folder / "out").iterdir() if path.suffix != ".parquet"} == {".lock"}
    return orphans


@pytest.mark.parametrize(
    ("kills", "flags"),
    [
        (2, ("--threads", "1")),
        pytest.param(10, ("--threads", "1"), marks=pytest.mark.ci),
        pytest.param(3, ("--scheduler", "local", "--threads", "2"), marks=pytest.mark.ci),
    ],
)
def test_sigkill_at_random_moments_and_resume(tmp_path, rows, until, kills, flags):
    orphans = killed_at_random(tmp_path, until, kills, *flags)
    kept = len(rows(tmp_path / "out"))
    assert 0 < gw.sweep(tmp_path / "plan.toml", tmp_path / "out", threads=1).computed == 1600 - kept < 1600
    assert rows(tmp_path / "out").equals(rows(gw.sweep(tmp_path / "plan.toml", tmp_path / "whole", threads=1).out))
    until(lambda: all(not each.is_running() or each.status() == "zombie" for each in orphans))


def test_dask_is_imported_only_when_asked_for(tmp_path):
    (tmp_path / "plan.toml").write_text(PLAN.replace("400", "20"))
    script = (
        "import sys; sys.modules.update(dask=None, distributed=None); from gpuwarm.cli import run\n"
        "assert run(['sweep', 'plan.toml', '--out', 'out', '--threads', '1']) == 0\n"
        "sys.exit(run(['study', 'mm1', '--scheduler', 'local']))"
    )
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 2
    assert done.stderr.endswith("pip install 'dask[distributed]'\n")
