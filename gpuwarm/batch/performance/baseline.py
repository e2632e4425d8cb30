"""Finds each cell's baseline: the cell in which the baseline method had the same task."""

import os
from collections import defaultdict
from collections.abc import Sequence
from contextlib import suppress

from gpuwarm import detectors
from gpuwarm.batch.performance.cells import CellOutcomes
from gpuwarm.batch.sweeps.settings import has_own_rule
from gpuwarm.core.errors import InputError, unknown
from gpuwarm.core.options import assignments
from gpuwarm.core.wording import setting_text


def baselines(cells: Sequence[CellOutcomes], baseline: str) -> dict[CellOutcomes, CellOutcomes]:
    """`baseline` is a method and any values that single it out, such as `fixed,share=0.1`. A cell may have none."""
    if not (scored := [cell for cell in cells if "statistic" in cell.setting]):
        raise InputError.of("baseline_needs_statistic")
    named, counts = defaultdict(list), defaultdict(set)
    for cell in _named(scored, baseline):
        named[cell.task].append(cell)
    for cell in scored:
        counts[cell.task, cell.setting["method"]].add(cell.setting["replications"])

    def has_default_replications(cell: CellOutcomes) -> bool:
        """An own rule's default is not stored, so it is taken to be the only number that the rule ran with."""
        with suppress(InputError):
            if not has_own_rule(cell.setting):
                kind = detectors.named(cell.setting["method"])
                method = kind(**{key: cell.setting[key] for key in kind().parameters})
                return bool(cell.setting["replications"] == method.default_replications())
        return len(counts[cell.task, cell.setting["method"]]) == 1

    found = {}
    for cell in scored:
        others = [x for x in named[cell.task] if x.setting["replications"] == cell.setting["replications"]]
        if not others and has_default_replications(cell):
            others = list(filter(has_default_replications, named[cell.task]))
        if others:
            found[cell] = _only(others, baseline)
    return found


def _named(cells: Sequence[CellOutcomes], baseline: str) -> list[CellOutcomes]:
    """An own rule may be named without its folder or its file."""
    name, *rest = map(str.strip, baseline.split(","))
    methods = dict.fromkeys(cell.setting["method"] for cell in cells)
    meant = {name} & methods.keys() or {x for x in methods if name in (os.path.basename(x), x.rpartition(":")[2])}
    if len(meant) != 1:
        raise unknown("baseline method", name, methods)
    cells = [cell for cell in cells if cell.setting["method"] in meant]
    for column, value in (assignments("baseline", rest) or {}).items():
        if not (known := dict.fromkeys(setting_text(x.columns[column]) for x in cells if column in x.columns)):
            raise unknown("option of the baseline", column, sorted(cells[0].method_columns - {"method"}))
        if (value := value if value in known else value.removesuffix(".0")) not in known:
            raise unknown(f"{column} of the baseline", value, known)
        cells = [cell for cell in cells if setting_text(cell.columns.get(column)) == value]
    return cells


def _only(cells: Sequence[CellOutcomes], baseline: str) -> CellOutcomes:
    for column in sorted(set().union(*(cell.method_columns for cell in cells))):
        if len(values := sorted({setting_text(cell.columns.get(column)) for cell in cells})) > 1:
            example = f"{baseline},{column}={values[-1]}"
            raise InputError.of("baseline_ambiguous", baseline=baseline, column=column, values=values, example=example)
    return cells[0]
