"""The commands that call the public function of the same name, whose options are their flags.

A command's docstring holds the examples that `--help` shows.
"""

from collections.abc import Callable
from typing import Annotated, Any

import typer

import gpuwarm
from gpuwarm.cli.terminal import print_json, progress_bar, show
from gpuwarm.core.wording import printable

Sources = Annotated[
    list[str], typer.Argument(metavar="SOURCE...", help="Data files or a folder, a model's name, or file.py:name.")
]


def _shown(function: Callable[..., Any], *arguments: Any, json: bool = False, **options: Any) -> Any:
    """Call a function under a progress bar, and print its result. Only many experiments end at a foreseeable time."""
    with progress_bar(estimate=function.__name__ in ("study", "sweep", "rank") or "experiments" in options) as progress:
        result = function(*arguments, progress=progress, **options)
    show(result, json)
    return result


def study(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A model's name, or file.py:name.")], **options: Any
) -> None:
    """
    gpuwarm study mm1 --set rho=0.95 --experiments 10000
    gpuwarm study model.py:Clinic --method auto --out rows.parquet
    """
    _shown(gpuwarm.study, source, **options)


def detect(sources: Sources, **options: Any) -> None:
    """
    gpuwarm detect runs.csv --value wait --report report.html
    gpuwarm detect clinic.py:run --replications 10 --period 1440
    gpuwarm detect mm1 --set rho=0.9 --tolerance 0.05
    """
    if _shown(gpuwarm.detect, sources, **options).status != "found":
        raise typer.Exit(3)


def estimate(sources: Sources, **options: Any) -> None:
    """
    gpuwarm estimate runs.csv --quantiles 0.5,0.9
    gpuwarm estimate clinic.py:run --warmup 480 --above 30
    gpuwarm estimate mm1 --set rho=0.8 --relative-error 0.01
    """
    result = _shown(gpuwarm.estimate, sources, **options)
    if not (result.found if "experiments" in options else result.estimates and result.status != "no_steady_state"):
        raise typer.Exit(3)


def compare(sources: Sources, **options: Any) -> None:
    """
    gpuwarm compare clinic.py:run --vary nurses=3,4,5 --best min
    gpuwarm compare runs.csv --scenario policy --value wait --report report.html
    """
    result = _shown(gpuwarm.compare, sources, **options)
    if not result.differences or result.status == "no_steady_state":
        raise typer.Exit(3)


def simulate(
    model: Annotated[str, typer.Argument(metavar="MODEL", help="A model's name, or file.py:Class.")],
    out: Annotated[
        str, typer.Option(metavar="FILE", help="A .npy, .npz, .csv or .parquet file.", rich_help_panel="Output")
    ],
    **options: Any,
) -> None:
    """
    gpuwarm simulate arma --replications 20 --observations 2000 --out runs.csv
    """
    from gpuwarm.analysis import simulate as analysis

    run = analysis.simulate(model, options | {"out": out})
    if options.get("json"):
        print_json({"out": out} | {key: value for key, value in vars(run).items() if key != "values"})
    else:
        size = f"{run.replications:,} replications of {run.observations:,} observations"
        typer.echo(f"Wrote {size} to {printable(out)} (back end {run.backend}, seed {run.seed})")


def exact(model: Annotated[str, typer.Argument(metavar="MODEL", help="A model's name.")], **options: Any) -> None:
    """
    gpuwarm exact mm1 --set rho=0.9 --tolerance 0.01 --at 1,10,100
    """
    as_json = options.pop("json", False)
    show(gpuwarm.exact(model, **options), as_json)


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
    _shown(gpuwarm.sweep, plan, out, **options)


def summary(
    folder: Annotated[str, typer.Argument(metavar="DIR", help="A sweep's data set.")],
    baseline: Annotated[
        str | None,
        typer.Option(metavar="METHOD", help="Compare mean squared errors with this one, such as fixed,share=0.1."),
    ] = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="COLUMNS", help="Pool the cells that agree in these. Repeatable.")
    ] = None,
    **options: Any,
) -> None:
    """
    gpuwarm summary results --baseline mser5 --out table.tex
    gpuwarm summary results --by method,rho --plot coverage.pdf --x rho --y coverage
    """
    as_json = options.pop("json", False)
    show(gpuwarm.summary(folder, baseline, by, **options), as_json)


def rank(
    methods: Annotated[
        list[str] | None, typer.Argument(metavar="METHOD...", help="Built-in methods, and your own as file.py:name.")
    ] = None,
    **options: Any,
) -> None:
    """
    gpuwarm rank rules.py:my_rule --out ranking --report ranking.html
    gpuwarm rank mser5 auto --replications 1,3,10,30 --processes 1000 --table ranking.tex
    """
    _shown(gpuwarm.rank, methods or (), **options)
