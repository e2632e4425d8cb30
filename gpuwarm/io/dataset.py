"""The types that reading returns (`Dataset`, `Measure`), and its intermediate ones (`Reading`, `Stream`)."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message, Option
from gpuwarm.core.records import Records
from gpuwarm.core.wording import listed

Kind = Literal["tally", "level", "events", "entities", "unknown"]
"""A tally has a value for each entity, a level holds until the next row, and events are counted.

The other two are still to be decided: `entities` is a tally unless its values plainly show a level.
"""


def not_found(source: str, kind: str, name: str, option: Option, known: Sequence[str]) -> InputError:
    """The error for an option that names a column, an array or a dimension which the source does not have."""
    return InputError.of(
        "name_not_in_data", source=source, kind=kind, name=name, option=option, names=listed(known, 20)
    )


class TooFewRows(InputError):
    """The data is valid, but there is too little of it. A longer run would help."""


@dataclass(frozen=True)
class Measure:
    """One output of a model, as finite values of shape (replications, observations)."""

    name: str
    """With its resource or node, as in `queue [nurse]`, but without its scenario."""
    values: np.ndarray
    times: np.ndarray | None = None
    """`times[l]` is the model time from which data is kept once l observations are deleted."""
    warnings: tuple[Message, ...] = ()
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
    warnings: tuple[Message, ...] = ()
    paths: tuple[Path, ...] = ()


@dataclass(frozen=True)
class Stated:
    """The roles that a known format gives to a table's columns, by their names. The user's options override them."""

    format: str = ""
    """The format's name in the description."""
    replication: str | None = None
    time: str | None = None
    order: str | None = None
    """The column that numbers the rows of a run."""
    entity: str | None = None
    """The column that names the customer, job or case of each row."""
    member: str | None = None
    """The column that names an agent or user with many rows in a run."""
    event: str | None = None
    scenarios: tuple[str, ...] = ()
    parts: tuple[str, ...] = ()
    """The columns that name a resource or node, which has measures of its own."""
    ignored: tuple[str, ...] = ()
    """Settings, other time columns and bookkeeping, which are judged only if --value names them."""
    measures: tuple[str, ...] | None = None
    """None means every remaining column that could be a measure."""
    kind: Kind = "unknown"
    where: tuple[tuple[str, str], ...] = ()
    """Default filters on the rows. A --where on the same column replaces one."""
    between: tuple[tuple[str, str], ...] | None = None
    """The pairs of events in a log whose durations are measures. None means the common pairs."""
    is_complete: bool = False
    """Whether these are all the key and time columns, so that inference looks for no others."""


class Tag(NamedTuple):
    """A resource, node, scenario or file that a stream belongs to."""

    text: str
    """As a title shows it: `nurse`, `servers 3`."""
    scenario: str = ""
    """Its name as a scenario, such as `servers=3`. It is empty for a part of the model."""


@dataclass
class Stream:
    """One measure as it was recorded: the values of each replication in order, of any length."""

    name: str
    labels: list[str]
    values: list[np.ndarray] | np.ndarray
    times: list[np.ndarray] | None = None
    kind: Kind = "unknown"
    tags: tuple[Tag, ...] = ()
    aliases: tuple[str, ...] = ()
    """Other names by which --value may select it."""
    spans: np.ndarray | None = None
    """Each run's first and last time, (replications, 2), where its own rows do not show them."""
    width: float | None = None
    """The time step, where each step has a row for each of many agents or users."""

    @property
    def title(self) -> str:
        return titled(self.name, self.tags)

    def only(self, kept: list[int]) -> "Stream":
        """The stream with just these replications."""
        return replace(
            self,
            labels=[self.labels[at] for at in kept],
            values=[self.values[at] for at in kept],
            times=None if self.times is None else [self.times[at] for at in kept],
            spans=None if self.spans is None else self.spans[kept],
        )


def titled(name: str, tags: Sequence[Tag]) -> str:
    return f"{name} [{' / '.join(tag.text for tag in tags)}]" if tags else name


@dataclass
class Reading:
    """The streams of a source, how they were found, and what was left out on the way."""

    streams: list[Stream]
    layout: str
    """The layout or format, in words for the description."""
    details: list[str] = field(default_factory=list)
    warnings: list[Message] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    """The table's column names, to offer when --value names an unknown one."""
    names_runs: bool = False
    """Whether the format itself says which run and scenario each stream is, so that file names need not."""
    is_array: bool = False
    """Whether it came from an array, whose rows are replications by definition."""
    stated: Stated = Stated()
    """The roles that a table's columns were given, by which another table like it can be read."""
