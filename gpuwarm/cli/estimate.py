"""`gpuwarm estimate`."""

import math
from collections.abc import Iterator
from typing import Any

import typer

import gpuwarm
from gpuwarm.analysis.estimation.results import CoverageStudy, Estimate, Estimation
from gpuwarm.cli import detect
from gpuwarm.cli import options as flags
from gpuwarm.cli.terminal import method_row, progress_bar, run_row, show

_ESTIMATORS = {"replications": "independent replications", "spectral": "the spectral method"}


@flags.with_flags(
    flags.Flag("quantiles", "Q,Q", "Quantiles to estimate as well as the mean, such as 0.5,0.9."),
    flags.Flag("relative_error", "R", "Run until each interval is within this share of its estimate. Default: 0.05."),
    flags.Flag("absolute_error", "A", "Run until each interval is within this much. With both, either is enough."),
    flags.Flag("confidence", "C", "The level of each interval. Default: 0.95."),
    flags.Flag("estimator", "NAME", "replications, or spectral for one long run. Default: spectral only for one."),
    flags.Flag("experiments", "N", "Repeat on a built-in model, and count the intervals that cover the truth."),
    *detect.FLAGS,
)
def estimate(sources: detect.Sources, **options: Any) -> None:
    as_json, studying = options.pop("json", False), "experiments" in options
    with progress_bar(estimate=studying) as progress:
        result = gpuwarm.estimate(sources, progress=progress, **options)
    show(result, as_json, study_summary if studying else summary)
    if not (result.found if isinstance(result, CoverageStudy) else result.estimates):
        raise typer.Exit(3)


def summary(result: Estimation) -> Iterator[tuple[str, str]]:
    *detection, run = detect.summary(result)
    yield from detection
    for each in result.measures or (result,):
        if isinstance(each, Estimation) and each.estimates:
            yield from _estimate_rows(each, f"{each.measure}: " if result.measures else "")
    yield run


def _estimate_rows(result: Estimation, prefix: str) -> Iterator[tuple[str, str]]:
    first = (result.deleted or 0) + 1
    margin = "" if result.deleted == result.truncation_point else " (with a margin)"
    yield (
        "Estimates",
        f"{prefix}observations {first:,}{margin} to {result.observations:,}, by {_ESTIMATORS[result.estimator]}",
    )
    for item in result.estimates:
        value, low, high = (_figure(number, item) for number in (item.value, item.low, item.high))
        yield f"  {item.measure}", f"{value}  ({100 * result.confidence:g}% interval {low} to {high})"
    if result.error_met is not None:
        yield "  error", f"{_asked(result)}: {'met' if result.error_met else 'not met'}"


def _figure(number: float | None, item: Estimate) -> str:
    """With the digits that show the error to about three."""
    if number is None:
        return "unknown"
    size = max(abs(number), abs(item.value))
    digits = 3 + math.floor(math.log10(size)) - math.floor(math.log10(item.error)) if 0 < item.error < size else 3
    return f"{number:,.{min(digits, 17) if 0 < item.error < math.inf else 7}g}"


def _asked(result: Estimation | CoverageStudy) -> str:
    relative = [f"{100 * result.relative_error:g}%"] if result.relative_error else []
    return "within " + " or ".join(relative + ([f"{result.absolute_error:g}"] if result.absolute_error else []))


def study_summary(result: CoverageStudy) -> Iterator[tuple[str, str]]:
    yield "Model", result.source
    yield method_row(result)
    met = f", {result.error_met:,} {_asked(result)}" if result.relative_error or result.absolute_error else ""
    yield "Experiments", f"{result.experiments:,}: {result.found:,} gave estimates{met}"
    if result.found:
        yield (
            "Mean run",
            f"{result.replications:,} x {result.mean_observations:,.0f} observations, {result.mean_deleted:,.0f} "
            f"deleted from each, by {_ESTIMATORS[result.estimator]}",
        )
        yield "Coverage", f"of {100 * result.confidence:g}% intervals"
    for item in result.coverage:
        text = f"mean estimate {item.mean_value:,.6g}"
        if item.coverage_interval:
            interval = "{:.1%} to {:.1%}".format(*item.coverage_interval)
            text = f"{item.coverage:.1%} ({interval}); truth {item.truth:,.6g}, {text}"
        yield f"  {item.measure}", text
    yield run_row(result)
