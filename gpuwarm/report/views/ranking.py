"""A ranking of methods on the test bed."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

from gpuwarm.batch.performance.ranking import CLOSE, EARLY
from gpuwarm.batch.performance.results import Ranking
from gpuwarm.core.wording import counted
from gpuwarm.models.testbed import FAMILIES, LENGTH
from gpuwarm.report.layout import Summary
from gpuwarm.report.tables import TABLES, frame, shown, write_table
from gpuwarm.report.views import performance

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpuwarm.report.page import Page

__all__ = ["TABLES", "frame", "write_table"]

_MEANINGS = {
    "wrong": "an early cut or none on a process that settles, or any cut on one that does not",
    "answered": "a cut on a process that settles",
    "early": f"of those cuts, the ones that leave a true distance above {EARLY}",
    "wasted": f"the mean share of the run that they delete beyond the exact cut for {CLOSE}",
    "cut_unsettled": "a cut on a process that does not settle within the run",
    "coverage": "of the answered, the 95% intervals that hold the true mean",
}


def summary(ranking: Ranking) -> Summary:
    return Summary("", [*_MEANINGS.items(), *_facts(ranking)], above=[shown(ranking)])


def _facts(ranking: Ranking) -> list[tuple[str, str]]:
    numbers = f"numbers {ranking.first:,} to {ranking.first + (ranking.processes - 1) // len(FAMILIES):,}"
    size = f"{counted(ranking.experiments, 'experiment')} of {LENGTH:,} observations on each"
    kept = f"; the rows are in {ranking.out}" if ranking.out else ""
    return [
        ("Processes", f"{ranking.processes:,} of the test bed ({numbers}), {size}; standard errors are in brackets"),
        ("Run", f"{counted(ranking.computed, 'experiment')}, seed {ranking.seed}{kept}"),
    ]


def picture(ranking: Ranking, kinds: Sequence[str]) -> "Figure":
    """Lines are in the order of their names and not of merit, so that a method has one colour in every picture."""
    rows = sorted(ranking.rows, key=lambda row: [str(row[key]) for key in ranking._method_keys])
    return performance.picture(replace(ranking, rows=tuple(rows)), kinds)


def page(ranking: Ranking) -> "Page":
    from gpuwarm.report.page import Page

    report = Page("Ranking", "How often each method is wrong on processes whose law is known exactly.")
    report.facts(_facts(ranking))
    for warning in ranking.warnings:
        report.callout(warning, "warning")
    content = shown(ranking)
    report.table(content.header, content.rows)
    report.facts(_MEANINGS.items())
    for name in (name for name in ranking.figures if name in content.header and name != "answered"):
        report.figure(picture(replace(ranking, _y=name), ()), f"{name}: {_MEANINGS[name]}.")
    if ranking.by_family:
        report.heading("By family")
        report.figure(picture(ranking.by_family, ()), f"wrong: {_MEANINGS['wrong']}.")
        for family in dict.fromkeys(row["family"] for row in ranking.by_family.rows):
            rows = tuple(row for row in ranking.by_family.rows if row["family"] == family)
            content = shown(replace(ranking, rows=rows))
            report.heading(family, 3)
            report.table(content.header, content.rows)
    return report
