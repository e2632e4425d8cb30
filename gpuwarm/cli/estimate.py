"""`gpuwarm estimate`."""

from typing import Any

import typer

import gpuwarm
from gpuwarm.analysis.estimation.options import CoverageOptions, EstimateOptions
from gpuwarm.analysis.estimation.results import CoverageStudy
from gpuwarm.cli import options as flags
from gpuwarm.cli.detect import Sources
from gpuwarm.cli.terminal import progress_bar, show


@flags.with_flags(*flags.group(EstimateOptions), *flags.group(CoverageOptions), *flags.shared("estimate"), flags.CURVE)
def estimate(sources: Sources, **options: Any) -> None:
    """
    gpuwarm estimate runs.csv --quantiles 0.5,0.9
    gpuwarm estimate clinic.py:run --warmup 480 --above 30
    gpuwarm estimate mm1 --set rho=0.8 --relative-error 0.01
    """
    as_json = options.pop("json", False)
    with progress_bar(estimate="experiments" in options) as progress:
        result = gpuwarm.estimate(sources, progress=progress, **options)
    show(result, as_json)
    if isinstance(result, CoverageStudy):
        answered = result.found > 0
    else:
        answered = bool(result.estimates) and result.status != "no_steady_state"
    if not answered:
        raise typer.Exit(3)
