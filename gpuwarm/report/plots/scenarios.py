"""The panels of a comparison. They need only the result, and none of its observations."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from gpuwarm.analysis.estimation.results import Comparison, Difference, Estimate
from gpuwarm.core.wording import printable, shortened
from gpuwarm.report.plots import style

_MAX_TOPICS, _MAX_LINES = 6, 28


class _Line(NamedTuple):
    name: Sequence[str]
    """In parts, between which it may be broken."""
    item: Estimate | Difference
    color: str


def picture(result: Comparison, kinds: Sequence[str], width: float = style.WIDTH) -> tuple[Figure, str]:
    """A panel of each kind for each measure and statistic, and a sentence about anything that was left out."""
    topics = list(dict.fromkeys((item.measure, item.statistic) for item in result.differences))
    panels = [(kind, key, _lines(result, kind, *key)) for key in topics[:_MAX_TOPICS] for kind in kinds]
    heights = [0.8 + 0.3 * min(len(lines), _MAX_LINES) for _, _, lines in panels]
    figure = style.figure(width, sum(heights) + 0.2)
    grid = figure.subplots(len(panels), squeeze=False, height_ratios=[height - 0.55 for height in heights])
    for axes, (kind, key, lines) in zip(grid.flat, panels, strict=True):
        _draw(style.styled(axes), lines[:_MAX_LINES], int(4.5 * width))
        name = " ".join(filter(None, key))
        style.label(
            axes, title=style.wrapped(name if kind == "scenarios" else f"Differences in {name}", int(6 * width), 2)
        )
        if kind == "differences":
            axes.axvline(0, color=style.INK, linewidth=0.9)
        elif result.best:
            words = f"could be the {'smallest' if result.best == 'min' else 'largest'}"
            style.legend(axes, [Line2D([], [], color=style.GREEN, marker="o", label=words)], above=True)
    is_partial = len(topics) > _MAX_TOPICS or any(len(lines) > _MAX_LINES for _, _, lines in panels)
    return figure, "Only the first are drawn. " if is_partial else ""


def _lines(result: Comparison, kind: str, measure: str | None, statistic: str) -> list[_Line]:
    if kind == "differences":
        return [
            _Line([item.first, f"less {item.second}"], item, style.BLUE if item.is_clear else style.MUTED)
            for item in result.differences
            if (item.measure, item.statistic) == (measure, statistic)
        ]
    best = [name for x in result.contenders if (x.measure, x.statistic) == (measure, statistic) for name in x.scenarios]
    return [
        _Line([str(each.scenario)], item, style.GREEN if each.scenario in best else style.BLUE)
        for each, name in zip(result.measures, result._names, strict=True)
        for item in each.estimates
        if (name, item.measure) == (measure, statistic)
    ]


def _draw(axes: Axes, lines: Sequence[_Line], characters: int) -> None:
    """An end that is unknown is drawn as an arrowhead."""
    for row, (_, item, color) in enumerate(lines):
        low, high = (item.value if end is None else end for end in (item.low, item.high))
        axes.plot([low, high], [row, row], color=color, linewidth=1.6, marker="|", markersize=7)
        marker = ">" if item.high is None else "<" if item.low is None else "o"
        axes.plot([item.value], [row], marker, color=color, markersize=5)
    axes.set_yticks(np.arange(len(lines)), [style.literal(_label(line.name, characters)) for line in lines])
    axes.set_ylim(len(lines) - 0.4, -0.6)
    axes.ticklabel_format(axis="x", useOffset=False)


def _label(name: Sequence[str], characters: int) -> str:
    """On one line if it fits, and otherwise with each scenario's name on its own."""
    parts = list(map(printable, name))
    line = " ".join(parts)
    return line if len(line) <= characters else "\n".join(shortened(part, characters) for part in parts)
