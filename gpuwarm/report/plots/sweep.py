"""Figures that compare where the methods of a sweep cut."""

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
        axes = style.styled(picture.add_subplot(place))
        ends = [max(cell.counts) for _, cell in lines if cell.found]
        for name, cell in lines:
            missed = f" (no cut: {percentage(1 - cell.found / cell.experiments)})" * (cell.found < cell.experiments)
            label = style.literal(style.wrapped(name, 80 if len(places) == 1 else 36, 2) + missed)
            look = style.series(names.index(name)) | {"marker": "", "label": label}
            ecdf(axes, cell, (-0.4, 1.05 * max(ends, default=0) + 1), **look)
        _scale(axes, ends)
        style.label(axes, title=style.wrapped(title, 34 if len(places) > 1 else 80, 3), x="truncation point")
        style.legend(axes, loc="upper left", bbox_to_anchor=(0, -0.22))
    note = "Bands hold the whole curve at 95% confidence. " + style.left_out(len(groups))
    style.headline(picture, "The share of experiments that cut at or before each point", note)
    return picture


def figure(title: str, lines: list[tuple[str, Cell]]) -> Figure:
    scores = [cell.score or {} for _, cell in lines]
    scored = any("mean_distance" in score for score in scores)
    picture = style.figure(height=1.0 + 0.34 * len(lines))
    widths = [3, 1.2][: 1 + scored]
    panels = picture.subplots(1, len(widths), sharey=True, squeeze=False, width_ratios=widths)[0]
    points = style.styled(panels[0])
    _spreads(points, [cell for _, cell in lines])
    names = [
        name + (f" ({cell.found:,} of {cell.experiments:,})" * (0 < cell.found < cell.experiments))
        for name, cell in lines
    ]
    points.set_yticks(range(len(lines)), [style.literal(style.wrapped(name, 46)) for name in names], color=style.INK)
    points.set_ylim(len(lines) - 0.5, -0.5)
    exact = next((score["exact_truncation_points"]["0.05"] for score in scores if "mean_distance" in score), None)
    if exact is not None:
        points.axvline(exact, color=style.ORANGE, linestyle="--", linewidth=1.2)
    if any(score.get("false_stops") for score in scores):
        title += ": no steady state, so every cut is wrong"
    style.label(points, title=style.wrapped(title, 60), x="truncation point")
    _scale(points, [cell.quantiles["0.95"] or 0 for _, cell in lines if cell.found])
    if scored:
        _distances(style.styled(panels[1]), [score.get("mean_distance") for score in scores])
    return picture


def _spreads(axes: Axes, cells: list[Cell]) -> None:
    for row, cell in enumerate(cells):
        if not cell.found:
            axes.text(0.02, row, "none found", color=style.MUTED, va="center", transform=axes.get_yaxis_transform())
            continue
        low, lower, median, upper, high = (point or 0 for point in cell.quantiles.values())
        axes.hlines([row, row], [low, lower], [high, upper], color=style.BLUE, linewidth=[1.2, 5])
        axes.plot(median, row, "o", color=style.BLUE, markerfacecolor="white", markersize=6)
    axes.grid(axis="y", visible=False)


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


def _distances(axes: Axes, distances: list[float | None]) -> None:
    known = {row: distance for row, distance in enumerate(distances) if distance is not None}
    bars = axes.barh(list(known), list(known.values()), height=0.55, color=style.SKY)
    axes.bar_label(bars, fmt="%.3f", padding=3, fontsize=8.5, color=style.INK)
    axes.set_xlim(0, 1.45 * max(*known.values(), 0.05))
    axes.grid(axis="y", visible=False)
    style.label(axes, x="distance left")
