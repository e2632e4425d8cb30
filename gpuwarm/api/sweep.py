"""`sweep`: a grid of studies, stored as it runs."""

import os
import time
from collections import Counter
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from gpuwarm.analysis.executor import Progress
from gpuwarm.batch import cluster
from gpuwarm.batch.cluster.backlog import Backlog, Work
from gpuwarm.batch.sweeps.dataset import DataSet, open_data_set
from gpuwarm.batch.sweeps.plan import read_plan
from gpuwarm.batch.sweeps.summary import Sweep
from gpuwarm.core.errors import InputError
from gpuwarm.core.files import checked_output
from gpuwarm.report.outputs import OutputPath


def sweep(
    plan: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    scheduler: Any = None,
    report: OutputPath = None,
    backend: str = "auto",
    threads: int | None = None,
    max_memory: int | str | None = None,
    progress: Progress | None = None,
) -> Sweep:
    """Run every cell of a plan, and keep a row for each experiment in the Parquet data set `out`.

    `plan` is a TOML file's path, or the same as a dict. Only what `out` does not hold yet is run, so the same
    call resumes an interrupted sweep and a larger plan extends it. `scheduler` is a Dask scheduler's address,
    a `Client` or "local". `progress` is called with the fraction of this call's time that is over.
    """
    if not isinstance(out, str | os.PathLike) or not os.fspath(out) or "\0" in os.fspath(out):
        raise InputError(f"--out must be a folder's path, got {out!r}; write it like --out results")
    folder = Path(os.path.expanduser(out))
    page = None if report is None else _checked_report(report, folder)
    machine = {"backend": backend, "threads": threads, "max_memory": max_memory}
    checked = read_plan(plan, cluster.for_checking(scheduler, machine))
    with open_data_set(folder, checked) as data:
        result = _complete(data, scheduler, machine, progress)
    if page:
        from gpuwarm.report.sweep import write_report

        write_report(page, result)
    return result


def _checked_report(report: Any, folder: Path) -> Path:
    if isinstance(report, str | os.PathLike):
        target = Path(os.path.abspath(os.path.expanduser(report)))
        if Path(os.path.realpath(folder)) in (target.parent.resolve() / target.name).parents:
            raise InputError(f"a report inside {folder} would stop pandas and Polars from reading it; put it elsewhere")
    return checked_output("--report", report, (".html", ".htm"))


def _complete(data: DataSet, scheduler: Any, machine: Mapping[str, Any], progress: Progress | None) -> Sweep:
    keys, studies = list(data.plan.cells), []
    for key, cell in data.plan.cells.items():
        options = {**cell.setting, "seed": data.seed}
        studies.append(Work(options.pop("model"), options, data.cells[key].missing(), cell.wave))
    backlog, used, seconds = Backlog(studies, progress), set(), 0.0
    if backlog.total:
        with cluster.workers(scheduler, machine) as workers, closing(workers.run(backlog)) as outcomes:
            began = time.perf_counter()
            for done in outcomes:
                data.add(keys[done.study], done.experiments.start, done.verdicts)
                used.add(done.backend)
            data.flush()
            seconds = time.perf_counter() - began

    cells = tuple(data.cells[key].tally.cell(data.cells[key].name, data.plan.cells[key].setting) for key in keys)
    experiments = sum(cell.experiments for cell in cells)
    warnings = [*data.plan.warnings, *data.warnings]
    if data.rows > experiments:
        warnings.append(f"{data.path} also holds {data.rows - experiments:,} rows that this plan does not ask for")
    for warning, count in Counter(warning for cell in cells for warning in cell.warnings).items():
        warnings.append(f"in {count:,} cell{'s' * (count > 1)}: {warning}")
    return Sweep(
        out=str(data.path),
        seed=data.seed,
        experiments=experiments,
        computed=backlog.total,
        cells=cells,
        backend=", ".join(sorted(used)) or None,
        warnings=tuple(warnings),
        seconds=seconds,
    )
