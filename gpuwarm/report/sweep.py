"""A sweep's HTML page: the comparison table, and for each model setting a figure that compares its methods."""

from collections import defaultdict
from pathlib import Path
from textwrap import fill
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gpuwarm.batch.sweeps.summary import LEGEND, Cell, Sweep, comparison, facts, labels, text
from gpuwarm.report.page import Page
from gpuwarm.report.plots import style

MAX_FIGURES, MAX_LINES = 40, 24
"""The table has every cell. Beyond these numbers, figures would be slow to make and too many to look at."""
_CAPTION = (
    "Each line spans 5% to 95% of the truncation points that were found, its thick part the middle half, and the dot "
    "is the median; p is the number of replications. Where theory gives them, the dashed line is the exact point for "
    "a distance of 0.05, and the bars are the mean distance that truly remains."
)


def write_report(path: Path, sweep: Sweep) -> None:
    page = Page("Sweep", "Where each method cut each model's output, over many independent experiments.")
    page.facts(facts(sweep))
    for warning in sweep.warnings:
        page.callout(warning, "warning")
    page.heading("Comparison")
    page.table(*comparison(sweep.cells))
    page.paragraph(LEGEND)
    page.heading("Truncation points")
    page.paragraph(_CAPTION)
    groups = [
        (title, lines[start : start + MAX_LINES])
        for title, lines in by_model(sweep.cells).items()
        for start in range(0, len(lines), MAX_LINES)
    ]
    for title, lines in groups[:MAX_FIGURES]:
        page.figure(figure(title, lines), title)
    if len(groups) > MAX_FIGURES:
        page.callout(f"These are the first {MAX_FIGURES} of {len(groups):,} figures. Report on a part of the plan.")
    page.write(path)


def by_model(cells: tuple[Cell, ...]) -> dict[str, list[tuple[str, Cell]]]:
    """The cells of each model setting, each with a name for its method and options."""

    def name(head: str, values: dict[str, Any]) -> str:
        return ", ".join([head, *(f"{key} {text(value)}" for key, value in values.items())])

    groups = defaultdict(list)
    for cell, label in zip(cells, labels(cells), strict=True):
        model, method, p = label.pop("model"), label.pop("method"), label.pop("replications")
        parameters = {key: label.pop(key) for key in cell.setting["set"] if key in label}
        groups[name(model, parameters)].append((name(method, label | {"p": p}), cell))
    return groups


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
    points.set_yticks(range(len(lines)), [style.literal(fill(name, 46)) for name in names], color=style.INK)
    points.set_ylim(len(lines) - 0.5, -0.5)
    exact = next((score["exact_truncation_points"]["0.05"] for score in scores if "mean_distance" in score), None)
    if exact is not None:
        points.axvline(exact, color=style.ORANGE, linestyle="--", linewidth=1.2)
    if any(score.get("false_stops") for score in scores):
        title += ": no steady state, so every cut is wrong"
    style.label(points, title=fill(title, 60), x="truncation point")
    _scale(points, [cell.quantiles["0.95"] for _, cell in lines if cell.found])
    if scored:
        _distances(style.styled(panels[1]), [score.get("mean_distance") for score in scores])
    return picture


def _spreads(axes: Axes, cells: list[Cell]) -> None:
    for row, cell in enumerate(cells):
        if not cell.found:
            axes.text(0.02, row, "none found", color=style.MUTED, va="center", transform=axes.get_yaxis_transform())
            continue
        low, lower, median, upper, high = cell.quantiles.values()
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
