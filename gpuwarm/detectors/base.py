"""What every detector has."""

from dataclasses import dataclass, fields
from typing import TYPE_CHECKING, Any, ClassVar

from gpuwarm.core import checks
from gpuwarm.detectors.options import checked_fields
from gpuwarm.engine.job import Job, Verdicts

if TYPE_CHECKING:
    from gpuwarm.detectors.own.functions import OwnFunction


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

    @property
    def parameters(self) -> dict[str, Any]:
        """As a result and a sweep's cell give them."""
        return {each.name: getattr(self, each.name) for each in fields(self)} | {
            k: x.name for k, x in self.own_code.items()
        }

    @property
    def own_code(self) -> dict[str, "OwnFunction"]:
        """The user's functions that it calls, by the options that gave them."""
        return {}

    def close(self) -> None:
        """Stop any worker processes. It may be used again afterwards."""
        for function in self.own_code.values():
            function.close()

    def default_replications(self) -> int:
        """How many replications to simulate when the user does not say."""
        return 100

    def affordable_curve(self, job: Job) -> int:
        """The longest run whose decision curve is cheap enough to work out for a picture, or 0 if it has no curve."""
        return job.source.longest

    def run(self, job: Job) -> Verdicts:
        raise NotImplementedError
