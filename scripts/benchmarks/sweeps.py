"""Sweeps: peak memory, the speed of a cluster, and what each task costs its scheduler."""

import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from unittest.mock import patch

import meter
import numpy as np

import gpuwarm as gw
from gpuwarm.batch.cluster import backlog
from gpuwarm.batch.sweeps.dataset import open_data_set
from gpuwarm.batch.sweeps.plan import read_plan
from gpuwarm.engine.job import Verdicts

QUEUE = gw.model("mm1", rho=0.8)
ON_CPU: dict[str, Any] = {"backend": "native"}


def run(quick: bool) -> list[tuple[str, str]]:
    few, many = (10**4, 10**5) if quick else (10**5, 10**6)
    small, large = peak_memory(few), peak_memory(many)
    return [
        (f"Sweep of M/M/1 at rho 0.8: peak memory for {few:,} experiments", f"{small / 1e6:.0f} MB"),
        (f"The same for {many:,}", f"{large / 1e6:.0f} MB ({large / small - 1:+.0%})"),
        *on_a_cluster(50_000 if quick else 150_000, 500 if quick else 3000),
    ]


def peak_memory(experiments: int) -> int:
    """The most bytes that the whole command held."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "plan.toml")
        path.write_text(f'seed = 1\nexperiments = {experiments}\n[[grid]]\nmodel = "mm1"\nset.rho = 0.8\n')
        return meter.gpuwarm("sweep", path, "--out", f"{folder}/out", "--threads", 2, "--backend", "native").peak


def on_a_cluster(experiments: int, tasks: int) -> list[tuple[str, str]]:
    from distributed import Client

    from gpuwarm.batch.cluster.remote import local_cluster

    alone = experiments / gw.study(QUEUE, experiments=experiments, seed=1, threads=2, **ON_CPU).seconds
    swept = experiments / sweep_seconds(experiments, threads=2)
    with local_cluster(2) as cluster, Client(cluster, set_as_default=False) as client:
        sweep_seconds(100, scheduler=client)  # The workers import gpuwarm.
        shared = experiments / sweep_seconds(experiments, scheduler=client)
        # The scheduler and the client both live in this process, so its CPU time is theirs together.
        with patch.object(backlog, "MAX_IN_A_TASK", 1):
            began = time.process_time()
            sweep_seconds(tasks, scheduler=client)
            task = (time.process_time() - began) / tasks
    row = row_seconds()
    return [
        ("Study of M/M/1 at rho 0.8 in process, two threads", f"{alone:,.0f} experiments/s"),
        ("As a sweep in process, two threads", f"{swept:,.0f} experiments/s ({swept / alone:.0%})"),
        ("As a sweep on two single-threaded Dask workers", f"{shared:,.0f} experiments/s ({shared / alone:.0%})"),
        ("CPU time of the scheduler and the client together, for a task", f"{1e3 * task:.1f} ms"),
        ("CPU time of the client, for a stored row", f"{1e6 * row:.2f} us"),
        ("Projected: worker threads that one scheduler feeds with tasks of 1 s", f"{1 / task:,.0f}"),
        (
            "Projected: worker threads whose rows one client stores, on this model",
            f"{(1 - backlog.TASKS_A_SECOND * task) / (row * shared / 2):,.0f}",
        ),
    ]


def plan(experiments: int) -> dict[str, Any]:
    return {"seed": 1, "experiments": experiments, "grid": [{"model": QUEUE}]}


def sweep_seconds(experiments: int, **options: Any) -> float:
    with TemporaryDirectory() as folder:
        return gw.sweep(plan(experiments), folder, **ON_CPU, **options).seconds


def row_seconds(block: int = 10_000, blocks: int = 100) -> float:
    """Real outcomes, counted and stored over and over as a client would those of many workers."""
    study = gw.study(QUEUE, experiments=block, seed=1, **ON_CPU)
    verdicts = Verdicts(np.zeros(block, np.uint8), study.truncation_points.data, study.observations)
    checked = read_plan(plan(block * blocks), ON_CPU)
    with TemporaryDirectory() as folder:
        began = time.process_time()
        with open_data_set(Path(folder), checked) as data:
            for start in range(0, block * blocks, block):
                data.add(next(iter(checked.cells)), start, verdicts)
        return (time.process_time() - began) / (block * blocks)
