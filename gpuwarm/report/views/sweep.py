"""A sweep: the table that compares its cells, and a figure for each model setting."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from functools import cache
from typing import TYPE_CHECKING, Any

from gpuwarm import detectors
from gpuwarm.batch.performance.cells import read_cells
from gpuwarm.batch.performance.table import performance, tabulate
from gpuwarm.batch.sweeps.columns import flatten
from gpuwarm.batch.sweeps.settings import SCORING_KEYS, Setting, completed, has_own_rule
from gpuwarm.batch.sweeps.summary import Cell, Sweep
from gpuwarm.core.wording import setting_text as text
from gpuwarm.report.layout import Summary, Table
from gpuwarm.report.text import model_time, percentage
from gpuwarm.report.views.performance import page as performance_page

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from gpuwarm.report.page import Page

_ALWAYS_SHOWN = ("model", "method", "replications")
MAX_FIGURES, MAX_LINES = 12, 8
"""The table has every cell. Beyond these numbers, figures would be slow to make and too many to look at."""
_MAX_VALUES = 50
"""A column with more values, such as the number of a process, gets no figure."""
MAX_SCORED = 200
"""A table of more cells has no distances, since theory can take longer over a cell than its experiments did."""


def summary(sweep: Sweep) -> Summary:
    header, rows = comparison(sweep.cells)
    table = Table(header, rows, left=("model", "method"), keys=header.index("method") + 1)
    return Summary("", facts(sweep), above=[table, LEGEND])


def frame(sweep: Sweep) -> list[dict[str, Any]]:
    figures = "cell", "experiments", "found", "no_steady_state", "too_short", "mean", "standard_deviation"
    return [
        flatten(cell.setting)
        | {name: getattr(cell, name) for name in (*figures, "mean_time", "mean_observations")}
        | {f"q{level}": point for level, point in cell.quantiles.items()}
        for cell in sweep.cells
    ]


def picture(sweep: Sweep, kinds: Sequence[str]) -> "Figure":
    from gpuwarm.report.plots.sweep import distributions

    return distributions(by_model(sweep.cells))


def page(sweep: Sweep) -> "Page":
    from gpuwarm.report.page import Page
    from gpuwarm.report.plots.sweep import distributions

    report = Page("Sweep", "Where each method cut each model's output, over many independent experiments.")
    report.facts(facts(sweep))
    for warning in sweep.warnings:
        report.callout(warning, "warning")
    groups = [
        (title, lines[start : start + MAX_LINES])
        for title, lines in by_model(sweep.cells).items()
        for start in range(0, len(lines), MAX_LINES)
    ]
    report.heading("Comparison")
    report.table(*comparison(sweep.cells))
    report.paragraph(LEGEND)
    if len(groups) > MAX_FIGURES:
        _add_overview(report, sweep)
        return report
    if _is_scored(sweep):
        report.include(performance_page(performance(sweep)))
    report.heading("Truncation points")
    report.paragraph("p is the number of replications.")
    for title, lines in groups:
        report.figure(distributions({title: lines}), title)
    return report


def _add_overview(report: "Page", sweep: Sweep) -> None:
    """In place of a figure for each model setting: the methods over all settings, and then against each parameter."""
    from gpuwarm.report.plots.lines import figure

    cells = read_cells(sweep, [])
    table = tabulate(cells, sweep.out, by=["method", "replications"])
    report.include(performance_page(table))
    for name in table.pooled[:MAX_FIGURES]:
        if len({text(cell.columns.get(name)) for cell in cells}) <= _MAX_VALUES:
            report.figure(figure(replace(tabulate(cells, sweep.out, by=[*table.keys, name]), _x=name)), f"By {name}")


def by_model(cells: tuple[Cell, ...]) -> dict[str, list[tuple[str, Cell]]]:
    """The cells of each model setting, each with a name for its method and the options that not all have.

    Cells that differ only in their estimates have the same cuts, so the one with most experiments stands for all.
    """

    def name(head: str, values: dict[str, Any]) -> str:
        return ", ".join([head, *(f"{key} {text(value)}" for key, value in values.items())])

    groups = defaultdict[str, dict[str, Cell]](dict)
    named = labels([{key: x for key, x in cell.setting.items() if key not in SCORING_KEYS} for cell in cells])
    shared = {key for key, value in named[0].items() if all(label.get(key) == value for label in named)}
    for cell, label in zip(cells, named, strict=True):
        model, method, p = label.pop("model"), label.pop("method"), label.pop("replications")
        lines = groups[name(model, {key: label.pop(key) for key in cell.setting["set"] if key in label})]
        line = name(method, {key: value for key, value in label.items() if key not in shared} | {"p": p})
        lines[line] = max(lines.get(line, cell), cell, key=lambda each: each.experiments)
    return {title: list(lines.items()) for title, lines in groups.items()}


def labels(settings: Sequence[Setting]) -> list[dict[str, Any]]:
    """For each cell, the model and method with their values in the columns where any cell leaves the default."""
    flat = list(map(flatten, settings))
    shown = set(_ALWAYS_SHOWN)
    for setting, values in zip(settings, flat, strict=True):
        method = detectors.default("study") if has_own_rule(setting) else values["method"]
        defaults = _defaults(values["model"], method, values.get("digest"))
        shown.update(name for name, value in values.items() if value != defaults.get(name))
    digests = {(values["method"], values.get("test"), values.get("method_digest")) for values in flat}
    if len(digests) == len({each[:2] for each in digests}):  # The names tell the user's rules and tests apart.
        shown.discard("method_digest")
    if len({values["precision"] for values in flat}) == 1 and all("digest" in values for values in flat):
        shown.discard("precision")
    return [{name: value for name, value in values.items() if name in shown} for values in flat]


@cache
def _defaults(model: str, method: str, digest: str | None) -> dict[str, Any]:
    setting: Setting = {"model": model, "method": method, "method_version": detectors.named(method).version}
    return flatten(completed(setting | ({"digest": digest} if digest else {})))


def comparison(cells: tuple[Cell, ...]) -> tuple[list[str], list[list[str]]]:
    """A table's header, and a row for each cell. A column that says nothing about any cell is left out."""
    named = labels([cell.setting for cell in cells])
    parameters = [
        name for cell, label in zip(cells, named, strict=True) for name in cell.setting["set"] if name in label
    ]
    order = dict.fromkeys(["model", *parameters, "method", *(name for label in named for name in label)])
    rows = [
        {name: text(label.get(name)) for name in order} | _figures(cell, len(cells) <= MAX_SCORED)
        for cell, label in zip(cells, named, strict=True)
    ]
    header = [name for name in rows[0] if any(row[name] != "-" for row in rows)]
    return header, [[row[name] for name in header] for row in rows]


def _figures(cell: Cell, with_distance: bool) -> dict[str, str]:
    def shown(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    score = (cell.score if with_distance else None) or {}
    return {
        "experiments": f"{cell.experiments:,}",
        "found": percentage(cell.found / cell.experiments),
        "too short": percentage(cell.too_short / cell.experiments) if cell.too_short else "-",
        "mean": shown(cell.mean, ",.1f"),
        "+/-": shown(cell.mean_interval and (cell.mean_interval[1] - cell.mean_interval[0]) / 2, ",.1f"),
        "median": shown(cell.quantiles.get("0.5"), ","),
        "95%": shown(cell.quantiles.get("0.95"), ","),
        "mean time": "-" if cell.mean_time is None else model_time(cell.mean_time),
        "observations": f"{cell.mean_observations:,.0f}",
        "distance": "false stop" if score.get("false_stops") else shown(score.get("mean_distance"), ".3f"),
    }


LEGEND = (
    "Mean (with its 95% interval), median and 95% describe the truncation points that were found. Observations is "
    "the mean run length that a decision needed. Distance is what truly remains after the cut, on average, where "
    f"theory gives it and there are at most {MAX_SCORED} cells."
)


def _is_scored(sweep: Sweep) -> bool:
    return any("statistic" in cell.setting for cell in sweep.cells)


def facts(sweep: Sweep) -> list[tuple[str, str]]:
    cells = f"{len(sweep.cells):,} cell{'s' * (len(sweep.cells) > 1)}"
    run = f"{sweep.computed:,} experiments in {sweep.seconds:.1f} s on {sweep.backend}"
    return [
        ("Data set", f"{sweep.out}: {sweep.experiments:,} experiments in {cells}, seed {sweep.seed}"),
        ("Run", run if sweep.computed else "nothing was left to run"),
        *[("Estimates", "gpuwarm summary gives their bias, mean squared error and coverage")] * _is_scored(sweep),
    ]
