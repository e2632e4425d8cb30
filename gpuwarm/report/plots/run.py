"""The panels that show one measure of one run."""

import math
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.ticker import FuncFormatter, MaxNLocator

from gpuwarm.analysis.estimation.results import Estimation
from gpuwarm.core.messages import Message
from gpuwarm.detectors.series.fishman import moving_average
from gpuwarm.report.plots import style, timeline
from gpuwarm.report.plots.overview import Overview, Subject

_SHADES = LinearSegmentedColormap.from_list("gpuwarm", ["white", "#bcd7ee", "#5b9bd0", style.BLUE, "#0b2647"])
_MAX_POINTS, _MAX_ESTIMATES = 1000, 6


def fan(axes: Axes, subject: Subject) -> None:
    """Quantiles across the replications, over time."""
    overview = subject.overview
    # From the true start, which the first column would blur, out to the end.
    x = np.r_[0, overview.centres, overview.length]
    levels = 0.05, 0.25, 0.5, 0.75, 0.95
    columns = overview.quantiles(*levels)
    low, lower, median, upper, high = np.column_stack([np.quantile(overview.start, levels), columns, columns[:, -1]])
    if overview.replications == 1:
        axes.plot(*_means(overview), color=style.MUTED, linewidth=0.5, alpha=0.45, label="the run")
    if len(overview.columns[0]) > 1:
        axes.fill_between(x, low, high, color=style.BLUE, alpha=0.17, linewidth=0, label="5% to 95%")
        axes.fill_between(x, lower, upper, color=style.BLUE, alpha=0.36, linewidth=0, label="25% to 75%")
    axes.plot(x, median, color="#123f6e", linewidth=1.4, label="median")
    if isinstance(subject.result, Estimation):
        _estimates(axes, subject.result, overview.length)
    _finish(axes, subject, "Quantiles over time")


def _estimates(axes: Axes, result: Estimation, length: int) -> None:
    """Each estimate with its interval, over the observations that it comes from."""
    span = [result.deleted or 0, length]
    in_own_unit = result.estimates[: 1 + len(result._asked.quantiles)]  # Probabilities have no place on this axis.
    for index, estimate in enumerate(in_own_unit[:_MAX_ESTIMATES]):
        name = "" if index else "estimates"
        axes.plot(span, [estimate.value] * 2, color=style.GREEN, linewidth=1.2, zorder=4, label=name)
        if estimate.low is not None and estimate.high is not None:
            axes.fill_between(span, estimate.low, estimate.high, color=style.GREEN, alpha=0.25, linewidth=0)
        axes.text(span[1], estimate.value, f" {estimate.measure}", va="center", fontsize=8.5, color=style.GREEN)


def heatmap(axes: Axes, subject: Subject) -> None:
    """The histogram of each sample as a column of shades: Figure 1 of Bause and Eickhoff (2002)."""
    overview = subject.overview
    rows = _rows(overview)
    shares = np.array([np.histogram(column, rows)[0] / column.size for column in overview.columns]).T
    # The first samples are often all one value, which would leave the rest pale.
    darkest = float(np.quantile(shares.max(axis=0), 0.9)) or 1
    mesh = axes.pcolormesh(overview.edges, rows, shares, cmap=_SHADES, norm=PowerNorm(0.6, 0, darkest), rasterized=True)
    axes.grid(False)
    bar = axes.figure.colorbar(
        mesh, cax=axes.inset_axes((1.015, 0, 0.018, 1)), ticks=MaxNLocator(4, steps=[1, 2, 5, 10])
    )
    bar.formatter = FuncFormatter(lambda share, _: f"{100 * share:.3g}%")
    bar.set_label("share of values", fontsize=9, color=style.INK)
    bar.ax.tick_params(colors=style.MUTED, labelsize=8.5, length=2)
    bar.ax.spines[:].set_visible(False)
    _finish(axes, subject, "Distribution over time", headroom=0)


def _rows(overview: Overview) -> np.ndarray:
    """Edges that hold all but outliers. On a lattice each row has as many of its points, or stripes would show."""
    lows, highs = overview.quantiles(0.005, 0.995)
    low, high = min(lows[0], np.quantile(lows, 0.02)), max(highs[0], np.quantile(highs, 0.98))
    count = int(np.clip(2.2 * math.sqrt(overview.columns[0].size), 12, 64))
    values = np.unique(np.concatenate(overview.columns))
    step = np.diff(values).min() if values.size > 1 else max(abs(low) * 1e-3, 1)
    if high - low < 20 * count * step:
        steps = (values - values[0]) / step
        if np.allclose(steps, steps.round(), rtol=0, atol=0.01):
            low, width = values[values <= low][-1], step * max(math.ceil((high - low) / step / count), 1)
            return low - step / 2 + width * np.arange(-1 if low == high else 0, round((high - low) / width) + 3)
    pad = 0 if high > low else max(abs(low) * 1e-3, 1)
    return np.linspace(low - pad, high + pad, count + 1)


def welch(axes: Axes, subject: Subject) -> None:
    """The mean across replications with its moving averages, as in Welch (1983)."""
    overview = subject.overview
    name = "mean of replications" if overview.replications > 1 else "the run"
    axes.plot(*_means(overview), color="#aab6c3", linewidth=0.7, label=name)
    windows = [style.round_up(overview.focus / share) for share in (60, 12)]
    for window, color in dict(zip(windows, (style.SKY, "#123f6e"), strict=True)).items():
        if 2 * window < overview.length:
            seen = _spread(overview, overview.length - window)
            smooth = moving_average(overview.means[None], window)[0, seen]
            axes.plot(seen + 0.5, smooth, color=color, linewidth=1.4, label=f"window \N{PLUS-MINUS SIGN}{window:,}")
    _finish(axes, subject, "Welch's plot")


def curve(axes: Axes, subject: Subject) -> None:
    """What the method looked at to decide."""
    title, decision = f"How {subject.result.method} decided", subject.curve
    if decision is None:
        _explain(axes, "This method gave no curve for this run.")
        _finish(axes, subject, title, y=" ")
        return
    x, y = _outline(subject.overview, np.asarray(decision.x, float), np.asarray(decision.y, float))
    axes.plot(x, y, color=style.BLUE, linewidth=1.2)
    if decision.band is not None:
        shown = np.searchsorted(decision.x, x).clip(max=len(decision.x) - 1)
        low, high = (limit[shown] for limit in decision.band)
        axes.fill_between(x, low, high, color=style.BLUE, alpha=0.2, linewidth=0, label="95% bound")
    if len(x) < 40:
        axes.plot(x, y, "o", color=style.BLUE, markersize=4, zorder=6.5)
    if decision.threshold is not None:
        if 0 < 20 * decision.threshold < y.max() and (y.min() > 0 or decision.band is not None):
            axes.set_yscale("log")
            if decision.band is not None:  # An estimated distance ends at 0, far below anything that decides.
                axes.set_ylim(bottom=decision.threshold / 20)
            axes.yaxis.set_major_formatter("{x:g}")
            axes.minorticks_off()
        name = f"threshold {decision.threshold:.3g}"
        axes.axhline(decision.threshold, color=style.INK, linewidth=0.9, linestyle=(0, (4, 3)), label=name)
    _finish(axes, subject, title, y=style.wrapped(decision.label, 20, 4), headroom=0.2)


def _finish(axes: Axes, subject: Subject, title: str, y: str = "", headroom: float = 0.1) -> None:
    timeline.draw(axes, subject)
    low, high = axes.get_ylim()
    log = axes.get_yscale() == "log"
    if not log:
        axes.ticklabel_format(axis="y", useOffset=False)
    axes.set_ylim(low, high * (high / low) ** headroom if log else high + headroom * (high - low))
    timeline.name_cut(axes, subject)
    style.label(axes, title=title, y=y or _value_label(subject))
    style.legend(axes, above=True)


def _means(overview: Overview) -> tuple[np.ndarray, np.ndarray]:
    return _outline(overview, np.arange(overview.length) + 0.5, overview.means)


def _outline(overview: Overview, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A line that looks the same with fewer points: the lowest and the highest of each narrow stretch."""
    bounds = np.unique(np.searchsorted(x, np.r_[_spread(overview, overview.length), overview.length + 1]))
    ends = [start + pick(y[start:end]) for start, end in pairwise(bounds) for pick in (np.argmin, np.argmax)]
    kept = np.unique(np.array(ends, int))
    return x[kept], y[kept]


def _spread(overview: Overview, end: int) -> np.ndarray:
    """Indices below `end`, about as close as the axis can show them."""
    parts = (0, min(overview.focus, end), _MAX_POINTS), (overview.focus, end, _MAX_POINTS // 4)
    return np.concatenate([np.arange(a, b, max(math.ceil((b - a) / most), 1)) for a, b, most in parts])


def cycle(axes: Axes, subject: Subject) -> None:
    """Quantiles of the kept values by their phase, with all cycles laid over one another."""
    folded = subject.cycle
    if folded is None:
        _explain(axes, str(Message("no_cycle_to_draw")))
        return
    low, lower, upper, high = folded.quantiles
    axes.fill_between(folded.phases, low, high, color=style.BLUE, alpha=0.17, linewidth=0, label="5% to 95%")
    axes.fill_between(folded.phases, lower, upper, color=style.BLUE, alpha=0.36, linewidth=0, label="25% to 75%")
    axes.plot(folded.phases, folded.means, color="#123f6e", linewidth=1.4, label="mean")
    axes.set_xlim(0, subject.result.period)
    unit = "model time" if folded.in_model_time else "observations"
    style.label(axes, title="The steady cycle", x=f"phase, in {unit}", y=_value_label(subject))
    style.legend(axes, above=True)


def against_cut(axes: Axes, subject: Subject) -> None:
    """The mean as it would be after other cuts, beside the interval that was reported."""
    result, curve = subject.result, subject.mean_against_cut
    if curve is None or not isinstance(result, Estimation) or result._cut is None:
        _explain(axes, "There are no estimates to draw.")
        return
    (cuts, means), mean, used = curve, result.estimates[0], result._cut.position
    interval = f"{100 * result.confidence:g}% interval"
    axes.axhspan(mean.low or 0, mean.high or 0, color=style.GREEN, alpha=0.2, linewidth=0, label=interval)
    axes.plot(cuts, means, color="#123f6e", linewidth=1.4, marker="." if cuts.size < 30 else "", label="mean")
    axes.plot([used], [mean.value], "o", color=style.GREEN, markersize=6, zorder=7, clip_on=False, label="cut used")
    if result.truncation_point is not None:
        found = result.truncation_point if result.truncation_time is None else result.truncation_time
        axes.axvline(found, color=style.ORANGE, linewidth=1.7, clip_on=False, label="warm-up")
    axes.margins(x=0)
    axes.ticklabel_format(useOffset=False)
    unit = "observations" if result.deleted_time is None else "model time"
    style.label(axes, title="The mean against the cut", x=f"cut, in {unit}", y=_value_label(subject))
    style.legend(axes, above=True)


def _explain(axes: Axes, words: str) -> None:
    """Say why a panel is empty."""
    axes.text(0.5, 0.5, words, transform=axes.transAxes, ha="center", color=style.MUTED, fontsize=9.5)
    axes.set(xticks=[], yticks=[])


def _value_label(subject: Subject) -> str:
    return style.wrapped(subject.result.measure or getattr(subject.executor.model, "output", "value"), 26, 2)
