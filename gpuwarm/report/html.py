"""A result as one HTML page: the verdict, the pictures and the command that repeats it."""

from typing import Any

from gpuwarm.analysis.estimation.results import Estimation
from gpuwarm.analysis.results import Detection, Result, Study
from gpuwarm.report import words
from gpuwarm.report.page import Page, Tone
from gpuwarm.report.plots import pictures, style
from gpuwarm.report.plots.survey import Subject

_VERDICTS: dict[str, tuple[Tone, str]] = {
    "found": ("good", "This applies to each replication. Base your statistics on what follows the cut."),
    "no_steady_state": ("bad", "No cut can be given: the model may be unstable, periodic, or slower than this run."),
    "too_short": ("warning", "No cut can be given yet. Make the runs longer, and try again."),
}
_CAPTIONS = {
    "fan": "The middle half and the middle 90% of the values at each point. In a steady state all edges run level.",
    "curve": "What the method looked at along the run.",
    "heatmap": "Each column is a histogram of the values at that point. In a steady state the columns are alike.",
    "welch": "The mean with two moving averages, to be read by eye. It does not show a spread that is still changing.",
}


def page(result: Result) -> Page:
    study = isinstance(result, Study)
    report = Page("Warm-up study" if study else "Warm-up report", result.source)
    if isinstance(result, Study):
        _study(report, result)
    else:
        assert isinstance(result, Detection)
        _detection(report, result)
    report.heading("To repeat this")
    report.code(words.command(result))
    options = (
        f"{key.replace('_', ' ')} {value}" for key, value in result.options.items() if value not in (None, False)
    )
    report.facts(
        [
            ("Method", ", ".join([result.method, *options])),
            ("Replications", f"{result.replications:,}"),
            ("Seed", result.seed),
            ("Computed", f"in {result.seconds:.2f} s on {result.backend} ({result.device})"),
        ]
    )
    return report


def _figure(report: Page, rows: list[tuple[str, Any]], caption: str) -> None:
    report.figure(pictures.stack(rows), caption, pictures.stack(rows, width=style.NARROW))


def _warnings(report: Page, result: Result) -> None:
    for warning in result.warnings:
        report.callout(f"Warning: {warning}", "warning")


def _detection(report: Page, result: Detection) -> None:
    tone, advice = _VERDICTS[result.status]
    if result.truncation_point == 0:
        advice = "The method saw no difference between the start of the run and the rest."
    decided = f" The measure that decided is {result.measure}." * (
        bool(result.measures) and result.truncation_point != 0
    )
    report.callout(advice + decided, tone, words.verdict(result))
    _warnings(report, result)
    if "summary" in result.details:
        report.facts([("Basis", result.details["summary"])])
    if result.measures:
        report.table(("Measure", "Verdict"), [(each.measure, words.verdict(each)) for each in result.measures])
    if isinstance(result, Estimation):
        _estimates(report, result)
    measures = pictures.shown(result)
    for measure in measures:
        report.heading(str(measure.result.measure) if result.measures else "Evidence")
        # Of several measures, only the one that decided gets every picture.
        _evidence(report, measure, tuple(_CAPTIONS) if measure.result.measure == result.measure else ("fan",))
    if len(measures) < len(result.measures):
        report.paragraph(f"Only the {len(measures)} measures that warm up last are drawn; --value chooses others.")


def _estimates(report: Page, result: Estimation) -> None:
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


def _evidence(report: Page, measure: Subject, kinds: tuple[str, ...]) -> None:
    for kind in kinds:
        if kind != "curve" or measure.curve:
            _figure(report, [(kind, measure)], _CAPTIONS[kind])
    if measure.survey.replications < measure.result.replications:
        report.paragraph(f"The distribution is drawn from {measure.survey.replications:,} replications.")


def _study(report: Page, study: Study) -> None:
    missed = f"{study.no_steady_state:,} found no steady state, and {study.too_short:,} were too short."
    complete = study.found == study.experiments
    text = "Every experiment found a truncation point." if complete else missed
    report.callout(text, "good" if complete else "warning" if study.found else "bad", words.outcome(study))
    _warnings(report, study)
    facts = [("Observations needed", f"{study.observations.mean():,.0f} for each replication, on average")]
    if study.mean_interval:
        facts[:0] = [
            ("Mean, 95% interval", "{:,.1f} to {:,.1f}".format(*study.mean_interval)),
            ("Standard deviation", f"{study.standard_deviation:,.1f}"),
        ]
    report.facts(facts + ([("Remaining", study.score["summary"])] if study.score else []))
    if study.found:
        report.heading("Truncation points")
        header = ["Least", *(f"{float(level):.0%}" for level in study.quantiles), "Most"]
        report.table(header, [[f"{n:,}" for n in (min(study.counts), *study.quantiles.values(), max(study.counts))]])
        caption = "How many experiments chose each truncation point, and what share of all had stopped by then."
        _figure(report, [("histogram", study), ("cdf", study)], caption)
