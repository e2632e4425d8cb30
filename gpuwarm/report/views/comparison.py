"""A comparison: the common warm-up, each scenario's estimates, and their differences."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any

from gpuwarm.analysis.estimation.differences import POWER
from gpuwarm.analysis.estimation.results import Comparison, Contenders, Difference, Unresolved
from gpuwarm.core.errors import InputError
from gpuwarm.core.values import plain
from gpuwarm.core.wording import counted
from gpuwarm.report.layout import Row, Summary, Table
from gpuwarm.report.text import model_time, run_row, subtitle
from gpuwarm.report.views import detection, estimation
from gpuwarm.report.views.estimation import figures

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpuwarm.report.page import Page

_OWN_KINDS = ("scenarios", "differences")
PLOT_KINDS = (*_OWN_KINDS, *estimation.PLOT_KINDS)
_MAX_ROWS = 40
"""Of a table in the summary."""
_PAIRING = {
    True: "replications are paired",
    False: "replications are independent",
    None: "replications are paired where they match",
}
_CAPTIONS = {
    "scenarios": "Each scenario's own estimate, with its interval.",
    "differences": "The first scenario less the second. An interval that misses zero tells the two apart.",
}


def topic(item: Difference | Contenders | Unresolved) -> str:
    """`wait mean`, or `mean` for a source that has one output."""
    return item.statistic if item.measure is None else f"{item.measure} {item.statistic}"


def summary(result: Comparison) -> Summary:
    # Scenarios have long names, which as labels would push every table to the right.
    each = Summary("", [(name.removeprefix("  "), text) for name, text in detection.measure_rows(result)])
    rows: list[Row] = [("Each", each), *estimation.warmup_rows(result)]
    if result.differences:
        own = [(str(one.measure), x.measure, *figures(x)) for one in result.measures for x in one.estimates]
        rows += [("Estimates", _cut(result)), *_table(("", "statistic", "value", "low", "high"), own)]
        rows += [("Differences", _joint(result)), *_table(*_differences(result))]
        rows += _conclusions(result)
    return Summary(detection.headline(result), [*rows, *detection.source_rows(result), run_row(result)])


def _table(header: Sequence[str], rows: Sequence[Sequence[str]]) -> list[Row]:
    shown: list[Row] = [("", Table(header, rows[:_MAX_ROWS], left=("", "statistic", " "), keys=2))]
    return shown + ([("", f"and {len(rows) - _MAX_ROWS:,} more in the full result")] if len(rows) > _MAX_ROWS else [])


def _cut(result: Comparison) -> str:
    if not (result.deleted or result.warmup):
        return "all from the start"
    time = result.deleted_time
    place = f"observation {(result.deleted or 0) + 1:,}" if time is None else f"time {model_time(time)}"
    margin = "" if result.deleted == result.truncation_point else " and a margin"
    return f"all from {place} (after {'your warm-up' if result.warmup is not None else 'the latest warm-up' + margin})"


def _joint(result: Comparison) -> str:
    return f"all intervals hold together at {100 * result.confidence:g}%; {_PAIRING[result.paired]}"


def _differences(result: Comparison) -> tuple[tuple[str, ...], list[tuple[str, ...]]]:
    rows = [
        (f"{item.first} less {item.second}", topic(item), *figures(item), _sign(item)) for item in result.differences
    ]
    return ("", "statistic", "value", "low", "high", " "), rows


def _sign(item: Difference) -> str:
    return "not told apart" if not item.is_clear else "higher" if item.value > 0 else "lower"


def _conclusions(result: Comparison) -> Iterator[Row]:
    word = "Smallest" if result.best == "min" else "Largest"
    for index, each in enumerate(result.contenders):
        names = each.scenarios[0] if len(each.scenarios) == 1 else "could be " + " or ".join(each.scenarios)
        yield "" if index else word, f"{topic(each)}: {names}"
    needs = sorted((item.replications, index) for index, item in enumerate(result.unresolved) if item.replications)
    for place, (count, index) in enumerate(needs[:: max(len(needs) - 1, 1)]):  # The easiest, and the hardest.
        item = result.unresolved[index]
        pair = f"{item.first} from {item.second} in {topic(item)}"
        yield "" if place else "Needed", f"about {counted(count, 'replication')} to tell {pair}"
    if needs:
        yield "", f"with a chance of {POWER:.0%}, if the difference is as estimated"
    if result.error_met is not None:
        yield "Error", f"{estimation.error_asked(result)}: {'met' if result.error_met else 'not met'}"


def frame(result: Comparison) -> list[dict[str, Any]]:
    """A row for each difference."""
    return [plain(item) for item in result.differences]


def picture(result: Comparison, kinds: Sequence[str]) -> "Figure":
    """Without differences, it shows the runs that gave none."""
    from gpuwarm.report.plots import scenarios, style

    own = [kind for kind in kinds if kind in _OWN_KINDS]
    if not result.differences or (kinds and not own):
        return detection.picture(result, [kind for kind in kinds if kind not in own])
    if len(own) < len(kinds):
        raise InputError.of("plot_kinds_conflict")
    figure, left_out = scenarios.picture(result, own or _OWN_KINDS)
    style.headline(figure, _headline(result), f"{left_out}{detection.headline(result)}. {subtitle(result)}")
    return figure


def _headline(result: Comparison) -> str:
    clear = sum(item.is_clear for item in result.differences)
    total = counted(len(result.differences), "difference")
    return f"{counted(len(result.scenarios), 'scenario')}: {clear:,} of {total} clear of zero"


def page(result: Comparison) -> "Page":
    from gpuwarm.report.command import add_command
    from gpuwarm.report.plots import scenarios, style

    report = detection.verdict_page(result, "Comparison of scenarios")
    if result.differences:
        report.heading("Differences")
        report.facts([("Kept", _cut(result)), ("Intervals", _joint(result)), *_conclusions(result)])
        report.table(*_differences(result))
        for kind in reversed(_OWN_KINDS):
            (wide, left_out), (narrow, _) = (scenarios.picture(result, [kind], w) for w in (style.WIDTH, style.NARROW))
            report.figure(wide, left_out + _CAPTIONS[kind], narrow)
    estimation.add_estimates(report, result, "the common")
    detection.add_evidence(report, result)
    add_command(report, result)
    return report


def call(result: Comparison) -> tuple[str, dict[str, Any]]:
    vary = str(result._vary) if isinstance(result._vary, list) else result._vary
    return "compare", {"vary": vary, "best": result.best, **result._asked.given()}
