"""What a SOURCE is once it has been opened: one or more named measures."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from gpuwarm.core import checks
from gpuwarm.core.errors import unknown
from gpuwarm.core.messages import Message
from gpuwarm.models.base import Model
from gpuwarm.sources.base import Source


@dataclass(frozen=True)
class Measure:
    """One output to judge."""

    source: Source
    name: str | None = None
    warnings: tuple[Message, ...] = ()
    decides: bool = True
    """Whether it counts towards the overall verdict."""
    scenario: str | None = None
    """Such as `servers=3`, where the data holds several. The name does not repeat it."""
    labels: tuple[str, ...] = ()
    """What the data calls each replication, where it names them. Scenarios are paired by these."""
    title: str | None = None
    """What results call it. By default that is its name, with any scenario in brackets."""
    simulate_call: Callable[[int, int], str] | None = None
    """As in `Job`."""

    def __post_init__(self) -> None:
        if self.title is None:
            checks.set_fields(self, title=f"{self.name} [{self.scenario}]" if self.scenario else self.name)


@dataclass(frozen=True)
class Inputs:
    subject: str
    """The model or simulator with its parameters, or the data's layout."""
    measures: tuple[Measure, ...]
    model: Model | None = None
    warnings: tuple[Message, ...] = ()
    paths: tuple[Path, ...] = ()
    """The files that were read, which no output may overwrite."""
    digest: str | None = None
    """Changes when the user's code does, so that a sweep can tell an edited model from the one that it stored."""
    name: str = ""
    """The model's or simulator's title without its parameters."""
    reading: str = ""
    """How a simulator's output was read."""

    @property
    def description(self) -> str:
        return "; ".join(filter(None, [self.subject, self.reading]))

    def close(self) -> None:
        for measure in self.measures:
            measure.source.close()


def chosen_measures(title: str, names: Sequence[str], wanted: Sequence[str]) -> list[str]:
    """The measures of a model that `--value` asks for, in any letter case, or else all."""
    folded = {name.lower(): name for name in names}
    for name in wanted:
        if name.lower() not in folded:
            raise unknown(f"measure of {title}:", name, names)
    return list(dict.fromkeys(name if name in names else folded[name.lower()] for name in wanted) or names)
