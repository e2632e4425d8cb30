"""`gpuwarm simulate`."""

from typing import Annotated, Any

import typer

import gpuwarm
from gpuwarm import backends
from gpuwarm.analysis.executor import checked_seed
from gpuwarm.cli import options as flags
from gpuwarm.cli.terminal import print_json


@flags.with_flags(
    flags.SET,
    flags.Flag("replications", "P", "Default: 100."),
    flags.Flag("observations", "N", "Default: 1000."),
    flags.SEED,
    *flags.MACHINE,
    flags.PRECISION,
    flags.JSON,
)
def simulate(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A model's name.")],
    out: Annotated[str, typer.Option(metavar="FILE", help="A .npy, .csv or .parquet file.")],
    **options: Any,
) -> None:
    as_json, seed = options.pop("json", False), checked_seed(options.pop("seed", None))
    backend = backends.select(options.get("backend", "auto"), options.get("threads")).name
    p, n = gpuwarm.simulate(model, seed=seed, out=out, **options).shape
    if as_json:
        print_json({"out": out, "replications": p, "observations": n, "backend": backend, "seed": seed})
    else:
        typer.echo(f"Wrote {p:,} replications of {n:,} observations to {out} (back end {backend}, seed {seed})")
