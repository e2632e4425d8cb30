"""What every detector has."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

from gpuwarm.engine.job import Job, Verdicts


def option(default: Any, meaning: str) -> Any:
    """A detector's parameter. It becomes a keyword in Python, a flag, and a key in a sweep's plan.

    From the command line its value arrives as text, so `__post_init__` passes it through `gpuwarm.core.checks`.
    """
    return field(default=default, metadata={"meaning": meaning})


@dataclass(frozen=True)
class Detector:
    """A method with its parameters. A subclass that sets `name` is offered as that `--method`."""

    name: ClassVar[str]
    minimum_replications: ClassVar[int] = 1
    one_by_one: ClassVar[bool] = False
    """Whether it gains little from a wave of experiments, so that a CPU should give each a thread."""

    def default_replications(self) -> int:
        """How many replications to simulate when the user does not say."""
        return 100

    def run(self, job: Job) -> Verdicts:
        raise NotImplementedError
