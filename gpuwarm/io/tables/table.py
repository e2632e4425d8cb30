"""A table from any source, as one matrix of numbers, with the location of each cell for messages."""

from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message, Option
from gpuwarm.core.wording import listed, shortened
from gpuwarm.io.dataset import Stated
from gpuwarm.io.names import fold, key, tidy
from gpuwarm.io.tables import cells


@dataclass(frozen=True)
class Blocks:
    """How the rows were divided in the source."""

    kind: Literal["runs", "files", "headers"]
    """Runs are known to be replications. Files, and the rows below each repeated header, only may be."""
    numbers: np.ndarray
    """Each row's block, in rising order."""
    names: list[str]


@dataclass
class Table:
    source: str
    names: list[str]
    """Empty strings where there is no header."""
    numbers: np.ndarray
    """(columns, rows), with NaN where a cell has no number."""
    locate: Callable[[int, int], str]
    """Takes a column and a row, and gives the cell's location in the source."""
    labels: dict[int, list[str]] = field(default_factory=dict)
    """The distinct texts of each text column. Its entries in `numbers` are indices into this list."""
    faults: dict[int, dict[int, str]] = field(default_factory=dict)
    """The cells of each numeric column that are not numbers, by row."""
    dated: set[int] = field(default_factory=set)
    """The columns of dates or durations, which are held as seconds."""
    blocks: Blocks | None = None
    warnings: list[Message] = field(default_factory=list)
    stated: Stated = field(default_factory=Stated)

    @property
    def rows(self) -> int:
        return self.numbers.shape[1]

    def name(self, column: int) -> str:
        return self.names[column] or f"column {column + 1}"

    def label(self, column: int, value: float) -> str:
        """A cell's value as the user wrote it."""
        if np.isnan(value):
            return "blank"
        return tidy(self.labels[column][int(value)]) if column in self.labels else f"{value:.15g}"

    def find(self, wanted: str) -> int | None:
        """The column with this name, however it is spelled, or else with this number."""
        for spelling in (str, fold, key):
            word = spelling(wanted)
            found = [at for at in range(len(self.names)) if spelling(self.name(at)) == word]
            if len(found) > 1:
                numbers = listed([str(at + 1) for at in found])
                raise InputError.of(
                    "column_name_ambiguous", source=self.source, count=len(found), name=wanted, numbers=numbers
                )
            if found:
                return found[0]
        return int(wanted) - 1 if wanted.isdecimal() and 1 <= int(wanted[:9]) <= len(self.names) else None

    def has(self, *names: str) -> bool:
        """Whether it has columns with exactly these names."""
        return all(name in self.names for name in names)

    def require(self, option: Option, wanted: str) -> int:
        """The column that an option names."""
        column = self.find(wanted)
        if column is None:
            names = listed([self.name(at) for at in range(len(self.names))], 16)
            raise InputError.of("column_not_found", source=self.source, name=wanted, option=option, names=names)
        return column

    def format_columns(self, *names: str) -> list[int]:
        """The columns that a known format must have."""
        columns = [self.find(name) for name in names]
        if None in columns:
            raise InputError.of("format_column_missing", source=self.source, name=names[columns.index(None)])
        return [column for column in columns if column is not None]

    def values(self, column: int) -> np.ndarray:
        """A column that must hold finite numbers, or NaN where it has none."""
        values = self.numbers[column]
        if self.labels.get(column):
            texts = [at for at, text in enumerate(self.labels[column]) if cells.number(text) is None]
            row = int(np.isin(values, texts).argmax())
            raise self._not_a_number(column, row, self.labels[column][int(values[row])])
        if self.faults.get(column):
            raise self._not_a_number(column, *min(self.faults[column].items()))
        if np.isinf(values).any():
            raise self.refuse(column, int(np.isinf(values).argmax()), Message("cell_infinite"))
        return values

    def _not_a_number(self, column: int, row: int, text: str) -> InputError:
        return self.refuse(column, row, Message("cell_not_a_number", text=shortened(text, 40)))

    def refuse(self, column: int, row: int, message: Message) -> InputError:
        """The error with this message, after the cell's place."""
        return InputError.of(message).within("in_cell", place=self.locate(column, row))

    def subset(self, rows: np.ndarray) -> "Table":
        """A copy with only these rows, which are in rising order."""
        faults = {}
        for column, own in self.faults.items():
            kept = np.flatnonzero(np.isin(rows, list(own)))
            if len(kept):
                faults[column] = {int(at): own[rows[at]] for at in kept}
        table = replace(
            self,
            names=list(self.names),
            numbers=self.numbers.take(rows, axis=1),
            locate=lambda column, row: self.locate(column, int(rows[row])),
            labels={},
            faults=faults,
            dated=set(self.dated),
            blocks=self.blocks and replace(self.blocks, numbers=self.blocks.numbers[rows]),
            warnings=list(self.warnings),
        )
        for column, labels in self.labels.items():
            table.set_texts(column, table.numbers[column], labels)
        return table

    def set_texts(self, column: int, codes: np.ndarray, labels: Sequence[str]) -> None:
        """Make a column text, keeping only those labels that it uses."""
        used = np.flatnonzero(np.bincount(codes[codes >= 0].astype(int), minlength=len(labels)))
        self.numbers[column] = (
            codes if len(used) == len(labels) else np.where(codes >= 0, used.searchsorted(codes), codes)
        )
        self.labels[column] = [labels[at] for at in used.tolist()]

    def as_text(self, column: int) -> None:
        """Make a column text if it has both words and numbers, as a column of run labels may."""
        if self.faults.get(column):
            _make_text(self, column, [(self, column)])

    def type_texts(self, column: int, decimal: str | None, known: Iterable[str] | None = None) -> None:
        """Convert a text column to numbers, if most of its cells are numbers. `known` gives a new column its labels."""
        self.labels[column] = self.labels[column] if known is None else list(known)
        codes, labels = self.numbers[column], cells.without_unit(self.labels[column])
        sample = codes[:: 1 + len(codes) // 200]
        sample = sample[sample >= 0] if (sample >= 0).any() else codes[codes >= 0][:200]
        if 2 * sum(cells.any_number(labels[int(code)]) is None for code in sample) > len(sample):
            return
        decimal = decimal or cells.decimal_mark(self.source, ([*[""] * column, text] for text in labels[:2000]))
        values, texts = cells.numbers(labels, decimal or ".")
        if texts:
            self.faults[column] = {int(row): labels[int(codes[row])] for row in np.flatnonzero(np.isin(codes, texts))}
        self.numbers[column] = look_up(values, codes)
        del self.labels[column]

    def append(self, name: str, values: np.ndarray) -> None:
        """Add a column that was computed from the others."""
        locate, width = self.locate, len(self.names)
        self.locate = lambda column, row: locate(column if column < width else 0, row)
        self.names, self.numbers = [*self.names, name], np.vstack([self.numbers, values])


@dataclass(frozen=True, eq=False)
class Locator:
    """Names a cell by its source, its line or row (counted from 1), and its column. Worker processes pickle it."""

    source: str
    names: Sequence[str]
    unit: str = "row"
    lines: np.ndarray | None = None

    def __call__(self, column: int, row: int) -> str:
        name = f" ({self.names[column]})" if self.names[column] else ""
        line = row + 1 if self.lines is None else self.lines[row]
        return f"{self.source}, {self.unit} {line}, column {column + 1}{name}"


def encode(texts: Sequence[str], known: dict[str, int]) -> np.ndarray:
    """Text cells as positions in `known`, which grows to hold them. Empty cells become NaN."""
    codes = {
        text: np.nan if text.strip() in ("", "NA") else known.setdefault(text.strip(), len(known))
        for text in dict.fromkeys(texts)
    }
    return np.array([codes[text] for text in texts], dtype=float)


def look_up(values: Sequence[float] | np.ndarray, codes: np.ndarray) -> np.ndarray:
    """The value at each of these positions, and NaN where there is no position."""
    return np.append(values, np.nan)[np.fmax(codes, -1).astype(int)]


def _make_text(whole: Table, column: int, pieces: Sequence[tuple[Table, int]]) -> None:
    """Make a column text. `pieces` are the tables and columns that its rows came from, in order."""
    known: dict[str, int] = {}
    codes = np.concatenate([_recoded(table, at, known) for table, at in pieces])
    faults = whole.faults.pop(column, {})
    codes[list(faults)] = encode(list(faults.values()), known)
    whole.set_texts(column, codes, list(known))


def _recoded(table: Table, column: int, known: dict[str, int]) -> np.ndarray:
    """Any column's cells as positions in `known`."""
    if column in table.labels:
        return look_up(encode(table.labels[column], known), table.numbers[column])
    distinct, which = np.unique(table.numbers[column], return_inverse=True)
    return encode(["" if np.isnan(value) else table.label(column, value) for value in distinct], known)[which]


def stack(source: str, tables: Sequence[Table], kind: Literal["runs", "files"], names: Sequence[str]) -> Table:
    """Tables with the same columns in any order, one below the other."""
    first = tables[0]
    orders = [_order(table.names, first.names) for table in tables]
    starts = np.cumsum([0, *(table.rows for table in tables)])
    blocks = Blocks(kind, np.repeat(np.arange(len(tables)), np.diff(starts)), list(names))

    def locate(column: int, row: int) -> str:
        block = blocks.numbers[row]
        return tables[block].locate(orders[block][column], int(row - starts[block]))

    numbers = np.concatenate([table.numbers[order] for table, order in zip(tables, orders, strict=True)], axis=1)
    whole = Table(source, first.names, numbers, locate, {}, {}, set(first.dated), blocks, _shared(tables), first.stated)
    for column in range(len(first.names)):
        pieces = [(table, order[column], start) for table, order, start in zip(tables, orders, starts, strict=False)]
        for table, at, start in pieces:
            if at in table.faults:
                whole.faults.setdefault(column, {}).update({start + row: x for row, x in table.faults[at].items()})
        if any(at in table.labels for table, at, _ in pieces):
            _make_text(whole, column, [(table, at) for table, at, _ in pieces])
            whole.type_texts(column, ".")
    return whole


def _order(names: list[str], wanted: list[str]) -> list[int]:
    if names == wanted:
        return list(range(len(names)))
    own, theirs = (np.argsort([fold(name) for name in each], kind="stable") for each in (names, wanted))
    return own[np.argsort(theirs)].tolist()


def _shared(tables: Sequence[Table]) -> list[Message]:
    """The tables' warnings. Those that differ only in their parts `source` and `place` become one."""
    groups = defaultdict(list)
    for table in tables:
        for warning in table.warnings:
            groups[warning.key, *(part for part in warning.parts if part[0] not in ("source", "place"))].append(warning)
    return [
        Message("likewise_in_other_files", message=first, count=len(rest)) if rest else first
        for first, *rest in groups.values()
    ]
