"""`gpuwarm detect`."""

from typing import Annotated, Any

import typer

import gpuwarm
from gpuwarm.cli import options as flags
from gpuwarm.cli.terminal import progress_bar, show

Sources = Annotated[
    list[str], typer.Argument(metavar="SOURCE...", help="Data files or a folder, a model's name, or file.py:name.")
]


@flags.with_flags(*flags.shared("detect"), flags.CURVE)
def detect(sources: Sources, **options: Any) -> None:
    """
    gpuwarm detect runs.csv --value wait --report report.html
    gpuwarm detect clinic.py:run --replications 10 --period 1440
    gpuwarm detect mm1 --set rho=0.9 --tolerance 0.05
    """
    as_json = options.pop("json", False)
    with progress_bar(estimate=False) as progress:
        result = gpuwarm.detect(sources, progress=progress, **options)
    show(result, as_json)
    if result.status != "found":
        raise typer.Exit(3)
