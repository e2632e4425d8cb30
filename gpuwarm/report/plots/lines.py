"""Any figure of a table against any of its columns: a line for each method, and a panel for whatever else varies."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter

from gpuwarm.batch.performance.results import FigureTable
from gpuwarm.core.wording import setting_text
from gpuwarm.report import tables
from gpuwarm.report.plots import style
from gpuwarm.stats.special import normal_quantile

Row = dict[str, Any]

_LOG_RATIO, _MAX_TICKS = 25, 12
"""An axis whose positive values span this factor is logarithmic. Up to this many values each get a tick."""


def figure(table: FigureTable) -> Figure:
    """Where some experiments had no answer, the share that had one is drawn under each panel."""
    x, y = tables.axes(table)
    line_keys, panel_keys = _roles(table, x)
    points = list(table.rows)
    if x == "method":  # Each would be a line of one point, so its whole name goes on the axis.
        points = [row | {x: name} for name, rows in _split(points, [x, *line_keys]).items() for row in rows]
        line_keys = []
    names, groups = list(_split(points, line_keys)), _split(points, panel_keys)
    has_strip = y != "answered" and any(row.get("answered") not in (None, 1) for row in table.rows)
    picture, places = style.grid(len(groups), 3.6 if has_strip else 2.9)
    for place, (title, rows) in zip(places, groups.items(), strict=False):
        parts = place.subgridspec(1 + has_strip, 1, height_ratios=[3, 1][: 1 + has_strip])
        panels = [style.styled(axes) for axes in parts.subplots(sharex=True, squeeze=False).flat]
        lines = {names.index(name): line for name, line in _split(rows, line_keys).items()}
        for axes, name in zip(panels, (y, "answered"), strict=False):
            _panel(axes, lines, x, name, name in table._shares)
            style.label(axes, y=name)
        style.label(panels[0], title=style.wrapped(title, 34 if len(places) > 1 else 80, 3))
        style.label(panels[-1], x=x)
    handles = [Line2D([], [], label=name or "others", **style.series(index)) for index, name in enumerate(names)]
    note = style.left_out(len(groups))
    style.legend_below(picture, handles if line_keys else [])
    style.headline(picture, f"{y} against {x}", f"Bars are 95% Monte Carlo intervals. {note}")
    return picture


def _split(rows: Iterable[Row], keys: Sequence[str]) -> dict[str, list[Row]]:
    """The rows by their values in these columns, in words."""
    groups = defaultdict(list)
    for row in rows:
        named = (key for key in keys if row[key] is not None)
        words = (f"{key} " * (key not in ("model", "method")) + setting_text(row[key]) for key in named)
        groups[", ".join(words)].append(row)
    return groups


def _roles(table: FigureTable, x: str) -> tuple[list[str], list[str]]:
    """The keys of a line and of a panel. One that only changes with the method, as replications may, is the line's."""
    others = [key for key in table.keys if key != x]
    own = [key for key in others if key in table._method_keys]
    methods = _split(table.rows, own + [x] * (x == "method"))
    for key in others:
        if key not in own and len(_split(table.rows, [key])) > 1:
            own += [key] * all(len(_split(rows, [key])) == 1 for rows in methods.values())
    return own, [key for key in others if key not in own]


def _panel(axes: Axes, lines: dict[int, list[Row]], x: str, y: str, is_share: bool) -> None:
    """A method that has no `x`, such as another method's option, is a level line."""
    rows = [row for line in lines.values() for row in line]
    places, is_numeric = _x_axis(axes, [row[x] for row in rows if row[x] is not None])
    for rank, (index, line) in enumerate(lines.items()):
        points = [(places.get(setting_text(row[x])), row[y], row[f"{y}_se"]) for row in line]
        at, values, errors = np.array(points, float)[np.argsort(np.array(points, float)[:, 0])].T
        values[np.isinf(values)] = np.nan
        look, margins = style.series(index), normal_quantile(0.975) * errors
        for value, margin in zip(values[np.isnan(at)], margins[np.isnan(at)], strict=True):
            axes.axhline(value, color=look["color"], linestyle=look["linestyle"])
            axes.axhspan(value - margin, value + margin, color=look["color"], alpha=0.12, linewidth=0)
        if not is_numeric:
            at, look["linestyle"] = at + 0.5 * ((rank + 0.5) / len(lines) - 0.5), "none"
        axes.errorbar(at, values, margins, elinewidth=1, capsize=2, **look)
    drawn = [row[y] for row in rows if row[y] is not None and np.isfinite(row[y])]
    if not drawn:
        axes.text(0.5, 0.5, "unknown", transform=axes.transAxes, ha="center", color=style.MUTED)
    elif is_share:
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.set_ylim(max(axes.get_ylim()[0], -0.04), min(axes.get_ylim()[1], 1.04))
    elif 0 < _LOG_RATIO * min(drawn) <= max(drawn):
        axes.set_yscale("log")
    elif min(drawn) <= 0 <= max(drawn):
        axes.axhline(0, color=style.MUTED, linewidth=0.8, zorder=1)


def _x_axis(axes: Axes, values: Sequence[Any]) -> tuple[dict[str, float], bool]:
    """Where each value stands, by its text, and whether all are numbers."""
    places = {setting_text(value): value for value in values}
    if not (is_numeric := all(type(value) in (int, float) for value in values)):
        places = {text: place for place, text in enumerate(places)}
        axes.set_xlim(-0.5, len(places) - 0.5)
    elif values and 0 < _LOG_RATIO * min(values) <= max(values):
        axes.set_xscale("log")
    if not is_numeric or len(places) <= _MAX_TICKS:
        turned: dict[str, Any] = {"rotation": 40, "ha": "right"} if sum(map(len, places)) > 24 else {}
        axes.set_xticks(list(places.values()), [style.literal(style.wrapped(text, 24, 2)) for text in places], **turned)
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
    return places, is_numeric
