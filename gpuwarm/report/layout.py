"""Fits a summary to a width, which may be infinite. All text is made printable here, before it is measured."""

import re
from collections.abc import Container, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TypeAlias
from unicodedata import combining, east_asian_width

from gpuwarm.core.wording import printable

Block: TypeAlias = "str | list[str] | Table | Histogram | Summary"
"""Text wraps between its words, and a list between its items."""
Row: TypeAlias = tuple[str, Block]
"""A label, and what stands beside it."""

_LONGEST_BAR = 40


@dataclass(frozen=True)
class Summary:
    """What a result says of itself. Its warnings follow."""

    headline: str
    """The answer, if one line can give it."""
    rows: Sequence[Row]
    above: Sequence[Block] = ()
    """Tables and paragraphs that stand above the rows, at the full width."""

    def lines(self, width: float) -> list[str]:
        """A label that would take over half of the width stands on a line of its own."""
        result = lines(self.headline, width) + [line for block in self.above for line in (*lines(block, width), "")]
        rows = [(printable(label), block) for label, block in self.rows]
        indent = 2 + max((size for label, _ in rows if (size := _size(label)) <= width / 2), default=2)
        for label, block in rows:
            texts = lines(block, width - indent)
            if texts and _size(label) + 2 <= indent:
                label += _padding(label, indent) + texts.pop(0)
            result += [label, *(text and " " * indent + text for text in texts)]
        return result


@dataclass(frozen=True)
class Table:
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    left: Container[str] = ()
    """The columns that are aligned to the left."""
    keys: int = 1
    """How many leading columns name a row. More are taken if these do not tell the rows apart."""

    def lines(self, width: float) -> list[str]:
        """Columns that do not fit go in further blocks. Each repeats as many of the keys as there is room for."""
        columns = [self._column(cells) for cells in zip(self.header, *self.rows, strict=True)]
        sizes, keys = [max(map(_size, column)) + 2 for column in columns], min(self.keys, len(columns) - 1)
        while keys < len(columns) - 1 and len({tuple(row[:keys]) for row in self.rows}) < len(self.rows):
            keys += 1
        while keys and sum(sizes[:keys]) + max(sizes[keys:]) - 2 > width:
            keys -= 1
        blocks = [list(range(keys + 1))]
        for index in range(keys + 1, len(columns)):
            if sum(sizes[each] for each in blocks[-1]) + sizes[index] - 2 > width:
                blocks.append(list(range(keys)))
            blocks[-1].append(index)
        result = []
        for block in blocks:
            result += ["", *("  ".join(row).rstrip(" ") for row in zip(*(columns[i] for i in block), strict=True))]
        return result[1:]

    def _column(self, cells: Sequence[str]) -> list[str]:
        texts, is_left = list(map(printable, cells)), cells[0] in self.left
        size = max(map(_size, texts))
        return [text + _padding(text, size) if is_left else _padding(text, size) + text for text in texts]


@dataclass(frozen=True)
class Histogram:
    counts: Mapping[str, int]

    def lines(self, width: float) -> list[str]:
        size, tallest = max(map(len, self.counts)), max(self.counts.values())
        length = int(max(min(width - size - len(f" | {tallest:,}"), _LONGEST_BAR), 1))
        bars = {label: "#" * round(length * count / tallest) for label, count in self.counts.items()}
        return [f"{label:>{size}} |{bars[label]:<{length}} {count:,}" for label, count in self.counts.items()]


def lines(block: Block, width: float) -> list[str]:
    """Text breaks only at a lone space, so a line break stands for one space, and no other spaces are lost."""
    if isinstance(block, str):
        return _filled(re.split("(?<=[^ ]) (?=[^ ])", block), " ", width)
    return _filled(block, "   ", width) if isinstance(block, list) else block.lines(width)


def _filled(words: Iterable[str], gap: str, width: float) -> list[str]:
    result: list[str] = []
    for word in map(printable, filter(None, words)):
        if result and _size(result[-1] + gap + word) <= width:
            result[-1] += gap + word
        else:
            result.append(word)
    return result


def _size(text: str) -> int:
    """In a terminal's columns: a Chinese character takes two, and a combining accent none."""
    return len(text) if text.isascii() else sum(1 + (east_asian_width(c) in "WF") for c in text if not combining(c))


def _padding(text: str, size: int) -> str:
    return " " * (size - _size(text))
