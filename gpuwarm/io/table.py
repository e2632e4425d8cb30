"""A table from any source, as one matrix of numbers that can still say where each cell came from."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.io import cells
from gpuwarm.io.dataset import listed, one_line
from gpuwarm.io.names import fold, key, means


@dataclass
class Table:
    source: str
    names: list[str]  # empty strings where there is no header
    numbers: np.ndarray  # (columns, rows); NaN where a cell has no number
    locate: Callable[[int, int], str]  # a column and a row, as a place that the user can find
    labels: dict[int, list[str]] = field(default_factory=dict)  # a text column's numbers index these
    bad: dict[int, tuple[int, str]] = field(default_factory=dict)  # a number column's first text, by row
    dated: set[int] = field(default_factory=set)  # columns of dates, held as seconds
    parts: np.ndarray | None = None  # each row's file, or its place among repeats of the header
    part_names: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    @property
    def rows(self) -> int:
        return self.numbers.shape[1]

    def name(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def label(self, column: int, value: float) -> str:
        """A cell's value as the user wrote it."""
        if np.isnan(value):
            return "blank"
        return one_line(self.labels[column][int(value)]) if column in self.labels else f"{value:.15g}"

    def find(self, wanted: str) -> int | None:
        """The column with this name, however it is spelled, or else with this number."""
        for spelling in (str, fold, key):
            found = [at for at in range(len(self.names)) if spelling(self.name(at)) == spelling(wanted)]
            if len(found) > 1:
                raise InputError(
                    f"{self.source} has {len(found)} columns called {wanted!r}; "
                    f"give one by its number ({listed([str(at + 1) for at in found])})"
                )
            if found:
                return found[0]
        return int(wanted) - 1 if wanted.isdecimal() and 1 <= int(wanted) <= len(self.names) else None

    def require(self, option: str, wanted: str) -> int:
        column = self.find(wanted)
        if column is None:
            names = listed([self.name(at) for at in range(len(self.names))], 16)
            raise InputError(
                f"{self.source} has no column {wanted!r}; give {option} the name or number of one of {names}"
            )
        return column

    def values(self, column: int) -> np.ndarray:
        """A column that must hold finite numbers, or NaN where it has none."""
        values = self.numbers[column]
        if column in self.labels:
            texts = [at for at, text in enumerate(self.labels[column]) if cells.number(text) is None]
            row = int(np.isin(values, texts).argmax())
            raise self.refuse(column, row, f"{one_line(self.label(column, values[row]), 40)!r} is not a number")
        if column in self.bad:
            row, text = self.bad[column]
            raise self.refuse(column, row, f"{one_line(text, 40)!r} is not a number")
        if np.isinf(values).any():
            raise self.refuse(column, int(np.isinf(values).argmax()), "the value is infinite")
        return values

    def refuse(self, column: int, row: int, fault: str, remedy: str = "correct the cell") -> InputError:
        return InputError(f"{self.locate(column, row)}: {fault}; {remedy}")

    def read_dates(self, column: int) -> bool:
        """Turn a text column into seconds if it holds dates or clock times, and say whether it does."""
        stamps = self.labels[column]
        if not stamps or np.isnan(cells.seconds([stamps[0], stamps[len(stamps) // 2]])[0]).all():
            return False
        first, *others = cells.seconds(stamps)
        codes = self.numbers[column]
        if np.isnan(first).any():
            code = np.isnan(first).argmax()
            fault = f"{one_line(stamps[code], 40)!r} is not a date like the others"
            raise self.refuse(column, int((codes == code).argmax()), fault)
        if any(not np.allclose(other - other[0], first - first[0]) for other in others):
            fault = f"cannot tell the day from the month in {stamps[0]!r}"
            raise self.refuse(column, 0, fault, "write dates as 2024-01-31")
        self.numbers[column] = look_up(first, codes)
        if first.max() < 86400 and not means(self.names[column], "span"):
            self.numbers[column, 1:] += 86400 * np.cumsum(_midnights(self.numbers[column]))
        del self.labels[column]
        self.dated.add(column)
        return True


def _midnights(times: np.ndarray) -> np.ndarray:
    """The steps at which times of day pass midnight, in rows that are otherwise in order."""
    steps = np.diff(times)
    if not (steps > 0).any() or (steps < 0).mean() > 0.1:
        return np.zeros(len(steps), bool)
    return steps + 86400 <= min(20 * np.median(steps[steps > 0]), 6 * 3600)


@dataclass(frozen=True)
class locator:
    """Names a cell by its source, its line or row (counted from 1), and its column."""

    source: str
    names: Sequence[str]
    unit: str = "row"
    lines: np.ndarray | None = None

    def __call__(self, column: int, row: int) -> str:
        name = f" ({self.names[column]})" if self.names[column] else ""
        number = row + 1 if self.lines is None else self.lines[row]
        return f"{self.source}, {self.unit} {number}, column {column + 1}{name}"


def encode(texts: Sequence[str], known: dict[str, int]) -> np.ndarray:
    """Text cells as positions in `known`, which grows to hold them. Empty cells become NaN."""
    codes = {
        text: np.nan if text.strip() in ("", "NA") else known.setdefault(text.strip(), len(known))
        for text in dict.fromkeys(texts)
    }
    return np.array([codes[text] for text in texts], dtype=float)


def look_up(values: Sequence[float] | np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The value at each of these positions, and NaN where there is no position."""
    return np.append(values, np.nan)[np.nan_to_num(codes, nan=-1).astype(int)]


def stack(source: str, tables: Sequence[Table], part_names: Sequence[str]) -> Table:
    """Tables with the same columns in any order, one below the other."""
    first = tables[0]
    orders = []
    for table in tables:
        own, wanted = (np.argsort([fold(name) for name in t.names], kind="stable") for t in (table, first))
        orders.append(own[np.argsort(wanted)])
    starts = np.cumsum([0, *(table.rows for table in tables)])
    parts = np.repeat(np.arange(len(tables)), np.diff(starts))

    def locate(column: int, row: int) -> str:
        part = parts[row]
        return tables[part].locate(int(orders[part][column]), int(row - starts[part]))

    whole = Table(source, first.names, np.empty((len(first.names), starts[-1])), locate, dated=first.dated)
    whole.parts, whole.part_names = parts, list(part_names)
    said = defaultdict(list)
    for table in tables:
        for warning in table.warnings:
            said[warning.removeprefix(table.source)].append(warning)
    whole.warnings = [same[0] + f" (likewise in {len(same) - 1:,} more)" * (len(same) > 1) for same in said.values()]
    for column in range(len(first.names)):
        is_text = 2 * sum(order[column] in t.labels for t, order in zip(tables, orders, strict=True)) > len(tables)
        known: dict[str, int] = {}
        for table, order, start in zip(tables, orders, starts, strict=False):
            at = int(order[column])
            values = table.numbers[at]
            if is_text:
                distinct, which = np.unique(values, return_inverse=True)
                values = encode(["" if np.isnan(v) else table.label(at, v) for v in distinct], known)[which]
            elif table.labels.get(at):
                row = int(np.isfinite(values).argmax())
                whole.bad.setdefault(column, (start + row, table.label(at, values[row])))
            elif at in table.bad:
                whole.bad.setdefault(column, (start + table.bad[at][0], table.bad[at][1]))
            whole.numbers[column, start : start + table.rows] = values
        if is_text:
            whole.labels[column] = list(known)
    return whole
