"""`gpuwarm compare`."""

from typing import Any

import typer

import gpuwarm
from gpuwarm.analysis.estimation.options import CompareOptions, EstimateOptions
from gpuwarm.cli import options as flags
from gpuwarm.cli.detect import Sources
from gpuwarm.cli.terminal import progress_bar, show


@flags.with_flags(
    *flags.group(CompareOptions),
    *flags.group(
        EstimateOptions,
        relative_error="Run until each difference's interval is within this share of it.",
        absolute_error="Run until each difference's interval is within this much. With both, either is enough.",
        confidence="The probability that all the differences' intervals hold. Default: 0.95.",
    ),
    *flags.shared("estimate", plot_kind="What --plot draws: differences, scenarios, fan or cut; separated by commas."),
    flags.CURVE,
)
def compare(sources: Sources, **options: Any) -> None:
    """
    gpuwarm compare clinic.py:run --vary nurses=3,4,5 --best min
    gpuwarm compare runs.csv --scenario policy --value wait --report report.html
    """
    as_json = options.pop("json", False)
    with progress_bar(estimate=False) as progress:
        result = gpuwarm.compare(sources, progress=progress, **options)
    show(result, as_json)
    if not result.differences or result.status == "no_steady_state":
        raise typer.Exit(3)
