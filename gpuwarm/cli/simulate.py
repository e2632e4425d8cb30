"""`gpuwarm simulate`."""

from typing import Annotated, Any

import typer

from gpuwarm.analysis import simulate as analysis
from gpuwarm.cli import options as flags
from gpuwarm.cli.terminal import print_json
from gpuwarm.core.options import RunOptions


@flags.with_flags(
    *flags.group(
        RunOptions,
        "set",
        "replications",
        "observations",
        "seed",
        "precision",
        replications="Default: 100.",
        observations="Default: 1000.",
        seed="From 0 to 2^64 - 1. Default: fresh and reported.",
    ),
    flags.Flag("value", "NAME", "The measures to keep, separated by commas. Default: all."),
    flags.JSON,
    *flags.MACHINE,
)
def simulate(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A model's name, or file.py:Class.")],
    out: Annotated[str, typer.Option(metavar="FILE", help="A .npy, .csv or .parquet file.", rich_help_panel="Output")],
    **options: Any,
) -> None:
    """
    gpuwarm simulate arma --replications 20 --observations 2000 --out runs.csv
    """
    run = analysis.simulate(model, options, out)
    if options.get("json"):
        print_json(
            {"out": out} | {key: getattr(run, key) for key in ("replications", "observations", "backend", "seed")}
        )
    else:
        size = f"{run.replications:,} replications of {run.observations:,} observations"
        typer.echo(f"Wrote {size} to {out} (back end {run.backend}, seed {run.seed})")
