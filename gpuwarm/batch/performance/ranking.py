"""Ranks methods on the test bed: the plan of the sweep, and the figures that its rows and the exact laws give."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np

from gpuwarm import detectors, theory
from gpuwarm.batch.performance.cells import CellOutcomes, read_cells
from gpuwarm.batch.performance.figures import pooled_mean
from gpuwarm.batch.performance.results import Ranking
from gpuwarm.batch.performance.table import grouped, ordered_columns
from gpuwarm.batch.sweeps.summary import Sweep
from gpuwarm.core import checks
from gpuwarm.core.messages import Message, as_warnings
from gpuwarm.core.options import (
    MAX_EXPERIMENTS,
    MAX_REPLICATIONS,
    FilePath,
    Numbers,
    Options,
    assignments,
    count,
    option,
)
from gpuwarm.detectors.options import MethodOptions
from gpuwarm.models.testbed import FAMILIES, LENGTH, MAX_NUMBER, Testbed
from gpuwarm.theory.deviation import Deviation

RIVALS = ("auto", "mser5", "welch", "fixed", "none")
"""The methods that join a ranking in which no built-in one is named."""
EARLY, CLOSE = 0.2, 0.05
"""A cut is early if it leaves a distance above 0.2. What it deletes beyond the exact cut for 0.05 is wasted."""
FIGURES = ("wrong", "answered", "early", "wasted", "cut_unsettled", "coverage")


def _sizes(name: str, value: Any) -> tuple[int, ...]:
    sizes = checks.numbers(name, value) or [value]
    return tuple(sorted({checks.integer(name, size, minimum=1, maximum=MAX_REPLICATIONS) for size in sizes}))


@dataclass(frozen=True)
class RankOptions(Options):
    heading = "Ranking"

    replications: tuple[int, ...] = option((1, 3, 10, 30), "The numbers of runs to try.", "P,P", _sizes, takes=Numbers)
    processes: int = option(200, "How many, taken from the four families in turn.", "N", count(MAX_NUMBER))
    first: int = option(0, "The number of each family's first process.", "K", count(MAX_NUMBER, 0))
    experiments: int = option(10, "Of each process, for each method and number of runs.", "N", count(MAX_EXPERIMENTS))
    table: FilePath | None = option(None, "Write the table: .csv, .md, .tex or .json.", "FILE")


def plan(
    methods: Sequence[Any], asked: RankOptions, keywords: Mapping[str, Any]
) -> tuple[dict[str, Any], list[Message]]:
    """The sweep's plan, and a note for each method that cannot take all the numbers of replications."""
    methods = [*methods, *(() if any(map(_is_built_in, methods)) else RIVALS)]
    by_sizes: dict[tuple[int, ...], list[Any]] = {}
    notes = []
    for method in methods:
        least = detectors.named(method).minimum_replications if _is_built_in(method) else 1
        by_sizes.setdefault(tuple(p for p in asked.replications if p >= least) or asked.replications, []).append(method)
        notes += [Message("method_needs_more_runs", method=method, least=least)] * (asked.replications[0] < least)
    grids = []
    for place, family in enumerate(list(FAMILIES)[: asked.processes]):
        numbers = range(asked.first, asked.first + len(range(place, asked.processes, len(FAMILIES))))
        scoring = {} if family == "unsettled" else {"statistic": "mean"}
        process = {"set": {"family": family, "number": numbers}, **scoring}
        grids += [process | {"method": some, "replications": sizes} for sizes, some in by_sizes.items()]
    shared = {
        key: keywords[key] for key in ("seed", "timeout", *MethodOptions.names()) if keywords.get(key) is not None
    }
    shared["options"] = assignments("options", shared.get("options", {})) or {}
    return shared | {"model": "testbed", "observations": LENGTH, "experiments": asked.experiments, "grid": grids}, notes


def _is_built_in(method: Any) -> bool:
    return isinstance(method, str) and method.strip().lower() in detectors.NAMES


def ranking(sweep: Sweep, asked: RankOptions, notes: Sequence[Message], is_kept: bool) -> Ranking:
    """The methods' own warnings are left out, since a ranking is full of runs on which they must give some."""
    warnings = [*notes, *(each for each in sweep._messages if each.key != "in_cells")]
    cells = [cell for cell in read_cells(sweep, warnings) if cell.setting["model"] == "testbed"]
    methods = _method_keys(cells)
    warnings += _remarks(cells, methods)
    whole = Ranking(
        keys=("replications", *methods),
        figures=FIGURES,
        rows=_rows(cells, ["replications"], methods),
        processes=asked.processes,
        first=asked.first,
        experiments=asked.experiments,
        seed=sweep.seed,
        out=sweep.out if is_kept else None,
        computed=sweep.computed,
        _shares=FIGURES,
        _method_keys=tuple(methods),
        _x="replications",
        **as_warnings(warnings),
    )
    by_family = _rows(cells, ["family", "replications"], methods)
    return replace(whole, by_family=replace(whole, keys=("family", *whole.keys), rows=by_family))


def _method_keys(cells: Sequence[CellOutcomes]) -> list[str]:
    """The method, and what tells its variants apart. An option that two methods merely share is no column."""
    varying = {
        name
        for group in grouped(cells, ["method"])
        for name in {name for cell in group for name in cell.method_columns}
        if len(grouped(group, [name])) > 1
    }
    return [name for name in ordered_columns(cells) if name == "method" or name in varying]


def _remarks(cells: Sequence[CellOutcomes], methods: Sequence[str]) -> Iterator[Message]:
    for group in grouped(cells, [name for name in methods if name != "method_digest"]):
        method = group[0].columns["method"]
        if len(digests := dict.fromkeys(cell.columns.get("method_digest") for cell in group)) > 1:
            yield Message("rules_share_name", method=method, digests=list(digests))
        has_cut = any(np.isfinite(cell.outcomes["cut"]).any() for cell in group)
        if not has_cut and len(grouped(group, ["family"])) > 1:
            yield Message("method_never_cuts", method=method, length=LENGTH)


def _rows(cells: Sequence[CellOutcomes], keys: Sequence[str], methods: Sequence[str]) -> tuple[dict[str, Any], ...]:
    """Among the rows with the same `keys`, the method that is wrong least often comes first."""
    rows = [
        {name: group[0].columns.get(name) for name in (*keys, *methods)} | dict(_figures(group))
        for group in grouped(cells, [*keys, *methods])
    ]
    return tuple(sorted(rows, key=lambda row: (*(row[key] for key in keys), row["wrong"], row["wasted"] or 0)))


def _figures(cells: Sequence[CellOutcomes]) -> Iterator[tuple[str, Any]]:
    """Processes are independent, and so are a process's experiments, so errors are clustered by process alone."""
    rows, sizes = np.concatenate([cell.outcomes for cell in cells]), [len(cell.outcomes) for cell in cells]
    process = np.repeat(np.arange(len(cells)), sizes)
    needed, enough = np.repeat([_exact_cuts(Testbed(**cell.setting["set"])) for cell in cells], sizes, axis=0).T
    cut, settles = rows["cut"], ~np.isnan(needed)
    found = ~np.isnan(cut)
    counted = {
        "wrong": (np.where(settles, ~(cut >= needed), found), slice(None)),
        "answered": (found, settles),
        "early": (cut < needed, settles & found),
        "wasted": (np.maximum(cut - enough, 0) / LENGTH, settles & found),
        "cut_unsettled": (found, ~settles),
        "coverage": (rows["covered"] == 1, settles & found),
    }
    for name, (values, among) in counted.items():
        kept, labels = values[among].astype(float), process[among]
        mean, between = pooled_mean(kept, labels, labels)
        yield name, mean
        # A few processes may agree by chance, so the error is at least that of independent experiments.
        yield f"{name}_se", None if between is None else max(between, float(kept.std(ddof=1) / np.sqrt(kept.size)))


@cache
def _exact_cuts(model: Testbed) -> tuple[float, ...]:
    """The fewest observations to delete for each of the two distances. NaN for an unsettled process."""
    if model.family == "unsettled":
        return np.nan, np.nan
    return tuple(Deviation(theory.law_of(model), "distance").truncation_points(EARLY, CLOSE))
