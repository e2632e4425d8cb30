"""What reading gives, and the form that data has on the way."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.core.records import Records

Kind = Literal["tally", "level", "events", "entities", "unknown"]
"""A tally has a value for each entity, a level holds until the next row, and events are there to be counted.

The other two are still to be decided: `entities` is a tally unless its values plainly show a level.
"""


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
    """The roles that a known format gives to a table's columns, by their names. The user's options outrank them."""

    format: str = ""
    """As the description calls it."""
    replication: str | None = None
    time: str | None = None
    order: str | None = None
    """Numbers the rows of a run."""
    entity: str | None = None
    """Names the customer, job or case of each row."""
    member: str | None = None
    """Names an agent or user that has many rows in a run."""
    event: str | None = None
    scenarios: tuple[str, ...] = ()
    parts: tuple[str, ...] = ()
    """Name a resource or node, which has measures of its own."""
    ignored: tuple[str, ...] = ()
    """Settings, further clocks and bookkeeping, which are judged only if --value names them."""
    measures: tuple[str, ...] | None = None
    """None stands for every other column that could be one."""
    kind: Kind = "unknown"
    where: tuple[tuple[str, str], ...] = ()
    """Conditions on the rows, each unless --where has its own on that column."""
    between: tuple[tuple[str, str], ...] | None = None
    """The pairs of events in a log whose durations are measures. None stands for the common ones."""
    is_complete: bool = False
    """Whether no other column can be a key or a clock, so that none is looked for."""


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
    details: list[str] = field(default_factory=list)
    warnings: list[Message] = field(default_factory=list)
    columns: list[str] = field(default_factory=list)
    """For the message when --value names none of them."""
    names_runs: bool = False
    """Whether the format itself says which run and scenario each stream is, so that file names need not."""
    stated: Stated = Stated()
    """The roles that a table's columns were given, by which another table like it can be read."""
