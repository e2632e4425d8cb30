"""`gpuwarm study`."""

from typing import Annotated, Any

import typer

import gpuwarm
from gpuwarm.analysis.study import StudyOptions
from gpuwarm.cli import options as flags
from gpuwarm.cli.terminal import progress_bar, show
from gpuwarm.core.options import RunOptions


@flags.with_flags(
    *flags.group(StudyOptions),
    *flags.group(RunOptions),
    *flags.shared(
        "study",
        out="Write a row for each experiment (.parquet, .csv), or the summary (.json).",
        plot_kind="The panels to draw, of histogram,cdf.",
    ),
    flags.SCHEDULER,
)
def study(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A model's name, or file.py:name.")], **options: Any
) -> None:
    """
    gpuwarm study mm1 --set rho=0.95 --experiments 10000
    gpuwarm study model.py:Clinic --method auto --out rows.parquet
    """
    as_json = options.pop("json", False)
    with progress_bar() as progress:
        result = gpuwarm.study(source, progress=progress, **options)
    show(result, as_json)
