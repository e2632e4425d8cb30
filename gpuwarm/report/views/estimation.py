"""An estimation: the detection, and then each estimate with its interval."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from gpuwarm.analysis.estimation.results import CoverageStudy, Estimate, Estimation
from gpuwarm.report.text import Summary, run_row
from gpuwarm.report.views import detection

if TYPE_CHECKING:
    from gpuwarm.report.page import Page

PLOT_KINDS, picture = detection.PLOT_KINDS, detection.picture
ESTIMATORS = {"replications": "independent replications", "spectral": "the spectral method"}


def summary(result: Estimation) -> Summary:
    rows = list(detection.measure_rows(result))
    for each in result.measures or (result,):
        if each.estimates:
            rows += _estimate_rows(each, f"{each.measure}: " if result.measures else "")
    return Summary(detection.headline(result), [*rows, *detection.source_rows(result), run_row(result)])


def _estimate_rows(result: Estimation, prefix: str) -> Iterator[tuple[str, str]]:
    first = (result.deleted or 0) + 1
    margin = "" if result.deleted == result.truncation_point else " (with a margin)"
    yield (
        "Estimates",
        f"{prefix}observations {first:,}{margin} to {result.observations:,}, by {ESTIMATORS[result.estimator]}",
    )
    for item in result.estimates:
        value, low, high = (_figure(number, item) for number in (item.value, item.low, item.high))
        yield f"  {item.measure}", f"{value}  ({100 * result.confidence:g}% interval {low} to {high})"
    if result.error_met is not None:
        yield "  error", f"{error_asked(result)}: {'met' if result.error_met else 'not met'}"


def _figure(number: float | None, item: Estimate) -> str:
    """With the digits that show the error to about three."""
    if number is None:
        return "unknown"
    size = max(abs(number), abs(item.value))
    digits = 3 + math.floor(math.log10(size)) - math.floor(math.log10(item.error)) if 0 < item.error < size else 3
    return f"{number:,.{min(digits, 17) if 0 < item.error < math.inf else 7}g}"


def error_asked(result: Estimation | CoverageStudy) -> str:
    relative = [f"{100 * result.relative_error:g}%"] if result.relative_error else []
    return "within " + " or ".join(relative + ([f"{result.absolute_error:g}"] if result.absolute_error else []))


def frame(result: Estimation) -> list[dict[str, Any]]:
    """A measure without estimates keeps one row, which has its status."""
    rows = []
    for each in result.measures or (result,):
        figures: list[tuple[Any, ...]] = [(item.measure, item.value, item.low, item.high) for item in each.estimates]
        for figure in figures or [("mean", None, None, None)]:
            statistic = dict(zip(("statistic", "value", "low", "high"), figure, strict=True))
            rows.append({"measure": each.measure} | statistic | detection.frame_row(each))
    return rows


def page(result: Estimation) -> "Page":
    from gpuwarm.report.command import add_command

    report = detection.verdict_page(result)
    _estimates(report, result)
    detection.add_evidence(report, result)
    add_command(report, result)
    return report


def call(result: Estimation) -> tuple[str, dict[str, Any]]:
    names = (item.measure for each in (result, *result.measures) for item in each.estimates)
    quantiles = [float(name[1:]) for name in dict.fromkeys(names) if name != "mean"]
    rule = {key: getattr(result, key) for key in ("relative_error", "absolute_error", "confidence", "estimator")}
    return "estimate", {"quantiles": quantiles or None, **rule}


def _estimates(report: "Page", result: Estimation) -> None:
    rows = [
        (
            f"{each.measure}: {item.measure}" if result.measures else item.measure,
            *("unknown" if number is None else f"{number:,.6g}" for number in (item.value, item.low, item.high)),
            f"{(each.deleted or 0) + 1:,} to {each.observations:,}",
        )
        for each in result.measures or (result,)
        if isinstance(each, Estimation)
        for item in each.estimates
    ]
    if rows:
        report.heading("Steady-state estimates")
        report.table(("", "Estimate", "Low", "High", "Kept"), rows)
        margin = " More than the warm-up was deleted, as a margin." * (result.deleted != result.truncation_point)
        report.paragraph(f"The intervals are at {100 * result.confidence:g}% confidence.{margin}")
