"""How an option is declared, and the options that several commands share.

An option is one field of an `Options` class. Its flag, its keyword, their documentation and its key in a sweep's plan
all follow from that field.
"""

import os
from collections.abc import Callable, Container, Iterable, Mapping
from dataclasses import Field, dataclass, field, fields
from functools import cache, partial
from typing import Any, ClassVar, NamedTuple, Self, TypeAlias

import numpy as np

from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message, Option, rule_out

FilePath: TypeAlias = str | os.PathLike[str]
Numbers: TypeAlias = float | Iterable[float]
Check: TypeAlias = Callable[[str, Any], Any]
"""Takes an option's name and its value, as text or from Python, and returns the value in the field's type."""

MAX_REPLICATIONS = 10**7
MAX_OBSERVATIONS = 2**31 - 2**20
"""The most observations in a replication. Indices are 32-bit."""
MAX_EXPERIMENTS = 10**9


class Declared(NamedTuple):
    """An option as a command offers it."""

    name: str
    meaning: str
    """A template, which names other options as a message does."""
    metavar: str | None = None
    """What stands for its value in the help. None makes a switch."""
    heading: str = "Output"
    takes: Any = Any
    """The type that callers in Python may give."""
    default: Any = None
    repeats: bool = False
    """Whether the flag may be repeated, so that its check gets a list of texts."""
    note: Callable[[str], str] | None = None
    """More for the help and the reference, from the option's name, which is too slow to work out on every run."""


def option(default: Any, meaning: str, metavar: str | None, check: Check | None = None, **more: Any) -> Any:
    """A field that users can set. `more` holds other fields of `Declared`; `takes` is the field's type by default."""
    return field(default=default, metadata={"check": check, "declared": Declared("", meaning, metavar, **more)})


_fields: Callable[[type], tuple[Field[Any], ...]] = cache(fields)
"""Cached, since a sweep makes every group several times for each cell."""


@dataclass(frozen=True)
class Options:
    """A group of options, checked when it is made."""

    heading: ClassVar[str]
    """The group's title in `--help`."""

    def __post_init__(self) -> None:
        for each in _fields(type(self)):
            if (value := getattr(self, each.name)) is not None and (check := each.metadata["check"]):
                checks.set_fields(self, **{each.name: check(each.name, value)})

    @classmethod
    def names(cls) -> tuple[str, ...]:
        return tuple(each.name for each in _fields(cls))

    @classmethod
    def offered(cls, *names: str, **meanings: str) -> list[Declared]:
        """All the options, or only those named. A keyword gives one a meaning of its own in this command."""
        found = []
        for each in (each for each in fields(cls) if each.name in (names or cls.names())):
            own, default = each.metadata["declared"], None if each.default == () else each.default
            text = ",".join(map(str, default)) if isinstance(default, tuple) else default
            meaning = meanings.get(each.name, own.meaning) + (f" Default: {text}." if default else "")
            takes = each.type if own.takes is Any else own.takes
            found.append(
                own._replace(name=each.name, meaning=meaning, heading=cls.heading, takes=takes, default=default)
            )
        return found

    @classmethod
    def among(cls, keywords: Mapping[str, Any]) -> Self:
        """This group's share of a call's keywords. None counts as not given."""
        return cls(**{name: keywords[name] for name in cls.names() if keywords.get(name) is not None})

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        return {f.name: getattr(self, f.name) for f in _fields(type(self)) if getattr(self, f.name) != f.default}

    def refuse(self, purpose: str, remedy: str | Message, *names: str, but: Container[str] = ()) -> None:
        """Say that the source does not take these options, or else any of the group `but` some. None may be given."""
        refused = [name for name in names or self.names() if name not in but]
        rule_out(refused)
        for name in self.given():
            if name in refused:
                raise InputError.of("option_not_for_source", option=Option(name), purpose=purpose, remedy=remedy)


def count(maximum: int | None = None, minimum: int = 1, hint: str = "") -> Check:
    return partial(checks.integer, minimum=minimum, maximum=maximum, hint=hint)


def one_of(*known: str) -> Check:
    return partial(checks.choice, known=known)


positive = partial(checks.number, above=0)


def assignments(name: str, value: Any) -> dict[str, Any] | None:
    """A mapping, or texts of the form `KEY=VALUE`."""
    if isinstance(value, Mapping):
        return dict(value) or None
    texts = value if isinstance(value, list | tuple) else [value]
    for text in texts:
        if not (isinstance(text, str) and "=" in text):
            raise InputError.of("bad_assignment", option=Option(name), value=str(text))
    return {key.strip(): item.strip() for key, _, item in (text.partition("=") for text in texts)} or None


def _switch(name: str, value: Any) -> bool:
    return checks.flag(name, value or False)


def _precision(name: str, value: Any) -> int:
    return int(checks.choice(name, value, ("32", "64")))


@dataclass(frozen=True)
class RunOptions(Options):
    heading = "Simulation"

    set: dict[str, Any] | None = option(
        None, "Parameters of the model or simulator.", "KEY=VALUE", assignments, repeats=True, takes=Mapping[str, Any]
    )
    replications: int | None = option(
        None, "Replications in each experiment. Default: 100, or what the method needs.", "P", count(MAX_REPLICATIONS)
    )
    observations: int | None = option(None, "The run length. No method looks past it.", "N", count(MAX_OBSERVATIONS))
    max_observations: int | None = option(None, "Where a sequential method gives up.", "N", count(MAX_OBSERVATIONS))
    until: float | None = option(None, "The run length of a simulator, in model time.", "T", positive)
    timeout: float | None = option(
        None, "End a call of your simulator, rule or test that takes longer.", "SECONDS", positive
    )
    seed: int | None = option(
        None, "From 0 to 2^64 - 1. Default: fresh and reported; for data, 0.", "N", count(2**64 - 1, 0)
    )
    precision: int = option(32, "The floating-point width of a model.", "32|64", _precision)

    @property
    def parameters(self) -> dict[str, Any]:
        return self.set or {}

    @property
    def dtype(self) -> Any:
        return np.float32 if self.precision == 32 else np.float64


@dataclass(frozen=True)
class MachineOptions(Options):
    """None of these changes a result."""

    heading = "Machine"

    backend: str = option("auto", "auto, cuda, native or numpy; cuda:1 picks a GPU, native:avx2 a SIMD level.", "NAME")
    threads: int | None = option(None, "CPU threads. Default: all cores.", "N", count(4096))
    max_memory: int | None = option(
        None, "The memory to work in, such as 500MB. It never changes a result.", "SIZE", checks.size, takes=int | str
    )


@dataclass(frozen=True)
class ClusterOptions(Options):
    heading = MachineOptions.heading

    scheduler: Any = option(
        None, "Run on Dask: a scheduler's address, a Client, or local to start a cluster on this machine.", "ADDRESS"
    )


@dataclass(frozen=True)
class OutputOptions(Options):
    """The paths are checked against the type of result and the inputs, in `report.outputs`."""

    heading = "Output"

    curve: bool = option(False, "Add the curve behind the decision to the result.", None, _switch)
    out: FilePath | None = option(None, "Write the result to a .json file.", "FILE")
    plot: FilePath | None = option(None, "Draw the result: .png, .svg or .pdf.", "FILE")
    plot_kind: str | Iterable[str] | None = option(
        None, "The panels to draw, such as fan,heatmap,curve,welch,cycle.", "KINDS"
    )
    report: FilePath | None = option(None, "Write a self-contained HTML page.", "FILE")
