"""Runs the experiments of a plan that its data set lacks."""

import os
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from functools import partial
from pathlib import Path
from typing import Any

from gpuwarm.analysis.executor import Progress
from gpuwarm.batch import cluster
from gpuwarm.batch.cluster.backlog import Backlog, Work
from gpuwarm.batch.sweeps.dataset import DataSet, open_data_set, stored_code
from gpuwarm.batch.sweeps.plan import read_plan
from gpuwarm.batch.sweeps.summary import Sweep
from gpuwarm.core import checks
from gpuwarm.core.messages import Message, Option, as_warnings, forget_source


def checked_folder(out: Any) -> Path:
    if not isinstance(out, str | os.PathLike) or not os.fspath(out) or "\0" in os.fspath(out):
        raise checks.bad_value(Option("out"), "a folder's path", repr(out), "name one, such as results")
    return Path(os.path.expanduser(out))


def sweep(plan: Any, folder: Path, scheduler: Any, machine: Mapping[str, Any], progress: Progress | None) -> Sweep:
    checked = read_plan(
        plan, cluster.for_checking(scheduler, machine), scheduler is not None, partial(stored_code, folder)
    )
    with closing(checked), open_data_set(folder, checked) as data:
        return _complete(data, scheduler, machine, progress)


def _complete(data: DataSet, scheduler: Any, machine: Mapping[str, Any], progress: Progress | None) -> Sweep:
    keys = list(data.plan.cells)
    studies = [
        Work(cell.source, cell.keywords | {"seed": data.seed}, data.cells[key].missing(), cell.wave, cell.size)
        for key, cell in data.plan.cells.items()
    ]
    backlog, used, seconds = Backlog(studies, progress), set(), 0.0
    forget_source()  # What one cell's source refuses, another's may take.
    if backlog.total:
        with cluster.run(backlog, scheduler, machine) as outcomes:
            began = time.perf_counter()
            for done in outcomes:
                data.add(keys[done.study], done.experiments.start, done.verdicts)
                used.add(done.backend)
            data.flush()
            seconds = time.perf_counter() - began

    forget_source()
    settings = {key: cell.setting for key, cell in data.plan.cells.items()}
    shown = ((cell, settings.get(key, cell.setting)) for key, cell in data.cells.items() if cell.totals.wanted)
    cells = tuple(cell.totals.cell(cell.name, setting) for cell, setting in shown)
    experiments = sum(cell.experiments for cell in cells)
    warnings = [*data.plan.warnings, *data.warnings]
    for method, count in data.outdated.items():
        warnings.append(Message("rows_from_other_method_version", path=data.path, count=count, method=method))
    if (others := data.rows - experiments - data.outdated.total()) > 0:
        warnings.append(Message("rows_outside_plan", path=data.path, count=others))
    for warning, count in Counter(warning for cell in cells for warning in cell._messages).items():
        warnings.append(Message("in_cells", count=count, message=warning))
    return Sweep(
        out=str(data.path),
        seed=data.seed,
        experiments=experiments,
        computed=backlog.total,
        cells=cells,
        backend=", ".join(sorted(used)) or None,
        **as_warnings(warnings),
        seconds=seconds,
    )
