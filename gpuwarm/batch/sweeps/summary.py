"""What a sweep returns, from running totals whose size does not grow with the number of experiments."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuwarm import models
from gpuwarm.analysis.display import Displayed
from gpuwarm.analysis.results import DERIVED, Spread, Warned
from gpuwarm.analysis.study import describe
from gpuwarm.batch.sweeps.columns import Rows, few
from gpuwarm.batch.sweeps.settings import Setting
from gpuwarm.core import checks
from gpuwarm.core.messages import Message, as_keyword, as_warnings, worded_for
from gpuwarm.core.statuses import FOUND, STATUSES
from gpuwarm.core.values import plain

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.figure import Figure


@dataclass(frozen=True, kw_only=True)
class Cell(Warned, Spread):
    """One setting's study. The fields mean what they mean in a `Study`."""

    cell: str
    """Its value in the data set's `cell` column."""
    setting: Setting
    mean_observations: float

    @cached_property
    def score(self) -> dict[str, Any] | None:
        """The true distance and bias that remain at the estimates, where theory gives them."""
        from gpuwarm.theory import score

        if not self.found or "digest" in self.setting:
            return None
        outputs = self.setting.get("files", {}).get("value", ())
        return score(models.model(self.setting["model"], **self.setting["set"]), self.counts, outputs)


class CellTotals:
    """Totals over a cell's first `wanted` experiments."""

    def __init__(self, wanted: int) -> None:
        self.wanted = wanted
        self._statuses = np.zeros(len(STATUSES), np.int64)
        self._points: Counter[int] = Counter()
        self._observations = 0
        self._time = Fraction()
        """Exact, so that the order in which rows arrive does not matter."""
        self._timed = 0
        self._warnings: list[Message] = []

    def add(self, rows: Rows) -> None:
        if rows.start >= self.wanted:
            return
        verdicts, part = rows.verdicts, slice(self.wanted - rows.start)
        status = verdicts.status[part]
        self._statuses += np.bincount(status, minlength=len(STATUSES))
        self._points.update(verdicts.truncation_point[part][status == FOUND].tolist())
        self._observations += int(verdicts.observations[part].sum())
        if verdicts.times is not None:
            times, counts = np.unique(verdicts.times[part][~np.isnan(verdicts.times[part])], return_counts=True)
            self._time += sum(
                Fraction(time) * count for time, count in zip(times.tolist(), counts.tolist(), strict=True)
            )
            self._timed += int(counts.sum())
        self._warnings = few(self._warnings + verdicts.warnings)

    def cell(self, name: str, setting: Setting) -> Cell:
        found, unsteady, short = self._statuses.tolist()
        values, counts = np.array(sorted(self._points.items()), np.int64).reshape(-1, 2).T
        return Cell(
            cell=name,
            setting=setting,
            experiments=found + unsteady + short,
            found=found,
            no_steady_state=unsteady,
            too_short=short,
            **describe(values, counts),
            mean_time=float(self._time / found) if 0 < found == self._timed else None,
            mean_observations=self._observations / (found + unsteady + short),
            **as_warnings(self._warnings),
        )


@dataclass(frozen=True, kw_only=True)
class Sweep(Warned, Displayed):
    """The cells of a plan, as its data set holds them."""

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
    seconds: float = field(compare=False)

    def plot(self, path: "str | PathLike[str] | None" = None, *, cells: Iterable[Cell] | None = None) -> "Figure":
        """Draw the distribution of the cut in all cells or in some, with the methods on a model setting in one panel.

        `path` is a .png, .svg or .pdf file to save it in.
        """
        from gpuwarm.report.outputs import plot, refuse_inside

        with worded_for(as_keyword, None):
            chosen = self.cells if cells is None else tuple(cells)
            if not chosen or not all(isinstance(cell, Cell) for cell in chosen):
                raise checks.bad_value(
                    "cells", "some of the sweep's cells", "none, or other things", "pick from `cells`"
                )
            refuse_inside(Path(self.out), path)
            return plot(replace(self, cells=chosen), path, None)

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        cells = [plain(cell) | {name: plain(getattr(cell, name)) for name in DERIVED} for cell in self.cells]
        return super().to_dict() | {"cells": cells}
