"""`summary`: the performance table of a sweep or a study."""

import os
from collections.abc import Callable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from gpuwarm.analysis.results import Study
from gpuwarm.api.public import public
from gpuwarm.batch.performance.results import Performance
from gpuwarm.batch.performance.table import DrawingOptions, performance
from gpuwarm.batch.sweeps.summary import Sweep
from gpuwarm.core import checks
from gpuwarm.core.options import FilePath, OutputOptions
from gpuwarm.report.outputs import Outputs, refuse_inside
from gpuwarm.report.tables import axes

if TYPE_CHECKING:
    from gpuwarm.api.keywords import SummaryKeywords

_OUTPUTS = OutputOptions.offered("out", "plot", "report", out="Write the table: .csv, .md, .tex or .json.")


@public(*_OUTPUTS, *DrawingOptions.offered())
def summary(
    source: FilePath | Sweep | Study,
    baseline: str | Callable[..., Any] | None = None,
    by: str | Iterable[str] | None = None,
    **options: "Unpack[SummaryKeywords]",
) -> Performance:
    """Tabulate what each method did to the cut and the estimate, with a Monte Carlo standard error on every figure.

    Args:
        source: A sweep's folder, which is only read, or a `Sweep` or a `Study`.
        baseline: The method to compare mean squared errors with, experiment by experiment. If it ran with several
            options, add the one that you mean: `"fixed,share=0.1"`.
        by: The columns to group by. Cells that agree in them are pooled in one row.

    Returns:
        A row for each cell, or for each group.

    Raises:
        InputError: The folder cannot be read, or the baseline or a column is not in it.

    Example:
        >>> import gpuwarm as gw
        >>> study = gw.study("mm1", set={"rho": 0.5}, experiments=20, seed=1)
        >>> gw.summary(study).rows[0]["answered"]
        1.0
    """
    if isinstance(source, str | os.PathLike) and os.fspath(source) and "\0" not in os.fspath(source):
        source = Path(os.path.expanduser(source))
    if not isinstance(source, Path | Sweep | Study):
        raise checks.bad_value("source", "a sweep's folder, a Sweep or a Study", type(source).__name__, "run a sweep")
    if not isinstance(source, Study):
        refuse_inside(
            Path(source.out) if isinstance(source, Sweep) else source, *(options.get(each.name) for each in _OUTPUTS)
        )
    outputs, drawing = Outputs(Performance, options, ()), DrawingOptions.among(options)
    parts = [by] if isinstance(by, str) or not isinstance(by, Iterable | None) else [] if by is None else by
    columns = [name.strip() for part in parts for name in str(part).split(",")]
    method = None if baseline is None else str(getattr(baseline, "__name__", baseline))
    result = replace(performance(source, method, columns), _x=drawing.x, _y=drawing.y)
    axes(result)  # A wrong name is refused before any file is written.
    return outputs.write(result)
