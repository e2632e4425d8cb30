"""The performance table of a sweep or a study."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from gpuwarm.batch.performance.figures import MANY_PROCESSES
from gpuwarm.batch.performance.results import FigureTable, Performance
from gpuwarm.core.wording import setting_text
from gpuwarm.report.layout import Summary
from gpuwarm.report.tables import TABLES, axes, frame, settings, shown, write_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpuwarm.report.page import Page

__all__ = ["TABLES", "frame", "write_table"]

_LEGEND = "Monte Carlo standard errors are in brackets. Figures describe the experiments that were answered."
_POOLED = f"; with {MANY_PROCESSES} or more processes in a row, its standard errors include the choice of processes"


def summary(table: Performance) -> Summary:
    return Summary("", _facts(table), above=[shown(table), _LEGEND])


def _facts(table: Performance) -> list[tuple[str, str]]:
    facts = [("Source", table.source)]
    first, hidden = table.rows[0], {*table.keys, *table._counts, "cell", "method_version", "method_digest", "digest"}
    others = [name for name in settings(table) if name not in hidden and first[name] is not None]
    if same := [name for name in others if all(row[name] == first[name] for row in table.rows)]:
        facts.append(("In all rows", ", ".join(f"{name} {setting_text(first[name])}" for name in same)))
    if table.baseline:
        facts.append(("Baseline", f"{table.baseline}; a negative mse_difference is better than it"))
    return facts + [("Pooled over", ", ".join(table.pooled) + _POOLED)] * bool(table.pooled)


def picture(table: FigureTable, kinds: Sequence[str]) -> "Figure":
    from gpuwarm.report.plots.lines import figure

    return figure(table)


def page(table: Performance) -> "Page":
    from gpuwarm.report.page import Page

    report = Page("Performance", "What each method did, over many independent experiments.")
    report.facts(_facts(table))
    for warning in table.warnings:
        report.callout(warning, "warning")
    content = shown(table)
    report.table(content.header, content.rows)
    report.paragraph(_LEGEND)
    for name in dict.fromkeys([axes(table)[1], "mse_difference", "bias", "coverage", "mean_cut"]):
        if name in content.header:
            report.figure(picture(replace(table, _y=name), ()), name)
    return report
