"""Puts panels together into a result's picture."""

from collections.abc import Callable, Sequence
from typing import Any

from matplotlib.figure import Figure

from gpuwarm.analysis.results import Detection
from gpuwarm.report.page import Page
from gpuwarm.report.plots import run, study, style
from gpuwarm.report.plots.overview import Subject, subjects

PANELS: dict[str, Callable[[Any, Any], None]] = {
    "fan": run.fan,
    "heatmap": run.heatmap,
    "welch": run.welch,
    "curve": run.curve,
    "cycle": run.cycle,
    "cut": run.against_cut,
    "histogram": study.histogram,
    "cdf": study.cdf,
}
MAX_MEASURES = 8
_OWN_AXIS = {"cycle", "cut"}
"""The kinds whose horizontal axis is not the run's."""


def shown(result: Detection) -> list[Subject]:
    """The measures in their order. Of very many, those that warm up last, and so always the one that decided."""
    everything = subjects(result)

    def urgency(subject: Subject) -> tuple[bool, bool, int]:
        own = subject.result
        return own.measure == result.measure, own.truncation_point is None, own.truncation_point or 0

    latest = sorted(everything, key=urgency, reverse=True)[:MAX_MEASURES]
    return [subject for subject in everything if subject in latest]


def stack(rows: Sequence[tuple[str, Any]], named: bool = False, width: float = style.WIDTH) -> Figure:
    """Each row is a kind, with the study or the measure that it shows. `named` titles a row by its measure."""
    heights = [1.9 if kind == "curve" else 2.3 if named or kind == "cdf" else 2.9 for kind, _ in rows]
    figure = style.figure(width, sum(heights) + 0.35)
    panels = [style.styled(axes) for axes in figure.subplots(len(rows), squeeze=False, height_ratios=heights).flat]
    for index, (axes, (kind, what)) in enumerate(zip(panels, rows, strict=True)):
        PANELS[kind](axes, what)
        if named:
            status = "" if what.result.status == "found" else f": {what.result.status.replace('_', ' ')}"
            style.label(axes, title=style.wrapped(str(what.result.measure), 36 - len(status), 2) + status)
            if kind != "curve":
                axes.set_ylabel("")
        if index and rows[index - 1][1] is what and _OWN_AXIS.isdisjoint((kind, rows[index - 1][0])):
            axes.set_xlim(panels[index - 1].get_xlim())
            panels[index - 1].set_xlabel("")
    figure.align_ylabels()
    return figure


def add_figure(page: Page, rows: Sequence[tuple[str, Any]], caption: str) -> None:
    """Put panels on a page, with a narrow version for phones."""
    page.figure(stack(rows), caption, stack(rows, width=style.NARROW))
