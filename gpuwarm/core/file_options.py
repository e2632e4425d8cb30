"""The options that say how to read a table. Whatever is not given is inferred."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

from gpuwarm.core import checks
from gpuwarm.core.messages import Option
from gpuwarm.core.options import Options, one_of, option, positive

Column: TypeAlias = str | int
Columns: TypeAlias = Column | Iterable[Column]
Conditions: TypeAlias = str | Iterable[str] | Mapping[str, Any]

LAYOUTS = ("wide", "transposed", "long", "single")
AGGREGATES = ("mean", "rate", "time-average")


def _names(name: str, value: Any) -> tuple[str, ...]:
    """One name, a sequence, or a comma list in which brackets protect commas."""
    if isinstance(value, str):
        value = re.split(r",(?![^(\[]*[)\]])", value)
    elif not isinstance(value, Iterable):
        value = [value]
    return tuple(dict.fromkeys(filter(None, (str(item).strip() for item in value))))


def _conditions(name: str, value: Any) -> tuple[tuple[str, str], ...]:
    """`COLUMN=VALUE`, a sequence of them, or a mapping from columns to one value or several."""
    if isinstance(value, Mapping):
        return tuple((str(column), str(item)) for column, items in value.items() for item in _listed(items))
    pairs = [item.partition("=")[::2] if isinstance(item, str) and "=" in item else item for item in _listed(value)]
    for pair in pairs:
        if not isinstance(pair, tuple) or len(pair) != 2 or not str(pair[0]).strip():
            raise checks.bad_value(Option(name), "COLUMN=VALUE", repr(pair), "write it like record_type=service")
    return tuple((str(column).strip(), str(item).strip()) for column, item in pairs)


def _listed(value: Any) -> list[Any]:
    return list(value) if isinstance(value, Iterable) and not isinstance(value, str) else [value]


def _events(name: str, value: Any) -> tuple[str, ...]:
    events = _names(name, value)
    if len(events) not in (0, 2):
        raise checks.bad_value(Option(name), "two different events", repr(value), "write it like arrival,depart")
    return events


def _texts(name: str, value: Any) -> tuple[str, ...]:
    return tuple(str(item).strip() for item in _listed(value))


def _column(name: str, value: Any) -> str:
    return str(value)


@dataclass(frozen=True)
class FileOptions(Options):
    """A column is given by its name, or by its number from 1."""

    heading = "Files and tables"

    value: tuple[str, ...] = option(
        (), "The measure or measures to judge, separated by commas.", "COLUMN", _names, takes=Columns
    )
    replication: str | None = option(None, "The column that tells replications apart.", "COLUMN", _column, takes=Column)
    time: str | None = option(None, "The column of model times.", "COLUMN", _column, takes=Column)
    interval: float | None = option(
        None, "Make one observation of each time interval of this width.", "WIDTH", positive
    )
    layout: str | None = option(
        None, "wide, transposed, long or single, where the layout cannot be told.", "NAME", one_of(*LAYOUTS)
    )
    aggregate: str | None = option(
        None, "What an interval gives: mean, rate or time-average.", "HOW", one_of(*AGGREGATES)
    )
    scenario: tuple[str, ...] = option(
        (), "The column or columns that tell scenarios apart.", "COLUMN", _names, takes=Columns
    )
    where: tuple[tuple[str, str], ...] = option(
        (), "Use only the rows with this value.", "COLUMN=VALUE", _conditions, repeats=True, takes=Conditions
    )
    between: tuple[str, ...] = option(
        (), "In an event log, judge the time from one event to another.", "EVENT,EVENT", _events, takes=Iterable[str]
    )
    missing: tuple[str, ...] = option(
        (),
        "What stands for a missing value, such as -999.",
        "TEXT",
        _texts,
        repeats=True,
        takes=float | Iterable[str | float],
    )
    decimal: str | None = option(
        None, "The decimal mark, where the file does not show it.", "point|comma", one_of("point", "comma")
    )
    format: str | None = option(
        None, "The program that wrote the file, where it is not recognised; table for none.", "NAME", _column
    )
