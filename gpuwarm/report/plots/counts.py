"""A study's truncation points, from its `counts`: how many experiments chose each."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from gpuwarm.report.plots import style


def histogram(axes: Axes, counts: Mapping[Any, int], *, bars: int = 60, color: str = style.BLUE, name: str = "") -> int:
    """Draw at most `bars` bars, each over the same round number of truncation points. Returns that number."""
    points, weights = _ordered(counts)
    width = 1
    if points.size:
        # Few experiments in many bars would show only noise.
        bars = min(bars, max(int(3 * weights.sum() ** 0.4), 12))
        width = style.round_up((points[-1] - points[0]) / (bars - 2))
        first = points[0] // width
        heights = np.bincount(points // width - first, weights)
        centres = (first + np.arange(heights.size)) * width + (width - 1) / 2
        axes.bar(centres, heights, 0.9 * width, color=color, alpha=0.85, linewidth=0, label=style.literal(name))
    style.label(axes, x="truncation point", y="experiments" + (f" per {width:,} points" if width > 1 else ""))
    style.whole_ticks(axes.xaxis)
    style.whole_ticks(axes.yaxis, 6)
    return width


def ecdf(
    axes: Axes, counts: Mapping[Any, int], *, total: int | None = None, color: str | None = None, name: str = ""
) -> None:
    """Draw the empirical CDF. With `total` experiments, it stops short of 100% by those that found no point."""
    points, weights = _ordered(counts)
    if points.size:
        shares = np.cumsum(weights) / (total or weights.sum())
        x, y = np.r_[points[0] - 0.5, points, points[-1] + 0.5], np.r_[0, shares, shares[-1]]
        axes.step(x, y, where="post", color=color, linewidth=1.8, label=style.literal(name))
    style.label(axes, x="truncation point", y="experiments at or below")
    style.whole_ticks(axes.xaxis)
    axes.set_ylim(0, 1.03)
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))


def _ordered(counts: Mapping[Any, int]) -> tuple[np.ndarray, np.ndarray]:
    """The keys may be text, as they are in JSON."""
    pairs = np.array(sorted((int(point), count) for point, count in counts.items()), np.int64).reshape(-1, 2)
    return pairs[:, 0], pairs[:, 1]
