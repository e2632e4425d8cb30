"""One study on a cluster."""

import os
import pickle
import sys
import time
from collections import deque
from collections.abc import Mapping
from contextlib import ExitStack, closing
from functools import partial, reduce
from typing import Any

import numpy as np

from gpuwarm.analysis.executor import Executor, Progress
from gpuwarm.analysis.results import Study
from gpuwarm.analysis.study import check_room, summarise
from gpuwarm.batch import cluster
from gpuwarm.batch.cluster.backlog import Backlog, Work
from gpuwarm.batch.cluster.task import wave
from gpuwarm.core.errors import InputError
from gpuwarm.engine.job import Verdicts
from gpuwarm.sources.usercode import visit


def study_on_cluster(
    executor: Executor, experiments: int, scheduler: Any, machine: Mapping[str, Any], progress: Progress | None
) -> Study:
    check_room(experiments)
    options = {key: value for key, value in executor.given.items() if key not in cluster.MACHINE}
    options |= {"seed": executor.seed, "method": executor.detector.name}
    verdicts = Verdicts(np.empty(experiments, np.uint8), np.empty(experiments, int), np.empty(experiments, int))
    used: set[tuple[str, str]] = set()
    first_seen: dict[str, int] = {}
    with cluster.workers(scheduler, machine) as workers:
        work = Work(executor.model or _Simulator(executor), options, deque([range(experiments)]), wave(executor))
        began = time.perf_counter()
        with closing(workers.run(Backlog([work], progress))) as outcomes:
            for done in outcomes:
                start = done.experiments.start
                verdicts.adopt(slice(start, done.experiments.stop), done.verdicts)
                first_seen |= {text: min(start, first_seen.get(text, start)) for text in done.verdicts.warnings}
                if start == 0:
                    chosen = done.verdicts.method, done.verdicts.replications
                used.add((done.backend, done.device))
        seconds = time.perf_counter() - began
    verdicts.method, verdicts.replications = chosen
    verdicts.warnings.sort(key=first_seen.__getitem__)
    names, devices = (", ".join(sorted(set(each))) for each in zip(*used, strict=True))
    return summarise(executor, verdicts, names, f"Dask tasks on {devices}", seconds)


class _Simulator:
    """Unpickles as the user's simulator. Its code travels with it, so that a worker needs no copy of the file."""

    def __init__(self, executor: Executor) -> None:
        import cloudpickle

        target = executor.source
        if executor.inputs.paths:
            name = os.fspath(target).rpartition(":")[2]
            target = reduce(getattr, name.split("."), visit(executor.inputs.paths[0]))
        home = sys.modules.get(getattr(target.func if isinstance(target, partial) else target, "__module__", ""))
        with ExitStack() as stack:
            if home and home.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(home)
                stack.callback(cloudpickle.unregister_pickle_by_value, home)
            try:
                self.pickled = cloudpickle.dumps(target)
            except Exception as error:  # Pickling runs the user's code, which may raise anything.
                raise InputError(
                    f"{executor.inputs.description} cannot be sent to workers ({error}); "
                    "make such things inside the function, or leave --scheduler out"
                ) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.pickled,)
