"""`sweep`: a grid of studies, stored as it runs."""

from collections.abc import Callable, Mapping
from typing import Any

from gpuwarm.api.keywords import Path
from gpuwarm.api.public import public
from gpuwarm.batch.sweeps import run
from gpuwarm.batch.sweeps.summary import Sweep
from gpuwarm.report.views.sweep import checked_report, page


@public
def sweep(
    plan: Path | Mapping[str, Any],
    out: Path,
    *,
    scheduler: Any = None,
    report: Path | None = None,
    backend: str = "auto",
    threads: int | None = None,
    max_memory: int | str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Sweep:
    """Run every cell of a plan, and keep a row for each experiment in a Parquet data set.

    Only what the data set does not hold yet is run, so the same call resumes an interrupted sweep, and a larger plan
    extends it.

    Args:
        plan: A TOML file's path, or the same as a dict.
        out: The data set's folder.
        scheduler: A Dask scheduler's address, a `Client`, or "local" to start a cluster on this machine.
        report: A .html file for the comparison of the cells.
        backend: "auto", "cuda", "native" or "numpy".
        threads: CPU threads. By default, all cores.
        max_memory: The memory to work in, such as "500MB".
        progress: Is called with the fraction of this call's time that is over.

    Returns:
        The summary of each cell.

    Raises:
        InputError: The plan or the folder cannot be used. The rows that were finished are kept.

    Example:
        >>> import gpuwarm as gw
        >>> plan = {"seed": 1, "experiments": 10, "grid": {"model": "mm1", "set": {"rho": [0.5, 0.8]}}}
        >>> [cell.found for cell in gw.sweep(plan, "results").cells]
        [10, 10]
    """
    folder = run.checked_folder(out)
    path = None if report is None else checked_report(report, folder)
    result = run.sweep(
        plan, folder, scheduler, {"backend": backend, "threads": threads, "max_memory": max_memory}, progress
    )
    if path:
        page(result).write(path)
    return result
