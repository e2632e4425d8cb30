"""What reading gives, what it is asked for, and the form that data has on the way."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

import numpy as np

from gpuwarm.core.errors import InputError

LAYOUTS = ("wide", "transposed", "long", "single")
AGGREGATES = ("mean", "rate", "time-average")
MAX_BYTES = 4 * 10**9
MAX_CELLS = 500 * 10**6


@dataclass(frozen=True)
class Measure:
    """One output of a model, as finite values of shape (replications, observations)."""

    name: str
    values: np.ndarray
    times: np.ndarray | None = None  # times[l]: the model time from which data is kept once l are deleted
    warnings: tuple[str, ...] = ()
    running_mean: bool = False


@dataclass(frozen=True)
class Dataset:
    """The measures of a source, with one line on how it was read."""

    measures: tuple[Measure, ...]
    description: str
    warnings: tuple[str, ...] = ()
    paths: tuple[Path, ...] = ()


@dataclass(frozen=True)
class Options:
    """The checked options of `read`."""

    value: tuple[str, ...] = ()
    replication: str | None = None
    time: str | None = None
    interval: float | None = None
    layout: str | None = None
    aggregate: str | None = None


@dataclass
class Stream:
    """One measure as it was recorded: a run of values for each replication, of any length, in order."""

    name: str
    labels: list[str]
    values: list[np.ndarray] | np.ndarray
    times: list[np.ndarray] | None = None
    kind: Literal["entities", "steps", "events", "unknown"] = "unknown"  # events are there to be counted
    group: tuple[str, ...] = ()  # the resource, node, scenario or file that it belongs to
    aliases: tuple[str, ...] = ()  # what else --value may call it

    @property
    def title(self) -> str:
        return f"{self.name} [{' / '.join(self.group)}]" if self.group else self.name


@dataclass
class Reading:
    """The streams of a source, how they were found, and what was left out on the way."""

    streams: list[Stream]
    layout: str
    details: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)  # for the message when --value names none of them


def check_size(source: str, *, size: int = 0, cells: int = 0) -> None:
    """Refuse a source that is past the size limit, before memory is spent on it."""
    for amount, limit, unit in ((size, MAX_BYTES, "bytes"), (cells, MAX_CELLS, "cells")):
        if amount > limit:
            raise InputError(
                f"{source} is too large: {amount:,} {unit}, and the limit is {limit:,}; "
                "keep fewer columns, replications or observations"
            )


def counted(number: int, noun: str) -> str:
    """`1 file`, `2,000 files`."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def listed(names: Sequence[str], most: int = 6) -> str:
    """Names for a message, with the middle of a long list left out."""
    return ", ".join(names if len(names) <= most else [*names[: most - 2], "...", names[-1]])


def one_line(text: object, most: int = 200) -> str:
    """Text from a file or a library, made fit for a one-line message."""
    line = " ".join("".join(c if c.isprintable() else " " for c in str(text)[: 2 * most]).split())
    return line if len(line) <= most else line[: most - 3] + "..."
