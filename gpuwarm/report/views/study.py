"""A study: the distribution of its truncation points."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuwarm.analysis.results import USUAL_LEVELS, Study
from gpuwarm.core.wording import counted
from gpuwarm.engine.job import ESTIMATES
from gpuwarm.report.layout import Histogram, Row, Summary
from gpuwarm.report.text import method_row, model_time, run_row, subtitle, with_error
from gpuwarm.stats.order import at_ranks

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpuwarm.report.page import Page

PLOT_KINDS = ("histogram", "cdf")
TABLES = (".parquet", ".csv")


def headline(study: Study) -> str:
    if study.mean is None:
        return f"None of {study.experiments:,} experiments found a truncation point"
    share = f"{study.found:,} of " if study.found < study.experiments else ""
    mean = f"{study.mean:,.1f} observations"
    if study.mean_time is not None:
        mean = f"{model_time(study.mean_time)} time units ({mean})"
    return f"Mean warm-up: {mean}, in {share}{counted(study.experiments, 'experiment')}"


def summary(study: Study) -> Summary:
    return Summary(headline(study), list(_rows(study)))


def _rows(result: Study) -> Iterator[Row]:
    yield "Model", result.source
    yield method_row(result)
    yield (
        "Experiments",
        f"{result.experiments:,} of {result.replications:,} replications each: "
        f"{result.found:,} found a truncation point, {result.no_steady_state:,} no steady state"
        + (f", {result.too_short:,} too short" if result.too_short else ""),
    )
    if result.mean_interval:
        interval = "95% interval {:.1f} to {:.1f}".format(*result.mean_interval)
        yield "Mean", f"{result.mean:.1f} ({interval}), standard deviation {result.standard_deviation:.1f}"
    elif result.found:
        yield "Mean", f"{result.mean:.0f}"
    if result.found:
        label = "Quantiles" + " of those found" * bool(result._levels and result.found < result.experiments)
        yield label, [f"{level:.0%}: {point:,}" for level, point in _among_found(result).items()]
        yield "", _histogram(result.counts)
    for level in map(str, result._levels):
        yield f"{_level(level)} of all", _quantile(result, level)
    if result.score:
        yield "Remaining", result.score["summary"]
    yield from _scores(result)
    yield run_row(result)


def _scores(study: Study) -> Iterator[tuple[str, str]]:
    """The figures of `gpuwarm.summary`, for a study with a statistic."""
    if study._estimates is None:
        return
    from gpuwarm.batch.performance.figures import SHARES, figures, outcomes

    row = figures([outcomes(0, study._status, study.truncation_points.data, study._estimates, study.truth)], [0], True)
    text = {x: with_error(row[x], row[f"{x}_se"], x in SHARES) for x in row if f"{x}_se" in row and row[x] is not None}
    truth = "unknown" if study.truth is None else f"{study.truth:,.6g}"
    yield "Estimates", f"of {study.statistic}, whose truth is {truth}; Monte Carlo standard errors are in brackets"
    intervals = ("answered", "coverage", "half_width", *["open_intervals"] * bool(row["open_intervals"]))
    for names in (intervals, ("bias", "empirical_se", "mse")):
        if known := [f"{name} {text[name]}" for name in names if name in text]:
            yield "", ", ".join(known)


def _level(level: str) -> str:
    return f"{100 * float(level):.12g}%"


def _among_found(study: Study) -> dict[float, int | None]:
    """The usual quantiles of the cuts that were found, whatever was asked for."""
    return {level: at_ranks(study.counts, [level * study.found])[0] for level in USUAL_LEVELS}


def _quantile(study: Study, level: str) -> str:
    """A quantile over all experiments, and its interval."""
    point, (low, high) = study.overall_quantiles[level], study.quantile_intervals[level]
    interval = "all beyond the end" if low is None else f"from {low:,}" if high is None else f"{low:,} to {high:,}"
    return ("beyond the end" if point is None else f"{point:,}") + f" (95% interval {interval})"


def _histogram(counts: dict[int, int], max_bars: int = 12) -> Histogram:
    low, high = min(counts), max(counts)
    widths = (step * 10**power for power in range(10) for step in (1, 2, 5))
    width = next(width for width in widths if high // width - low // width < max_bars)
    bars = dict.fromkeys(range(low // width * width, high + 1, width), 0)
    for point, count in counts.items():
        bars[point // width * width] += count
    labels = [str(start) if width == 1 else f"{start}-{start + width - 1}" for start in bars]
    return Histogram(dict(zip(labels, bars.values(), strict=True)))


def frame(study: Study) -> dict[str, Any]:
    columns = {
        "experiment": range(study.experiments),
        "status": study.statuses,
        "truncation_point": np.ma.filled(study.truncation_points.astype(float), np.nan),
        "observations": study.observations,
        **({} if study.truncation_times is None else {"truncation_time": study.truncation_times}),
    }
    if study._estimates is None:
        return columns
    estimates = {name: study._estimates[name] for name in ESTIMATES.names or ()}
    return columns | {
        "statistic": study.statistic,
        **estimates,
        "truth": np.nan if study.truth is None else study.truth,
    }


def write_table(study: Study, path: Path) -> None:
    from gpuwarm.batch.sweeps import write_study

    write_study(path, study)


def picture(study: Study, kinds: Sequence[str]) -> "Figure":
    from gpuwarm.report.plots import pictures, style

    figure = pictures.stack([(kind, study) for kind in kinds or PLOT_KINDS])
    style.headline(figure, headline(study), subtitle(study))
    return figure


def page(study: Study) -> "Page":
    from gpuwarm.report.command import add_command, add_warnings
    from gpuwarm.report.page import Page
    from gpuwarm.report.plots import pictures

    report = Page("Warm-up study", study.source)
    missed = f"{study.no_steady_state:,} found no steady state, and {study.too_short:,} were too short."
    complete = study.found == study.experiments
    text = "Every experiment found a truncation point." if complete else missed
    report.callout(text, "good" if complete else "warning" if study.found else "bad", headline(study))
    add_warnings(report, study)
    facts = [("Observations needed", f"{study.observations.mean():,.0f} for each replication, on average")]
    if study.mean_interval:
        facts[:0] = [
            ("Mean, 95% interval", "{:,.1f} to {:,.1f}".format(*study.mean_interval)),
            ("Standard deviation", f"{study.standard_deviation:,.1f}"),
        ]
    report.facts(facts + ([("Remaining", study.score["summary"])] if study.score else []) + list(_scores(study)))
    if study.found:
        report.heading("Truncation points")
        header = ["Minimum", *(f"{level:.0%}" for level in USUAL_LEVELS), "Maximum"]
        points = min(study.counts), *_among_found(study).values(), max(study.counts)
        report.table(header, [[f"{point:,}" for point in points]])
        report.paragraph(
            "Those describe the cuts that were found. These count an experiment without one as the latest:"
        )
        report.facts((_level(level), _quantile(study, level)) for level in study.overall_quantiles)
        caption = "How many experiments chose each truncation point, and what share of all had stopped by then."
        pictures.add_figure(report, [("histogram", study), ("cdf", study)], caption)
    add_command(report, study)
    return report


def call(study: Study) -> tuple[str, dict[str, Any]]:
    return "study", {"experiments": study.experiments, "quantiles": study._levels or None}
