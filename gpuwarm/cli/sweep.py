"""`gpuwarm sweep`."""

import textwrap
from typing import TYPE_CHECKING, Annotated, Any

import typer

import gpuwarm
from gpuwarm.cli import options as flags
from gpuwarm.cli.terminal import print_json, print_rows, print_warnings, progress_bar

if TYPE_CHECKING:
    from gpuwarm.batch.sweeps.summary import Sweep


@flags.with_flags(*flags.MACHINE, flags.SCHEDULER, flags.JSON, flags.REPORT)
def sweep(
    plan: Annotated[str, typer.Argument(metavar="PLAN.toml", help="The cells to run; see examples/plan.toml.")],
    out: Annotated[str, typer.Option(metavar="DIR", help="The Parquet data set to make, resume or extend.")],
    **options: Any,
) -> None:
    as_json = options.pop("json", False)
    with progress_bar() as progress:
        result = gpuwarm.sweep(plan, out, progress=progress, **options)
    if as_json:
        print_json(result.to_dict())
    else:
        _print_summary(result)
        print_warnings(result.warnings)


def _print_summary(result: "Sweep") -> None:
    from gpuwarm.batch.sweeps.summary import LEGEND, comparison, facts

    header, rows = comparison(result.cells)
    widths = [max(map(len, column)) for column in zip(header, *rows, strict=True)]
    for row in header, *rows:
        cells = zip(header, row, widths, strict=True)
        typer.echo("  ".join(f"{text:{'<' if name in ('model', 'method') else '>'}{n}}" for name, text, n in cells))
    typer.echo(f"\n{textwrap.fill(LEGEND, 110)}\n")
    print_rows(facts(result))
