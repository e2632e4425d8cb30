"""`gpuwarm study`."""

from collections.abc import Iterator
from typing import Annotated, Any

import typer

import gpuwarm
from gpuwarm.analysis.results import Study
from gpuwarm.cli import options as flags
from gpuwarm.cli.terminal import method_row, progress_bar, run_row, show


@flags.with_flags(
    flags.SET,
    flags.Flag("experiments", "N", "Independent detections. Default: 1000."),
    *flags.LENGTHS,
    flags.SEED,
    *flags.method_flags("eickhoff"),
    *flags.MACHINE,
    flags.PRECISION,
    flags.SCHEDULER,
    flags.JSON,
    flags.Flag("out", "FILE", "Write a row for each experiment (.parquet, .csv), or the summary (.json)."),
    flags.PLOT,
    flags.PLOT_KIND,
    flags.REPORT,
)
def study(
    source: Annotated[str, typer.Argument(metavar="SOURCE", help="A model's name, or file.py:function.")],
    **options: Any,
) -> None:
    as_json = options.pop("json", False)
    with progress_bar() as progress:
        result = gpuwarm.study(source, progress=progress, **options)
    show(result, as_json, summary)


def summary(result: Study) -> Iterator[tuple[str, str]]:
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
        yield ("Quantiles", "   ".join(f"{float(level):.0%}: {point:,}" for level, point in result.quantiles.items()))
        yield from (("", line) for line in _histogram(result.counts))
    if result.score:
        yield "Remaining", result.score["summary"]
    yield run_row(result)


def _histogram(counts: dict[int, int], most_bars: int = 12, length: int = 40) -> list[str]:
    low, high = min(counts), max(counts)
    widths = (step * 10**power for power in range(10) for step in (1, 2, 5))
    width = next(width for width in widths if high // width - low // width < most_bars)
    bars = dict.fromkeys(range(low // width * width, high + 1, width), 0)
    for point, count in counts.items():
        bars[point // width * width] += count
    labels = [str(start) if width == 1 else f"{start}-{start + width - 1}" for start in bars]
    tallest = max(bars.values())
    return [
        f"{label:>{len(labels[-1])}} |{'#' * round(length * count / tallest):<{length}} {count:,}"
        for label, count in zip(labels, bars.values(), strict=True)
    ]
