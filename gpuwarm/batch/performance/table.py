"""Puts cells into groups, and works out the table's row for each."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpuwarm.analysis.results import Study
from gpuwarm.batch.performance.baseline import baselines
from gpuwarm.batch.performance.cells import CellOutcomes, read_cells
from gpuwarm.batch.performance.figures import SHARES, figures, squared_error_differences
from gpuwarm.batch.performance.results import Performance
from gpuwarm.batch.sweeps.summary import Sweep
from gpuwarm.core.errors import unknown
from gpuwarm.core.messages import Message, as_warnings
from gpuwarm.core.options import Options, option
from gpuwarm.core.wording import setting_text

_NEVER_POOLED = {"statistic": (), "confidence": (), "digest": ("model",)}
_NEVER_POOLED |= {"method_version": ("method",), "method_digest": ("method", "test")}
"""Each column, with those that name what it belongs to: two methods may have different versions, but not one."""

Cells = Sequence[CellOutcomes]


@dataclass(frozen=True)
class DrawingOptions(Options):
    heading = "Output"

    x: str | None = option(None, "The column to plot against. Default: the one with most values.", "COLUMN")
    y: str | None = option(None, "The figure to plot. Default: mse, or mean_cut without it.", "FIGURE")


def performance(source: Path | Sweep | Study, baseline: str | None = None, by: Sequence[str] = ()) -> Performance:
    warnings: list[Message] = []
    name = source.source if isinstance(source, Study) else str(getattr(source, "out", source))
    return tabulate(read_cells(source, warnings), name, baseline, by, warnings)


def tabulate(
    cells: Cells, source: str, baseline: str | None = None, by: Sequence[str] = (), notes: Iterable[Message] = ()
) -> Performance:
    """The table of cells that have been read. `notes` say what reading them came across."""
    warnings = list(notes)
    partners = None if baseline is None else baselines(cells, baseline)
    columns = ordered_columns(cells)
    keys = _grouping(cells, by, columns, warnings) if by else telling_columns(cells, columns)
    groups = grouped(cells, keys) if by else [[cell] for cell in cells]
    results = [_figures(group, partners) for group in groups]
    warnings += _doubts(groups, results, partners)

    shown, counts = _reported(results)
    counts = ["cells"] * bool(by) + counts
    outcome = [*counts, *(name + end for name in shown for end in ("", "_se"))]
    labels = {name: f"set_{name}" if name in outcome else name for name in (keys if by else columns)}
    rows = (
        {label: group[0].columns.get(name) for name, label in labels.items()} | {x: result.get(x) for x in outcome}
        for group, result in zip(groups, results, strict=True)
    )
    return Performance(
        source=source,
        baseline=baseline,
        pooled=_pooled(groups),
        keys=tuple(labels[name] for name in keys),
        figures=tuple(shown),
        rows=tuple(rows),
        _shares=SHARES,
        _counts=tuple(counts),
        _method_keys=tuple(labels[name] for name in keys if any(name in cell.method_columns for cell in cells)),
        **as_warnings(warnings),
    )


def _reported(results: Sequence[dict[str, Any]]) -> tuple[list[str], list[str]]:
    """The names of the figures and of the counts. A row with a statistic has them all."""
    names = max(results, key=len)
    unused = () if any(result.get("open_intervals") for result in results) else ("open_intervals",)
    shown = [name for name in names if f"{name}_se" in names and name not in unused]
    return shown, [name for name in ("experiments", "pairs") if name in names]


def ordered_columns(cells: Cells) -> list[str]:
    """The model and its parameters come first, and the method and its options next."""
    names = dict.fromkeys(name for cell in cells for name in cell.columns)
    parameters = [name for cell in cells for name in cell.setting["set"] if name in names]
    return [name for name in dict.fromkeys(["model", *parameters, "method", *names]) if name != "cell"] + ["cell"]


def grouped(cells: Iterable[CellOutcomes], keys: Sequence[str]) -> list[list[CellOutcomes]]:
    groups = defaultdict(list)
    for cell in cells:
        groups[tuple(setting_text(cell.columns.get(key)) for key in keys)].append(cell)
    return list(groups.values())


def _varies(cells: Iterable[CellOutcomes], name: str, within: Sequence[str] = ()) -> bool:
    return any(len(grouped(group, [name])) > 1 for group in grouped(cells, within))


def telling_columns(cells: Cells, columns: Iterable[str]) -> list[str]:
    """The columns that differ among the cells. An option or a parameter need only be compared among its owners."""

    def tells(name: str) -> bool:
        if name in _NEVER_POOLED:
            return _varies(cells, name, _NEVER_POOLED[name])
        having = [cell for cell in cells if name in cell.columns]
        owner = "method" if name in having[0].method_columns else "model" if name in having[0].setting["set"] else ""
        owners = {cell.columns.get(owner) for cell in having}
        return _varies((cell for cell in cells if cell.columns.get(owner) in owners), name)

    return [name for name in columns if name in ("model", "method", "statistic") or (name != "cell" and tells(name))]


def _pooled(groups: Sequence[Cells]) -> tuple[str, ...]:
    several = [group for group in groups if len(group) > 1]
    names = (
        name for group in several for name in telling_columns(group, ordered_columns(group)) if _varies(group, name)
    )
    return tuple(dict.fromkeys(names))


def _grouping(cells: Cells, by: Sequence[str], columns: Sequence[str], warnings: list[Message]) -> list[str]:
    """The columns of `by`, and any others that must keep cells apart."""
    keys = list(dict.fromkeys(by))
    for name in keys:
        if name not in columns:
            raise unknown("column", name, columns)
    for name, owners in _NEVER_POOLED.items():
        if _varies(cells, name, [*keys, *owners]):
            keys.append(name)
            warnings.append(Message("cells_kept_apart", column=name))
    return keys + ["statistic"] * ("statistic" in columns and "statistic" not in keys)


def _figures(group: Cells, partners: dict[CellOutcomes, CellOutcomes] | None) -> dict[str, Any]:
    numbers: dict[str, int] = {}
    processes = [numbers.setdefault(cell.process, len(numbers)) for cell in group]
    outcomes = [cell.outcomes for cell in group]
    differences = None if partners is None else np.full(sum(map(len, outcomes)), np.nan)
    if partners and all(cell in partners for cell in group) and not _lacks_truth(group):
        differences = np.concatenate([squared_error_differences(x.outcomes, partners[x].outcomes) for x in group])
    return {"cells": len(group)} | figures(outcomes, processes, "statistic" in group[0].setting, differences)


def _lacks_truth(group: Cells) -> bool:
    return any((np.isnan(cell.outcomes["error"]) & ~np.isnan(cell.outcomes["estimate"])).any() for cell in group)


def _doubts(
    groups: Sequence[Cells], results: Sequence[dict[str, Any]], partners: dict[CellOutcomes, CellOutcomes] | None
) -> list[Message]:
    """Why some figures are missing, or could mislead."""
    warnings = []
    if count := sum(map(_lacks_truth, groups)):
        warnings.append(Message("summary_without_truth", count=count))
    if count := sum(bool(result.get("open_intervals")) for result in results):
        warnings.append(Message("summary_with_open_intervals", count=count))
    if count := sum(len(group) > 1 and all(len(cell.outcomes) == 1 for cell in group) for group in groups):
        warnings.append(Message("pooled_single_experiments", count=count))
    scored = [cell for group in groups for cell in group if "statistic" in cell.setting]
    if partners is not None and len(scored) > len(partners):
        warnings.append(Message("cells_without_baseline", count=len(scored) - len(partners)))
    if count := sum(cell.replications != other.replications for cell, other in (partners or {}).items()):
        warnings.append(Message("baseline_has_other_replications", count=count))
    return warnings
