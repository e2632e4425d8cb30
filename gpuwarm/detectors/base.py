"""What every detector has."""

from dataclasses import dataclass
from typing import ClassVar

from gpuwarm.core import checks
from gpuwarm.detectors.options import checked_fields
from gpuwarm.engine.job import Job, Verdicts


@dataclass(frozen=True)
class Detector:
    """A method with its parameters. Each field is one of `MethodOptions`, which checks it."""

    name: ClassVar[str]
    minimum_replications: ClassVar[int] = 1
    one_by_one: ClassVar[bool] = False
    """Whether it gains little from a wave of experiments, so that a CPU should give each a thread."""

    version: ClassVar[int] = 1
    """Raised whenever its answers change, so that a sweep never mixes old rows with new ones."""
    needs_margin: ClassVar[bool] = False
    """Whether `estimate` deletes more than its cut. A published method's cut is used as it is."""
    needs_model: ClassVar[bool] = False
    """Whether it works on a model's state, and so refuses data and simulators."""

    def __post_init__(self) -> None:
        checks.set_fields(self, **checked_fields(self))

    def default_replications(self) -> int:
        """How many replications to simulate when the user does not say."""
        return 100

    def affordable_curve(self, job: Job) -> int:
        """The longest run whose decision curve is cheap enough to work out for a picture."""
        return job.source.longest

    def run(self, job: Job) -> Verdicts:
        raise NotImplementedError
