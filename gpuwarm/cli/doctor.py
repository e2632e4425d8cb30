"""`gpuwarm doctor`."""

from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import typer

import gpuwarm
from gpuwarm import backends
from gpuwarm.analysis.doctor import Health, examine, names
from gpuwarm.cli.terminal import print_json, print_rows, progress_bar


def doctor(**options: Any) -> None:
    findings, todo = [], names()
    with progress_bar(estimate=False) as progress:
        for name in todo:
            findings.append(examine(name))
            if progress:
                progress(len(findings) / len(todo))
    chosen = backends.select()
    if options.get("json"):
        print_json({"version": gpuwarm.__version__, "auto": chosen.name, "backends": [asdict(x) for x in findings]})
    else:
        rows = [row for health in findings for row in _rows(health)]
        when = " for large jobs and GPU arrays, and the CPU otherwise" if chosen.name == "cuda" else ""
        print_rows(
            [("gpuwarm", gpuwarm.__version__), *rows, ("auto", f"chooses {chosen.name} ({chosen.device}){when}")]
        )
    if any(health.device and not health.usable for health in findings):
        raise typer.Exit(1)


def _rows(health: Health) -> Iterator[tuple[str, str]]:
    if health.observations_per_second is None:
        state = f"FAILED ({health.device})" if health.device else "not usable"
        yield health.backend, f"{state}: {health.problem}"
        return
    check = "the reference" if health.backend == "numpy" else "equals NumPy exactly"
    yield health.backend, f"usable ({health.device}); {check}"
    yield "", f"{health.observations_per_second / 1e6:,.0f} million observations a second in a study of mm1"
