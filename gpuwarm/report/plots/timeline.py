"""The horizontal axis that all pictures of a run share, with the truncation point on it."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gpuwarm.report.plots import style
from gpuwarm.report.plots.overview import Overview, Subject
from gpuwarm.report.text import model_time

_TAG: dict[str, Any] = {
    "textcoords": "offset points",
    "va": "top",
    "bbox": {"boxstyle": "round,pad=0.2", "facecolor": "white", "alpha": 0.85, "linewidth": 0},
    "zorder": 7,
}


def draw(axes: Axes, subject: Subject) -> None:
    overview, cut = subject.overview, subject.result.truncation_point
    if overview.focus < overview.length:
        _compress(axes, overview)
    axes.set_xlim(0, overview.length)
    _ticks(axes, overview)
    style.label(axes, x="observation" if overview.times is None else "model time")
    if cut is not None:
        axes.axvspan(0, cut, color=style.ORANGE, alpha=0.06, linewidth=0, zorder=0)
        axes.axvline(cut, color=style.ORANGE, linewidth=1.7, zorder=6, clip_on=False)


def name_cut(axes: Axes, subject: Subject) -> None:
    cut, time = subject.result.truncation_point, subject.result.truncation_time
    if cut is not None:
        when = f"{cut:,}" if time is None else f"time {model_time(time)}"
        text = f"cut at {when}" if cut else "nothing to cut"
        offset, side = ((-5, -4), "right") if cut > 0.7 * subject.overview.focus else ((5, -4), "left")
        place = axes.get_xaxis_transform()
        axes.annotate(text, (cut, 1), offset, place, color=style.ORANGE, fontsize=9, weight="bold", ha=side, **_TAG)


def _compress(axes: Axes, overview: Overview) -> None:
    """Show the warm-up in detail, and beside it all the rest, which is the evidence that nothing changes later."""
    # The outer points keep the scale strictly increasing beyond the run.
    observations = np.array([-overview.focus, overview.focus, overview.length, 1e6 * overview.length])
    shares = np.array([-overview.share, overview.share, 1, 1e6])
    forward, inverse = partial(np.interp, xp=observations, fp=shares), partial(np.interp, xp=shares, fp=observations)
    axes.set_xscale("function", functions=(forward, inverse))
    axes.axvline(overview.focus, color="white", linewidth=5, zorder=5)
    axes.axvline(overview.focus, color=style.MUTED, linewidth=0.7, linestyle=(0, (2, 3)), zorder=5)
    axes.annotate(
        "later" if style.is_narrow(axes) else "later, compressed",
        ((1 + overview.share) / 2, 1),
        (0, -5),
        "axes fraction",
        color=style.MUTED,
        fontsize=8,
        ha="center",
        **_TAG,
    )


def _ticks(axes: Axes, overview: Overview) -> None:
    """Round numbers of observations or of model time, placed apart in each of the axis's two parts."""
    scale = overview.edges if overview.times is None else overview.times
    start, joint, end = np.interp([0, overview.focus, overview.length], overview.edges, scale)

    def round_numbers(low: float, high: float, count: int, margin: float) -> list[float]:
        locator = MaxNLocator(count, steps=[1, 2, 2.5, 5, 10], integer=overview.times is None)
        return [tick for tick in locator.tick_values(low, high) if low + margin * (high - low) <= tick <= high]

    room = (9 if len(f"{end:,.0f}") < 8 else 5) / (2 if style.is_narrow(axes) else 1)
    ticks = round_numbers(start, joint, round(room * (overview.share if joint < end else 1)), 0)
    if joint < end:
        late = 1 - overview.share
        ticks += round_numbers(joint, end, max(round(room * late), 2), 1 / (room * late)) or [end]
    axes.set_xticks(np.interp(ticks, scale, overview.edges), [f"{tick + 0:,.12g}" for tick in ticks])
