"""What a sweep returns, from running totals whose size does not grow with the number of experiments."""

from collections import Counter
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Any

import numpy as np

from gpuwarm import models
from gpuwarm.analysis.results import Spread
from gpuwarm.api.study import describe
from gpuwarm.batch.sweeps.columns import Rows, Setting, few, flatten
from gpuwarm.batch.sweeps.plan import open_request
from gpuwarm.core.statuses import FOUND, STATUSES
from gpuwarm.core.values import FORMAT_VERSION, plain

_ALWAYS_SHOWN = ("model", "method", "replications")


@dataclass(frozen=True, kw_only=True)
class Cell(Spread):
    """One setting's study. The fields mean what they mean in a `Study`."""

    cell: str
    """Its value in the data set's `cell` column."""
    setting: Setting
    mean_observations: float
    warnings: tuple[str, ...]

    @cached_property
    def score(self) -> dict[str, Any] | None:
        """The true distance and bias that remain at the estimates, where theory gives them."""
        from gpuwarm.theory import score

        return score(models.model(self.setting["model"], **self.setting["set"]), self.counts) if self.found else None


class Tally:
    """Totals over a cell's first `wanted` experiments."""

    def __init__(self, wanted: int) -> None:
        self.wanted = wanted
        self._statuses = np.zeros(len(STATUSES), np.int64)
        self._points: Counter[int] = Counter()
        self._observations = 0
        self._warnings: list[str] = []

    def add(self, rows: Rows) -> None:
        if rows.start >= self.wanted:
            return
        verdicts, part = rows.verdicts, slice(self.wanted - rows.start)
        status = verdicts.status[part]
        self._statuses += np.bincount(status, minlength=len(STATUSES))
        self._points.update(verdicts.truncation_point[part][status == FOUND].tolist())
        self._observations += int(verdicts.observations[part].sum())
        self._warnings = few(self._warnings + verdicts.warnings)

    def cell(self, name: str, setting: Setting) -> Cell:
        found, unsteady, short = self._statuses.tolist()
        return Cell(
            cell=name,
            setting=setting,
            experiments=self.wanted,
            found=found,
            no_steady_state=unsteady,
            too_short=short,
            **describe(*np.array(sorted(self._points.items()), np.int64).reshape(-1, 2).T),
            mean_observations=self._observations / self.wanted,
            warnings=tuple(self._warnings),
        )


@dataclass(frozen=True, kw_only=True)
class Sweep:
    out: str
    """The data set's folder."""
    seed: int
    experiments: int
    """Over all the plan's cells."""
    computed: int
    """How many of them this call ran. The others were in the data set already."""
    cells: tuple[Cell, ...]
    backend: str | None
    """What this call ran on, with commas if workers differed. None if nothing was left to run."""
    warnings: tuple[str, ...]
    seconds: float = field(compare=False)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        cells = [plain(cell) | {"score": plain(cell.score)} for cell in self.cells]
        return {"format_version": FORMAT_VERSION, **plain(self), "cells": cells}


def labels(cells: tuple[Cell, ...]) -> list[dict[str, Any]]:
    """For each cell, the model and method with their values in the columns where any cell leaves the default."""
    flat = [flatten(cell.setting) for cell in cells]
    shown = set(_ALWAYS_SHOWN)
    for values in flat:
        defaults = _defaults(values["model"], values["method"])
        shown.update(name for name, value in values.items() if value != defaults.get(name))
    return [{name: value for name, value in values.items() if name in shown} for values in flat]


@cache
def _defaults(model: str, method: str) -> dict[str, Any]:
    return flatten(open_request({"model": model, "method": method}, backend="numpy").setting)


def text(value: Any) -> str:
    if isinstance(value, list):
        return f"[{','.join(map(text, value))}]"
    return "-" if value is None else str(value).removesuffix(".0") if isinstance(value, float) else str(value).lower()


def comparison(cells: tuple[Cell, ...]) -> tuple[list[str], list[list[str]]]:
    """A table's header, and a row for each cell. A column that says nothing about any cell is left out."""
    named = labels(cells)
    parameters = [
        name for cell, label in zip(cells, named, strict=True) for name in cell.setting["set"] if name in label
    ]
    order = dict.fromkeys(["model", *parameters, "method", *(name for label in named for name in label)])
    rows = [
        {name: text(label.get(name)) for name in order} | _figures(cell)
        for cell, label in zip(cells, named, strict=True)
    ]
    header = [name for name in rows[0] if any(row[name] != "-" for row in rows)]
    return header, [[row[name] for name in header] for row in rows]


def _figures(cell: Cell) -> dict[str, str]:
    def shown(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    def share(count: int) -> str:
        # Rounding must not turn some into none, or most into all.
        return f"{min(max(count / cell.experiments, 0.001 * (count > 0)), 1 - 0.001 * (count < cell.experiments)):.1%}"

    score = cell.score or {}
    return {
        "experiments": f"{cell.experiments:,}",
        "found": share(cell.found),
        "too short": share(cell.too_short) if cell.too_short else "-",
        "mean": shown(cell.mean, ",.1f"),
        "+/-": shown(cell.mean_interval and (cell.mean_interval[1] - cell.mean_interval[0]) / 2, ",.1f"),
        "median": shown(cell.quantiles.get("0.5"), ","),
        "95%": shown(cell.quantiles.get("0.95"), ","),
        "observations": f"{cell.mean_observations:,.0f}",
        "distance": "false stop" if score.get("false_stops") else shown(score.get("mean_distance"), ".3f"),
    }


LEGEND = (
    "Mean (with its 95% interval), median and 95% describe the truncation points that were found. Observations is "
    "the mean run length that a decision needed. Distance is what truly remains after the cut, on average, where "
    "theory gives it."
)


def facts(sweep: Sweep) -> list[tuple[str, str]]:
    cells = f"{len(sweep.cells):,} cell{'s' * (len(sweep.cells) > 1)}"
    run = f"{sweep.computed:,} experiments in {sweep.seconds:.1f} s on {sweep.backend}"
    return [
        ("Data set", f"{sweep.out}: {sweep.experiments:,} experiments in {cells}, seed {sweep.seed}"),
        ("Run", run if sweep.computed else "nothing was left to run"),
    ]
