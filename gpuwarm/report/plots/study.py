"""The panels that show a study."""

from matplotlib.axes import Axes

from gpuwarm.analysis.results import Study
from gpuwarm.report.plots import counts, style


def histogram(axes: Axes, study: Study) -> None:
    counts.histogram(axes, study.counts)
    if study.mean is not None:
        axes.axvline(study.mean, color=style.ORANGE, linewidth=1.7, label=f"mean {study.mean:,.1f}")
    _finish(axes, study, "Histogram")


def cdf(axes: Axes, study: Study) -> None:
    counts.ecdf(axes, study.counts, total=study.experiments)
    for level, name, marker in (("0.05", "5%", "v"), ("0.5", "median", "o"), ("0.95", "95%", "^")):
        if (point := study.quantiles.get(level)) is not None:
            share = float(level) * study.found / study.experiments
            axes.plot(point, share, marker, color=style.ORANGE, markersize=6, label=f"{name}: {point:,}")
    _finish(axes, study, "Empirical CDF")


def _finish(axes: Axes, study: Study, title: str) -> None:
    style.label(axes, title=title)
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
