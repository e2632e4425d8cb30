"""One study on a cluster."""

import time
from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from gpuwarm.analysis.executor import Executor, Progress
from gpuwarm.analysis.results import Study
from gpuwarm.analysis.study import check_memory, summarise
from gpuwarm.batch import cluster
from gpuwarm.batch.cluster.backlog import Backlog, Work
from gpuwarm.batch.cluster.portable import task_arguments
from gpuwarm.batch.cluster.task import size, wave
from gpuwarm.core.messages import Message
from gpuwarm.engine.job import Verdicts


def study_on_cluster(
    executor: Executor,
    experiments: int,
    progress: Progress | None = None,
    *,
    scheduler: Any,
    machine: Mapping[str, Any],
) -> Study:
    check_memory(experiments)
    verdicts = Verdicts(np.empty(experiments, np.uint8), np.empty(experiments, int), np.empty(experiments, int))
    used: set[tuple[str, str]] = set()
    first_seen: dict[Message, int] = {}
    missing = deque([range(experiments)])
    work = Work(*task_arguments(executor, remote=True), missing, wave(executor), size(executor, experiments))
    with cluster.run(Backlog([work], progress), scheduler, machine) as outcomes:
        began = time.perf_counter()
        for done in outcomes:
            start = done.experiments.start
            verdicts.adopt(slice(start, done.experiments.stop), done.verdicts)
            first_seen |= {each: min(start, first_seen.get(each, start)) for each in done.verdicts.warnings}
            if start == 0:
                chosen = done.verdicts.method, done.verdicts.replications
            used.add((done.backend, done.device))
        seconds = time.perf_counter() - began
    verdicts.method, verdicts.replications = chosen
    verdicts.warnings.sort(key=first_seen.__getitem__)
    names, devices = (", ".join(sorted(set(each))) for each in zip(*used, strict=True))
    return summarise(executor, verdicts, names, f"Dask tasks on {devices}", seconds)
