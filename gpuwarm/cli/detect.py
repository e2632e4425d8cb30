"""`gpuwarm detect`."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

import gpuwarm
from gpuwarm.analysis.results import Detection
from gpuwarm.cli import options as flags
from gpuwarm.cli.terminal import method_row, progress_bar, run_row, show

Sources = Annotated[
    list[str], typer.Argument(metavar="SOURCE...", help="Data files or a folder, a model's name, or file.py:function.")
]
FLAGS = (
    *flags.FILES,
    flags.SET,
    *flags.LENGTHS,
    flags.SEED,
    *flags.method_flags("auto"),
    *flags.MACHINE,
    flags.PRECISION,
    flags.JSON,
    flags.Flag("out", "FILE", "Write the result to a .json file."),
    flags.PLOT,
    flags.PLOT_KIND,
    flags.REPORT,
    flags.Flag("curve", None, "Add the curve behind the decision to the JSON."),
)


@flags.with_flags(*FLAGS)
def detect(sources: Sources, **options: Any) -> None:
    as_json = options.pop("json", False)
    with progress_bar(estimate=False) as progress:
        result = gpuwarm.detect(sources, progress=progress, **options)
    show(result, as_json, summary)
    if result.status != "found":
        raise typer.Exit(3)


def verdict(result: Detection) -> str:
    if result.status == "no_steady_state":
        return f"no steady state within {result.observations:,} observations"
    if result.status == "too_short":
        return f"too short to tell, at {result.observations:,} observations"
    if not result.truncation_point:
        return "0: delete nothing"
    time = "" if result.truncation_time is None else f", and keep from time {result.truncation_time:,.10g}"
    first = "observation" if result.truncation_point == 1 else f"{result.truncation_point:,} observations"
    return f"{result.truncation_point:,}: delete the first {first} of each replication{time}"


def summary(result: Detection) -> Iterator[tuple[str, str]]:
    if result._request.inputs.measures[0].source.is_recorded:
        yield "Read", result.source
    else:
        yield (
            "Model",
            f"{result.source}: {result.replications:,} replication{'s' * (result.replications > 1)} "
            f"of {result.observations:,} observations",
        )
    yield method_row(result)
    for measure in result.measures:
        yield f"  {measure.measure}", verdict(measure)
    yield "Truncation point", verdict(result) + (f" (decided by {result.measure})" if result.measures else "")
    if "summary" in result.details:
        yield "Basis", result.details["summary"]
    yield run_row(result)
