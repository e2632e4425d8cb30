"""`gpuwarm sweep`."""

from typing import Annotated, Any

import typer

import gpuwarm
from gpuwarm.cli import options as flags
from gpuwarm.cli.terminal import progress_bar, show
from gpuwarm.core.options import OutputOptions


@flags.with_flags(flags.JSON, *flags.group(OutputOptions, "report"), *flags.MACHINE, flags.SCHEDULER)
def sweep(
    plan: Annotated[str, typer.Argument(metavar="PLAN.toml", help="The cells to run; see examples/plan.toml.")],
    out: Annotated[
        str,
        typer.Option(metavar="DIR", help="The Parquet data set to make, resume or extend.", rich_help_panel="Output"),
    ],
    **options: Any,
) -> None:
    """
    gpuwarm sweep examples/plan.toml --out results --report results.html
    """
    as_json = options.pop("json", False)
    with progress_bar() as progress:
        result = gpuwarm.sweep(plan, out, progress=progress, **options)
    show(result, as_json)
