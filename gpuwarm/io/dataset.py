"""What reading gives, and the form that data has on the way."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions as Options
from gpuwarm.core.records import Records

__all__ = ["Options"]

MAX_BYTES = 4 * 10**9
MAX_CELLS = 500 * 10**6

Kind = Literal["tally", "level", "events", "unknown"]
"""A tally has a value for each entity, a level holds until the next row, and events are there to be counted."""


class TooFewRows(InputError):
    """The data is in order, but there is too little of it. A longer run would help."""


@dataclass(frozen=True)
class Measure:
    """One output of a model, as finite values of shape (replications, observations)."""

    name: str
    """With its resource or node, as in `queue [nurse]`, but without its scenario."""
    values: np.ndarray
    times: np.ndarray | None = None
    """`times[l]` is the model time from which data is kept once l observations are deleted."""
    warnings: tuple[str, ...] = ()
    running_mean: bool = False
    records: Records | None = None
    """The original rows, unless they are the observations themselves."""
    interval: float | None = None
    """The model time from one observation to the next, where that is fixed."""
    scenario: str | None = None
    labels: tuple[str, ...] = ()
    """What the data calls each replication."""
    title: str = ""
    """The name together with the scenario, as messages give it."""


@dataclass(frozen=True)
class Dataset:
    """The measures of a source, with one line on how it was read."""

    measures: tuple[Measure, ...]
    description: str
    warnings: tuple[str, ...] = ()
    paths: tuple[Path, ...] = ()


class Tag(NamedTuple):
    """A resource, node, scenario or file that a stream belongs to."""

    text: str
    """As a title shows it: `nurse`, `servers 3`."""
    scenario: str = ""
    """Its name as a scenario, such as `servers=3`. It is empty for a part of the model."""


@dataclass
class Stream:
    """One measure as it was recorded: a run of values for each replication, of any length, in order."""

    name: str
    labels: list[str]
    values: list[np.ndarray] | np.ndarray
    times: list[np.ndarray] | None = None
    kind: Kind = "unknown"
    tags: tuple[Tag, ...] = ()
    aliases: tuple[str, ...] = ()
    """What else --value may call it."""
    spans: np.ndarray | None = None
    """Each run's first and last time, (replications, 2), where its own rows do not show them."""

    @property
    def title(self) -> str:
        return titled(self.name, self.tags)


def titled(name: str, tags: Sequence[Tag]) -> str:
    return f"{name} [{' / '.join(tag.text for tag in tags)}]" if tags else name


@dataclass
class Reading:
    """The streams of a source, how they were found, and what was left out on the way."""

    streams: list[Stream]
    layout: str
    details: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    """For the message when --value names none of them."""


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
