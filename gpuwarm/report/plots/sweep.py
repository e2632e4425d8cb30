"""The figure that compares where the methods of a sweep cut."""

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpuwarm.batch.sweeps.summary import Cell
from gpuwarm.report.plots import style
from gpuwarm.report.plots.study import ecdf
from gpuwarm.report.text import percentage


def distributions(groups: dict[str, list[tuple[str, Cell]]]) -> Figure:
    """A panel for each model setting, with each method's ECDF. A method has the same look in all."""
    names = list(dict.fromkeys(name for lines in groups.values() for name, _ in lines))
    picture, places = style.grid(len(groups), 2.6 + 0.19 * max(map(len, groups.values())))
    for place, (title, lines) in zip(places, groups.items(), strict=False):
        _panel(style.styled(picture.add_subplot(place)), title, lines, names, 80 if len(places) == 1 else 34)
    note = "Bands hold the whole curve at 95% confidence, and dots are medians. " + style.left_out(len(groups))
    style.headline(picture, "The share of experiments that cut at or before each point", note)
    return picture


def _panel(axes: Axes, title: str, lines: list[tuple[str, Cell]], names: list[str], width: int) -> None:
    ends = [max(cell.counts) for _, cell in lines if cell.found]
    for name, cell in lines:
        missed = f" (no cut: {percentage(1 - cell.found / cell.experiments)})" * (cell.found < cell.experiments)
        label = style.literal(style.wrapped(name, width, 2) + missed)
        look = style.series(names.index(name)) | {"marker": "", "label": label}
        ecdf(axes, cell, (-0.4, 1.05 * max(ends, default=0) + 1), **look)
    for line, (_, cell) in zip(list(axes.lines), lines, strict=True):
        if (median := cell.overall_quantiles["0.5"]) is not None:
            axes.plot(median, 0.5, "o", color=line.get_color(), markerfacecolor="white", markersize=6)
    score = next((cell.score for _, cell in lines if cell.score), {})
    if (exact := score.get("exact_truncation_points", {}).get("0.05")) is not None:
        axes.axvline(exact, color=style.INK, linestyle="--", linewidth=1, label="exact, for a distance of 0.05")
    if score.get("false_stops"):
        title += ": no steady state, so every cut is wrong"
    _scale(axes, ends)
    style.label(axes, title=style.wrapped(title, width, 3), x="truncation point")
    style.legend(axes, loc="upper left", bbox_to_anchor=(0, -0.22))


def _scale(axes: Axes, ends: list[int]) -> None:
    """Logarithmic from 1 on, where one method's line would otherwise squeeze another's to a dot."""
    style.whole_ticks(axes.xaxis, 6)
    right = axes.get_xlim()[1] if ends else 1
    if ends and max(ends) > 10 * max(min(ends), 10):
        formatter = axes.xaxis.get_major_formatter()
        axes.set_xscale("symlog", linthresh=1, linscale=0.4)
        axes.xaxis.set_major_formatter(formatter)
        axes.set_xlim(-0.4, 1.3 * right)
    else:
        axes.set_xlim(-0.03 * max(right, 1), max(right, 1))
