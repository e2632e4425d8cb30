"""`sweep`: a grid of studies, stored as it runs."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, Unpack

from gpuwarm.analysis.executor import Progress
from gpuwarm.api.public import public
from gpuwarm.batch.sweeps import run
from gpuwarm.batch.sweeps.plan import KEYS
from gpuwarm.batch.sweeps.summary import Sweep
from gpuwarm.core.options import ClusterOptions, FilePath, MachineOptions, OutputOptions
from gpuwarm.report.outputs import Outputs, refuse_inside

if TYPE_CHECKING:
    from gpuwarm.api.keywords import SweepKeywords


@public(*OutputOptions.offered("report"), *MachineOptions.offered(), *ClusterOptions.offered(), plan_keys=KEYS)
def sweep(
    plan: FilePath | Mapping[str, Any],
    out: FilePath,
    *,
    progress: Progress | None = None,
    **options: "Unpack[SweepKeywords]",
) -> Sweep:
    """Run every cell of a plan, and keep a row for each experiment in a Parquet data set.

    Only what the data set does not hold yet is run, so the same call resumes an interrupted sweep, and a larger plan
    extends it.

    Args:
        plan: A TOML file's path, or the same as a dict.
        out: The data set's folder.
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
    refuse_inside(folder, options.get("report"))
    outputs, machine = Outputs(Sweep, options, ()), MachineOptions.among(options).given()
    return outputs.write(run.sweep(plan, folder, options.get("scheduler"), machine, progress))
