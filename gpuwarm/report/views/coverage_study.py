"""A coverage study: how often the intervals held the truth."""

from collections.abc import Iterator
from typing import Any

from gpuwarm.analysis.estimation.results import Coverage, CoverageStudy
from gpuwarm.core.values import plain
from gpuwarm.report.layout import Summary
from gpuwarm.report.text import method_row, run_row
from gpuwarm.report.views.estimation import ESTIMATORS, error_asked


def summary(result: CoverageStudy) -> Summary:
    shares = [f"{_name(item)} {item.coverage:.1%}" for item in result.coverage if item.coverage is not None]
    answered = f"{', '.join(shares) or 'unknown'}; {result.found:,} of {result.experiments:,} experiments answered"
    return Summary(f"Coverage: {answered if result.found else 'no experiment gave estimates'}", list(_rows(result)))


def frame(result: CoverageStudy) -> list[dict[str, Any]]:
    names = {"measure": "statistic", "output": "measure"}
    return [{names.get(key, key): x for key, x in plain(item).items()} for item in result.coverage]


def _name(item: Coverage) -> str:
    return item.measure if item.output is None else f"{item.output} {item.measure}"


def _rows(result: CoverageStudy) -> Iterator[tuple[str, str]]:
    yield "Model", result.source
    yield method_row(result)
    met = f", {result.error_met:,} {error_asked(result)}" if result.relative_error or result.absolute_error else ""
    yield "Experiments", f"{result.experiments:,}: {result.found:,} gave estimates{met}"
    if result.found:
        yield (
            "Mean run",
            f"{result.replications:,} x {result.mean_observations:,.0f} observations, {result.mean_deleted:,.0f} "
            f"deleted from each, by {ESTIMATORS[result.estimator]}",
        )
        yield "Coverage", f"of {100 * result.confidence:g}% intervals"
    for item in result.coverage:
        text = f"mean estimate {item.mean_value:,.6g}"
        if item.coverage_interval:
            interval = "{:.1%} to {:.1%}".format(*item.coverage_interval)
            text = f"{item.coverage:.1%} ({interval}); truth {item.truth:,.6g}, {text}"
        yield f"  {_name(item)}", text
    yield run_row(result)
