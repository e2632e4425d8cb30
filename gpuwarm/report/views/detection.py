"""A detection: its verdict in words, and the evidence for it."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

from gpuwarm.analysis.results import Detection
from gpuwarm.core.messages import Message
from gpuwarm.core.wording import counted
from gpuwarm.report.layout import Row, Summary
from gpuwarm.report.text import method_row, model_time, run_row, subtitle

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpuwarm.report.page import Page, Tone

PLOT_KINDS = ("fan", "heatmap", "curve", "welch", "cycle")
_VERDICTS: dict[str, tuple["Tone", str]] = {
    "found": ("good", "This applies to each replication. Base your statistics on what follows the cut."),
    "no_steady_state": ("bad", "No cut can be given: the model may be unstable, periodic, or slower than this run."),
    "too_short": ("warning", "No cut can be given yet. Make the runs longer, and try again."),
}
_CAPTIONS = {
    "fan": "The middle half and the middle 90% of the values at each point. In a steady state all edges run level.",
    "curve": "What the method looked at along the run.",
    "cycle": "The kept values by their phase in the cycle, with all cycles laid over one another.",
    "heatmap": "Each column is a histogram of the values at that point. In a steady state the columns are alike.",
    "welch": "The mean with two moving averages, to be read by eye. It does not show a spread that is still changing.",
}


def verdict(result: Detection) -> str:
    """The one wording of the answer: in model time first, where there is one."""
    if result.truncation_point is None:
        state = "no steady state within" if result.status == "no_steady_state" else "too short to tell at"
        return f"{state} {counted(result.observations, 'observation')}"
    if not result.truncation_point:
        return "none to delete"
    observations = counted(result.truncation_point, "observation")
    if result.truncation_time is None:
        return observations
    return f"{model_time(result.truncation_time)} time units ({observations})"


def headline(result: Detection) -> str:
    words = verdict(result)
    return f"Warm-up: {words}" if result.status == "found" else words[0].upper() + words[1:]


def summary(result: Detection) -> Summary:
    return Summary(headline(result), [*measure_rows(result), *source_rows(result), run_row(result)])


def measure_rows(result: Detection) -> Iterator[tuple[str, str]]:
    for each in result.measures:
        decides = each.measure == result.measure and result.truncation_point != 0
        yield f"  {each.measure}", verdict(each) + (", which decides" if decides else "")


def source_rows(result: Detection) -> Iterator[Row]:
    """What was judged, and how."""
    if result.period is not None:
        yield "Period", f"{result.period:,.6g}"
    if "summary" in result.details:
        yield "Basis", result.details["summary"]
    if diagnostics := _diagnostics(result.details):
        yield "Kept", diagnostics
    if result._origin.is_recorded:
        yield "Read", result.source
    else:
        size = f"{counted(result.replications, 'replication')} of {counted(result.observations, 'observation')}"
        yield "Model", f"{result.source}: {size}"
    yield method_row(result)


def _diagnostics(details: Mapping[str, Any]) -> str:
    forms = {"effective_sample_size": "effective sample size {:,.0f}", "r_hat": "R-hat {:.3f}"}
    return ", ".join(form.format(details[key]) for key, form in forms.items() if details.get(key) is not None)


def frame(result: Detection) -> list[dict[str, Any]]:
    return [frame_row(each) for each in result.measures or (result,)]


def frame_row(result: Detection) -> dict[str, Any]:
    names = "measure", "scenario", "status", "truncation_point", "truncation_time", "period", "observations"
    return {name: getattr(result, name) for name in names}


def picture(result: Detection, kinds: Sequence[str]) -> "Figure":
    """A panel of each kind for each measure. With no kinds, the most useful ones."""
    from gpuwarm.report.plots import pictures, style

    measures = pictures.shown(result)
    if not kinds:
        curve = ["curve"] if len(measures) == 1 and measures[0].curve else []
        kinds = ["fan", *curve, *(["cycle"] if result.period and result.status == "found" else [])]
    figure = pictures.stack([(kind, measure) for measure in measures for kind in kinds], named=len(measures) > 1)
    left_out = len(result.measures) > len(measures)
    note = f"The {len(measures)} latest of {len(result.measures):,} measures. " if left_out else ""
    style.headline(figure, headline(result), note + subtitle(result))
    return figure


def page(result: Detection) -> "Page":
    from gpuwarm.report.command import add_command

    report = verdict_page(result)
    add_evidence(report, result)
    add_command(report, result)
    return report


def call(result: Detection) -> tuple[str, dict[str, Any]]:
    return "detect", {}


def verdict_page(result: Detection, title: str = "Warm-up report") -> "Page":
    """A page that opens with the verdict, the warnings and each measure's own verdict."""
    from gpuwarm.report.command import add_warnings
    from gpuwarm.report.page import Page

    report, (tone, advice) = Page(title, result.source), _VERDICTS[result.status]
    if result.truncation_point == 0:
        advice = "The method saw no difference between the start of the run and the rest."
    elif result.measures:
        advice += f" The measure that decided is {result.measure}."
    report.callout(advice, tone, headline(result))
    add_warnings(report, result)
    if facts := [row for row in source_rows(result) if row[0] in ("Period", "Basis", "Kept")]:
        report.facts(facts)
    if result.measures:
        report.table(("Measure", "Warm-up"), [(each.measure, verdict(each)) for each in result.measures])
    return report


def add_evidence(report: "Page", result: Detection) -> None:
    from gpuwarm.report.plots import pictures

    measures = pictures.shown(result)
    for measure in measures:
        own = measure.result
        report.heading(str(own.measure) if result.measures else "Evidence")
        # Of several measures, only the one that decided gets every picture.
        for kind in _CAPTIONS if own.measure == result.measure else ("fan",):
            if (kind != "curve" or measure.curve) and (kind != "cycle" or (own.period and own.status == "found")):
                pictures.add_figure(report, [(kind, measure)], _CAPTIONS[kind])
        if measure.overview.replications < own.replications:
            report.paragraph(f"The distribution is drawn from {measure.overview.replications:,} replications.")
    if len(measures) < len(result.measures):
        report.paragraph(str(Message("measures_not_drawn", count=len(measures))))
