"""The options that several commands share. Each field is a keyword in Python and a flag on the command line."""

from collections.abc import Callable, Container, Mapping
from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np

from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message, Option, rule_out

MAX_REPLICATIONS = 10**7
MAX_OBSERVATIONS = 2**31 - 2**20
"""The most observations in a replication. Indices are 32-bit."""
MAX_EXPERIMENTS = 10**9


def option(
    default: Any,
    meaning: str,
    metavar: str = "X",
    check: Callable[[str, Any], Any] | None = None,
    *,
    repeats: bool = False,
) -> Any:
    """A field that users can set. One whose default is False is a switch.

    From the command line its value arrives as text, or as a list of texts if the flag `repeats`. `check` takes
    the option's name and such a value, or a Python one, and returns it in the field's type.
    """
    return field(default=default, metadata={"meaning": meaning, "metavar": metavar, "check": check, "repeats": repeats})


@dataclass(frozen=True)
class Options:
    """A group of options, checked when it is made."""

    heading: ClassVar[str]
    """The group's title in `--help`."""

    def __post_init__(self) -> None:
        for each in fields(self):
            value, check = getattr(self, each.name), each.metadata.get("check")
            if check and value is not None:
                checks.set_fields(self, **{each.name: check(each.name, value)})

    @classmethod
    def names(cls) -> tuple[str, ...]:
        return tuple(each.name for each in fields(cls))

    @classmethod
    def among(cls, keywords: Mapping[str, Any]) -> Self:
        """This group's share of a call's keywords. None counts as not given."""
        return cls(**{name: keywords[name] for name in cls.names() if keywords.get(name) is not None})

    def given(self) -> dict[str, Any]:
        """The options that differ from their defaults."""
        return {f.name: getattr(self, f.name) for f in fields(self) if getattr(self, f.name) != f.default}

    def refuse(self, purpose: str, remedy: str | Message, *names: str, but: Container[str] = ()) -> None:
        """Say that the source does not take these options, or else any of the group `but` some. None may be given."""
        refused = [name for name in names or self.names() if name not in but]
        rule_out(refused)
        for name in self.given():
            if name in refused:
                raise InputError.of("option_not_for_source", option=Option(name), purpose=purpose, remedy=remedy)


def count(maximum: int) -> Callable[[str, Any], int]:
    return partial(checks.integer, minimum=1, maximum=maximum)


positive = partial(checks.number, above=0)


def _parameters(name: str, value: Any) -> dict[str, Any] | None:
    if not isinstance(value, Mapping):
        raise checks.bad_value(name, "a mapping", repr(value), "write it like {'rho': 0.9}")
    return dict(value) or None


def _precision(name: str, value: Any) -> int:
    return int(checks.choice(name, value, ("32", "64")))


@dataclass(frozen=True)
class RunOptions(Options):
    heading = "Simulation"

    set: dict[str, Any] | None = option(
        None, "A parameter of the model or simulator; repeatable.", "KEY=VALUE", _parameters, repeats=True
    )
    replications: int | None = option(
        None, "Replications in each experiment. Default: 100, or what the method needs.", "P", count(MAX_REPLICATIONS)
    )
    observations: int | None = option(None, "The run length. No method looks past it.", "N", count(MAX_OBSERVATIONS))
    max_observations: int | None = option(None, "Where a sequential method gives up.", "N", count(MAX_OBSERVATIONS))
    until: float | None = option(None, "The run length of a simulator, in model time.", "T", positive)
    timeout: float | None = option(None, "End a simulator's replication that takes longer.", "SECONDS", positive)
    seed: int | None = option(
        None,
        "From 0 to 2^64 - 1. Default: fresh and reported; for data, 0.",
        "N",
        partial(checks.integer, maximum=2**64 - 1),
    )
    precision: int = option(32, "The floating-point width of a model. Default: 32.", "32|64", _precision)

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
        None, "The memory to work in, such as 500MB. It never changes a result.", "SIZE", checks.size
    )


@dataclass(frozen=True)
class OutputOptions(Options):
    """The paths are checked against the type of result and the inputs, in `report.outputs`."""

    heading = "Output"

    out: Any = option(None, "Write the result to a .json file.", "FILE")
    plot: Any = option(None, "Draw the result: .png, .svg or .pdf.", "FILE")
    plot_kind: Any = option(None, "The panels to draw, such as fan,heatmap,curve,welch,cycle.", "KINDS")
    report: Any = option(None, "Write a self-contained HTML page.", "FILE")
