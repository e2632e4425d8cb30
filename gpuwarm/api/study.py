"""`study`: the distribution of the truncation point over many experiments."""

from functools import partial
from typing import TYPE_CHECKING, Any, Unpack

from gpuwarm.analysis import study as analysis
from gpuwarm.analysis.estimation.options import ScoringOptions
from gpuwarm.analysis.executor import Progress
from gpuwarm.analysis.results import Study
from gpuwarm.api.public import public, shared
from gpuwarm.core.options import ClusterOptions
from gpuwarm.report.outputs import Outputs

if TYPE_CHECKING:
    from gpuwarm.api.keywords import StudyKeywords


_SHARED = shared(
    "study",
    out="Write a row for each experiment (.parquet, .csv), or the summary (.json).",
    plot_kind="The panels to draw, of histogram,cdf.",
)


@public(
    *analysis.StudyOptions.offered(),
    *analysis.QuantileOptions.offered(),
    *ScoringOptions.offered(),
    *(x for x in _SHARED if x.name != "curve"),
    *ClusterOptions.offered(),
)
def study(source: Any, *, progress: Progress | None = None, **options: "Unpack[StudyKeywords]") -> Study:
    """Detect the truncation point in many independent experiments.

    With `statistic`, each experiment goes on to estimate that as `estimate` does, to be scored against the truth.

    Args:
        source: A model or its name, or your own simulator. With several measures, each experiment gives the
            verdict of the one that warms up last.
        progress: Is called with the fraction done.

    Returns:
        Each experiment's truncation point, and their distribution.

    Raises:
        InputError: The source or an option cannot be used. The message gives the cause and the remedy.

    Example:
        >>> import gpuwarm as gw
        >>> gw.study("mm1", set={"rho": 0.8}, experiments=20, seed=1).found
        20
    """
    levels = analysis.QuantileOptions.among({"quantiles": options.pop("quantiles", None)}).quantiles
    count, scheduler = analysis.StudyOptions.among(options).experiments, options.get("scheduler")
    if scheduler is None:
        executor, run = analysis.prepare_study(source, options, count), analysis.study
    else:
        from gpuwarm.batch.cluster import for_checking
        from gpuwarm.batch.cluster.study import study_on_cluster

        executor = analysis.prepare_study(source, for_checking(scheduler, options))
        run = partial(study_on_cluster, scheduler=scheduler, machine=options)
    outputs = Outputs(Study, options, executor.inputs.paths)
    return outputs.write(analysis.with_quantiles(run(executor, count, progress), levels))
