"""The cells of a folder, a sweep or a study, each with its setting and only the outcomes that the figures need."""

import json
from collections import defaultdict
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from gpuwarm.analysis.estimation.options import ProcedureOptions
from gpuwarm.analysis.results import Study
from gpuwarm.batch.performance.figures import outcomes
from gpuwarm.batch.sweeps.columns import Rows, flatten, study_rows
from gpuwarm.batch.sweeps.dataset import read_rows
from gpuwarm.batch.sweeps.settings import Setting, method_version, with_defaults
from gpuwarm.batch.sweeps.summary import Sweep
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.detectors.options import MethodOptions

_METHOD_KEYS = {*MethodOptions.names(), "method_version", "method_digest"}
_PROCESS_KEYS = ("model", "set", "digest", "files", "truth")
_ABOUT_TRUTH = ("truth_differs_from_theory", "markov_value_rounded")
"""The stored warnings that a table repeats, since its bias and coverage would mislead without them."""


@dataclass(frozen=True, eq=False)
class CellOutcomes:
    name: str
    setting: Setting
    outcomes: np.ndarray
    """In the order of the experiments."""

    @cached_property
    def columns(self) -> dict[str, Any]:
        """The setting, by the names that the rows have. With a statistic, the confidence is there even by default."""
        columns = flatten(self.setting)
        if "statistic" in self.setting:
            columns.setdefault("confidence", ProcedureOptions.confidence)
        return columns | {"method_version": method_version(self.setting), "cell": self.name}

    @cached_property
    def method_columns(self) -> set[str]:
        return self.columns.keys() - flatten(self._without_method).keys() - {"cell", "confidence"}

    @property
    def replications(self) -> int:
        """Those that the estimates used."""
        return int(self.columns.get("estimate_replications") or self.setting["replications"])

    @property
    def process(self) -> str:
        return json.dumps([self.setting.get(key) for key in _PROCESS_KEYS], sort_keys=True)

    @cached_property
    def task(self) -> str:
        """What the method was given to do: the setting but for the method, its options and the replications."""
        return json.dumps(self._without_method | {"replications": None}, sort_keys=True)

    @property
    def _without_method(self) -> Setting:
        """How many replications the estimates used follows from the method's default."""
        estimation = {key: x for key, x in self.setting.get("estimation", {}).items() if key != "replications"}
        return {key: x for key, x in self.setting.items() if key not in _METHOD_KEYS} | {"estimation": estimation}


def read_cells(source: Path | Sweep | Study, warnings: list[Message]) -> list[CellOutcomes]:
    """A sweep's cells have only the experiments of its plan, and a folder's all that are stored."""
    if isinstance(source, Study):
        return _gathered([study_rows(source)], warnings)
    if isinstance(source, Path):
        if not (cells := _gathered(read_rows(source, warnings=warnings), warnings)):
            raise InputError.of("folder_has_no_rows", path=source)
        return sorted(cells, key=_order)
    wanted = {cell.cell: cell.experiments for cell in source.cells}
    blocks = read_rows(source.out, wanted, warnings, source.seed)
    stored = {cell.name: cell.outcomes for cell in _gathered(blocks, warnings)}
    if any(len(stored.get(name, ())) < count for name, count in wanted.items()):
        raise InputError.of("sweep_lost_rows", path=source.out)
    return [CellOutcomes(cell.cell, cell.setting, stored[cell.cell][: cell.experiments]) for cell in source.cells]


def _gathered(blocks: Iterable[Rows], warnings: list[Message]) -> list[CellOutcomes]:
    settings, parts = {}, defaultdict[str, dict[int, np.ndarray]](dict)
    for rows in blocks:
        settings[rows.cell], found = rows.setting, rows.verdicts
        warnings += [each for each in found.warnings if each.key in _ABOUT_TRUTH and each not in warnings]
        parts[rows.cell][rows.start] = outcomes(
            rows.start, found.status, found.truncation_point, found.estimates, found.truth
        )
    for name, setting in settings.items():
        with suppress(InputError):  # What this release does not know stays as it is.
            settings[name] = with_defaults(setting)
    return [
        CellOutcomes(name, setting, np.concatenate([x for _, x in sorted(parts.pop(name).items())]))
        for name, setting in settings.items()
    ]


def _order(cell: CellOutcomes) -> list[tuple[str, float, str]]:
    """By the setting, since the order of the shards depends on which worker was first."""
    items = cell.columns.items()
    return [(name, x, "") if isinstance(x, int | float) else (name, np.inf, str(x)) for name, x in items]
