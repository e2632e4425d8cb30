"""An estimation: the detection, and then each estimate with its interval and the cut that it used."""

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from gpuwarm.analysis.estimation.results import CoverageStudy, Estimation
from gpuwarm.core.wording import counted
from gpuwarm.report.layout import Row, Summary
from gpuwarm.report.text import model_time, run_row
from gpuwarm.report.views import detection

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpuwarm.report.page import Page

PLOT_KINDS = (*detection.PLOT_KINDS, "cut")
ESTIMATORS = {
    "replications": "independent replications",
    "spectral": "the spectral method",
    "batch_means": "batch means",
}
CUT_CAPTION = (
    "The mean as it would be after other cuts. Where the line stays within the interval, the choice does not matter."
)
_MAX_WITH_CUT = 3
"""With more measures than this, the default picture has one panel for each."""

_ROUNDING = 1e-12
"""An interval narrower than this share of its value is only rounding, as when paired runs differ by a constant."""


def summary(result: Estimation) -> Summary:
    rows = [*detection.measure_rows(result), *warmup_rows(result)]
    for each in result.measures or (result,):
        if each.estimates:
            rows += _estimate_rows(each, f"{each.measure}: " if result.measures else "")
    return Summary(detection.headline(result), [*rows, *detection.source_rows(result), run_row(result)])


def warmup_rows(result: Estimation) -> Iterator[Row]:
    """The verdict on the user's own cut."""
    if result.warmup is not None:
        verdict = {True: "enough", False: "not enough", None: "cannot be judged"}[result.warmup_enough]
        yield "Your warm-up", f"{result.warmup:,.12g}: {verdict}"


def kept(result: Estimation, owner: str = "the") -> str:
    """What the estimates come from, and whose cut that is."""
    if result.warmup is not None:
        why = "your warm-up"
    else:
        why = f"{owner} warm-up" + ("" if result.deleted == result.truncation_point else " and a margin")
    cycles = ", in whole cycles" if result.by_phase else ""
    after = f" (after {why})" if result.deleted or result.warmup else ""
    if result.rows is not None and result.deleted_time is not None:
        since = f"time {model_time(result.deleted_time)}" if after else "the start"
        return f"{counted(result.rows, 'row')} from {since}{after}{cycles}"
    time = f", from time {model_time(result.deleted_time)}" if after and result.deleted_time is not None else ""
    return f"observations {(result.deleted or 0) + 1:,} to {result.observations:,}{time}{after}{cycles}"


def _estimate_rows(result: Estimation, prefix: str) -> Iterator[Row]:
    yield "Estimates", f"{prefix}{kept(result, 'its own' if prefix else 'the')}, by {ESTIMATORS[result.estimator]}"
    for item in result.estimates:
        value, low, high = figures(item)
        yield f"  {item.measure}", f"{value}  ({100 * result.confidence:g}% interval {low} to {high})"
    if phases := [item for item in result.by_phase if item.value is not None]:
        lowest, highest = (pick(phases, key=lambda item: item.value or 0) for pick in (min, max))
        ends = (f"{figures(item)[0]} at phase {item.phase:,.6g}" for item in (lowest, highest))
        yield "  by phase", "from {} to {}".format(*ends)
    if result.error_met is not None:
        yield "  error", f"{error_asked(result)}: {'met' if result.error_met else 'not met'}"


def figures(item: Any) -> tuple[str, ...]:
    """The `value`, `low` and `high` of an estimate, with the decimals that show its error to about two digits."""
    numbers = item.value, item.low, item.high
    known = [number for number in numbers if number is not None]
    error, size = max(known, default=0) - min(known, default=0), max(map(abs, known), default=0)
    form = ",.7g"
    if _ROUNDING * size < error < math.inf:
        decimals = 1 - math.floor(math.log10(error / 2))
        digits = min(max(decimals + math.floor(math.log10(size)) + 1, 2), 17)
        form = f",.{max(decimals, 0)}f" if decimals <= 8 and size < 1e12 else f".{digits}g"
    return tuple("unknown" if number is None else format(number, form) for number in numbers)


def error_asked(result: Estimation | CoverageStudy) -> str:
    relative = [f"{100 * result.relative_error:g}%"] if result.relative_error else []
    return "within " + " or ".join(relative + ([f"{result.absolute_error:g}"] if result.absolute_error else []))


def frame(result: Estimation) -> list[dict[str, Any]]:
    """A measure without estimates keeps one row, which has its status."""
    rows = []
    for each in result.measures or (result,):
        numbers: list[tuple[Any, ...]] = [(item.measure, item.value, item.low, item.high) for item in each.estimates]
        cut = {"deleted": each.deleted, "deleted_time": each.deleted_time}
        for entry in numbers or [("mean", None, None, None)]:
            statistic = dict(zip(("statistic", "value", "low", "high"), entry, strict=True))
            rows.append({"measure": each.measure} | statistic | detection.frame_row(each) | cut)
    return rows


def picture(result: Estimation, kinds: Sequence[str]) -> "Figure":
    if not kinds and result.estimates and len(result.measures) <= _MAX_WITH_CUT:
        kinds = ["fan", *(["cycle"] if result.by_phase and result.status == "found" else []), "cut"]
    return detection.picture(result, kinds)


def page(result: Estimation) -> "Page":
    from gpuwarm.report.command import add_command
    from gpuwarm.report.plots import pictures

    report = detection.verdict_page(result)
    add_estimates(report, result)
    for subject in pictures.shown(result):
        if isinstance(subject.result, Estimation) and subject.result.estimates:
            name = f"{subject.result.measure}: " if result.measures else ""
            pictures.add_figure(report, [("cut", subject)], name + CUT_CAPTION)
    _add_phases(report, result)
    detection.add_evidence(report, result)
    add_command(report, result)
    return report


def call(result: Estimation) -> tuple[str, dict[str, Any]]:
    return "estimate", result._asked.given()


def add_estimates(report: "Page", result: Estimation, owner: str = "its own") -> None:
    rows = [
        (
            f"{each.measure}: {item.measure}" if result.measures else item.measure,
            *("unknown" if number is None else f"{number:,.6g}" for number in (item.value, item.low, item.high)),
            kept(each, owner if result.measures else "the"),
        )
        for each in result.measures or (result,)
        for item in each.estimates
    ]
    if rows:
        report.heading("Steady-state estimates")
        report.table(("", "Estimate", "Low", "High", "Kept"), rows)
        report.paragraph(f"Each of these intervals is at {100 * result.confidence:g}% confidence on its own.")
    if facts := list(warmup_rows(result)):
        report.facts(facts)


def _add_phases(report: "Page", result: Estimation) -> None:
    if result.by_phase:
        report.heading(f"The mean of {result.measure} by phase" if result.measure else "The mean by phase")
        report.table(("Phase", "Mean", "Low", "High"), [(f"{x.phase:,.6g}", *figures(x)) for x in result.by_phase])
