"""The panels that show a study."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gpuwarm.analysis.results import Spread, Study
from gpuwarm.report.plots import style
from gpuwarm.report.text import percentage
from gpuwarm.stats.order import ecdf_margin

_MIN_BARS, _MAX_BARS = 12, 60


def histogram(axes: Axes, study: Study) -> None:
    """Each bar covers the same round number of truncation points."""
    width = 1
    if study.found:
        points, counts = np.array(sorted(study.counts.items())).T
        bars = np.clip(int(3 * study.found**0.4), _MIN_BARS, _MAX_BARS)  # Few experiments in many bars are only noise.
        width = style.round_up((points[-1] - points[0]) / (bars - 2))
        first = points[0] // width
        heights = np.bincount(points // width - first, counts)
        centres = (first + np.arange(heights.size)) * width + (width - 1) / 2
        axes.bar(centres, heights, 0.9 * width, color=style.BLUE, alpha=0.85, linewidth=0)
        axes.axvline(study.mean or 0, color=style.ORANGE, linewidth=1.7, label=f"mean {study.mean:,.1f}")
    style.label(axes, y="experiments" + (f" per {width:,} points" if width > 1 else ""))
    style.whole_ticks(axes.yaxis, 6)
    _finish(axes, study, "Histogram")


def ecdf(axes: Axes, spread: Spread, ends: tuple[float, float], **look: Any) -> None:
    """A step line in its 95% confidence band. It stops short of 100% by the experiments that found no cut."""
    points, counts = np.array(sorted(spread.counts.items())).reshape(-1, 2).T
    x, y = np.r_[ends[0], points, ends[1]], np.r_[0, counts.cumsum(), spread.found] / spread.experiments
    (line,) = axes.step(x, y, where="post", linewidth=1.8, **look)
    low, high = (np.clip(y + sign * ecdf_margin(spread.experiments), 0, 1) for sign in (-1, 1))
    axes.fill_between(x, low, high, step="post", color=line.get_color(), alpha=0.15, linewidth=0)
    axes.set_ylim(0, 1.03)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def cdf(axes: Axes, study: Study) -> None:
    if study.found:
        ecdf(axes, study, (min(study.counts) - 0.5, max(study.counts) + 0.5))
    if 0 < (share := study.found / study.experiments) < 1:
        axes.axhspan(share, 1, color=style.MUTED, alpha=0.12, linewidth=0)
        words = f"no cut: {percentage(1 - share)}"
        axes.text(0.01, 0.95, words, transform=axes.transAxes, va="top", fontsize=8.5, color=style.INK)
    style.label(axes, y="experiments at or below")
    for level, name, marker in (("0.05", "5%", "v"), ("0.5", "median", "o"), ("0.95", "95%", "^")):
        if (point := study.overall_quantiles.get(level)) is not None:
            axes.plot(point, float(level), marker, color=style.ORANGE, markersize=6, label=f"{name}: {point:,}")
    _finish(axes, study, "Empirical CDF")


def _finish(axes: Axes, study: Study, title: str) -> None:
    style.label(axes, title=title, x="truncation point")
    style.legend(axes, above=True)
    if study.found:
        style.whole_ticks(axes.xaxis, 4 if style.is_narrow(axes) else 8)
        low, high = min(study.counts), max(study.counts)
        left, right = axes.get_xlim()
        axes.set_xlim(min(left, low - 2.5), max(right, high + 2.5))
    else:
        axes.set(xticks=[], yticks=[])
        words = f"{study.no_steady_state:,} no steady state, {study.too_short:,} too short"
        axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", color=style.MUTED)
