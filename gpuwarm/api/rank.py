"""`rank`: a leaderboard of methods on the test bed."""

import os
from collections.abc import Callable, Iterable
from contextlib import nullcontext
from tempfile import TemporaryDirectory
from typing import TYPE_CHECKING, Any, Unpack

from gpuwarm import detectors
from gpuwarm.analysis.executor import Progress
from gpuwarm.api.public import public
from gpuwarm.batch.performance.ranking import RankOptions, plan, ranking
from gpuwarm.batch.performance.results import Ranking
from gpuwarm.batch.sweeps import run
from gpuwarm.core.options import ClusterOptions, MachineOptions, OutputOptions, RunOptions
from gpuwarm.report.outputs import Outputs, refuse_inside

if TYPE_CHECKING:
    from gpuwarm.api.keywords import RankKeywords

Method = str | Callable[..., Any]


@public(
    *RankOptions.offered(),
    *RunOptions.offered("seed", "timeout", seed="From 0 to 2^64 - 1. Default: the folder's, or else fresh."),
    *(each for each in detectors.offered("rank") if each.name != "method"),
    *(each._replace(metavar="DIR") for each in OutputOptions.offered("out", out="Keep the sweep here, to resume it.")),
    *OutputOptions.offered("plot", "report"),
    *MachineOptions.offered(),
    *ClusterOptions.offered(),
)
def rank(
    methods: Method | Iterable[Method] = (), *, progress: Progress | None = None, **options: "Unpack[RankKeywords]"
) -> Ranking:
    """Run methods on the test bed's processes, and rank them by how often they are wrong.

    It is a sweep, with runs of 2,000 observations. Each method is given those options that it takes.

    Args:
        methods: Built-in methods, and your own. If none is built in, auto, mser5, welch, fixed and none join them.
        progress: Is called with the fraction done.

    Returns:
        A row for each number of replications and method, and the same for each family.

    Raises:
        InputError: A method, an option or the folder cannot be used. The rows that were finished are kept in `out`.

    Example:
        >>> import gpuwarm as gw
        >>> ranking = gw.rank(["none", "mser5"], replications=10, processes=8, seed=1)
        >>> [row["method"] for row in ranking.rows]
        ['mser5', 'none']
    """
    asked, out = RankOptions.among(options), options.get("out")
    several = isinstance(methods, Iterable) and not isinstance(methods, str | os.PathLike)
    grids, notes = plan(list(methods) if several else [methods], asked, options)  # type: ignore[arg-type]
    if out is not None:
        refuse_inside(run.checked_folder(out), asked.table, options.get("plot"), options.get("report"))
    outputs, machine = Outputs(Ranking, options, (), data="table"), MachineOptions.among(options).given()
    with TemporaryDirectory() if out is None else nullcontext(out) as folder:
        sweep = run.sweep(grids, run.checked_folder(folder), options.get("scheduler"), machine, progress)
        return outputs.write(ranking(sweep, asked, notes, out is not None))
