"""The options that say how to read a table. Whatever is not given is inferred."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

from gpuwarm.core import checks
from gpuwarm.core.options import Options, option, positive

LAYOUTS = ("wide", "transposed", "long", "single")
AGGREGATES = ("mean", "rate", "time-average")


def _names(name: str, value: Any) -> tuple[str, ...]:
    """One name, a sequence, or a comma list in which brackets protect commas."""
    if isinstance(value, str):
        value = re.split(r",(?![^(\[]*[)\]])", value)
    elif not isinstance(value, Iterable):
        value = [value]
    return tuple(dict.fromkeys(filter(None, (str(item).strip() for item in value))))


def _column(name: str, value: Any) -> str:
    return str(value)


@dataclass(frozen=True)
class FileOptions(Options):
    """A column is given by its name, or by its number from 1."""

    heading = "Files and tables"

    value: tuple[str, ...] = option((), "The measure or measures to judge, separated by commas.", "COLUMN", _names)
    replication: str | None = option(None, "The column that tells replications apart.", "COLUMN", _column)
    time: str | None = option(None, "The column of model times.", "COLUMN", _column)
    interval: float | None = option(
        None, "Make one observation of each time interval of this width.", "WIDTH", positive
    )
    layout: str | None = option(
        None,
        "wide, transposed, long or single, where the layout cannot be told.",
        "NAME",
        partial(checks.choice, known=LAYOUTS),
    )
    aggregate: str | None = option(
        None, "What an interval gives: mean, rate or time-average.", "HOW", partial(checks.choice, known=AGGREGATES)
    )
