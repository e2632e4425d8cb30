"""`study`: the distribution of the truncation point over many experiments."""

from collections.abc import Callable
from typing import Any, Unpack

from gpuwarm.analysis import study as analysis
from gpuwarm.analysis.results import Study
from gpuwarm.api.keywords import Keywords
from gpuwarm.api.public import public
from gpuwarm.batch import cluster
from gpuwarm.report.outputs import Outputs


@public
def study(
    source: Any,
    *,
    experiments: int = 1000,
    scheduler: Any = None,
    progress: Callable[[float], None] | None = None,
    **options: Unpack[Keywords],
) -> Study:
    """Detect the truncation point in many independent experiments.

    Args:
        source: A model or its name, or your own simulator. With several measures, each experiment gives the
            verdict of the one that warms up last.
        experiments: How many detections to make.
        scheduler: A Dask scheduler's address, a `Client`, or "local" to start a cluster on this machine.
        progress: Is called with the fraction done.
        method: "eickhoff" unless `tolerance` is given.
        out: A file for the rows of all experiments (.parquet, .csv), or for the summary (.json).
        **options: Those below, which are also flags of the command. None counts as not given.

    Returns:
        Each experiment's truncation point, and their distribution.

    Raises:
        InputError: The source or an option cannot be used. The message gives the cause and the remedy.

    Example:
        >>> import gpuwarm as gw
        >>> gw.study("mm1", set={"rho": 0.8}, experiments=20, seed=1).found
        20
    """
    count = analysis.StudyOptions(experiments).experiments
    executor = analysis.prepare_study(
        source, cluster.for_checking(scheduler, options), count if scheduler is None else 1
    )
    outputs = Outputs(Study, options, executor.inputs.paths)
    if scheduler is None:
        return outputs.write(analysis.study(executor, count, progress))
    from gpuwarm.batch.cluster.study import study_on_cluster

    return outputs.write(study_on_cluster(executor, count, scheduler, options, progress))
