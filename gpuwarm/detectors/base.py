"""What every detector has."""

from dataclasses import dataclass
from typing import ClassVar

from gpuwarm.engine.job import Job, Verdicts


@dataclass(frozen=True)
class Detector:
    """A method with its parameters. A subclass that sets `name` is offered as that `--method`.

    Each field is made by `core.options.option`, and checked in `__post_init__`. It becomes a flag, a keyword in
    Python and a key in a sweep's plan.
    """

    name: ClassVar[str]
    minimum_replications: ClassVar[int] = 1
    one_by_one: ClassVar[bool] = False
    """Whether it gains little from a wave of experiments, so that a CPU should give each a thread."""

    version: ClassVar[int] = 1
    """Raised whenever its answers change, so that a sweep never mixes old rows with new ones."""
    default_for: ClassVar[tuple[str, ...]] = ()
    """The commands that use it when no method is named."""
    implied_by: ClassVar[str | None] = None
    """An option of its own that selects it when no method is named."""
    needs_margin: ClassVar[bool] = False
    """Whether `estimate` deletes more than its cut. A published method's cut is used as it is."""
    needs_model: ClassVar[bool] = False
    """Whether it works on a model's state, and so refuses data and simulators."""

    def default_replications(self) -> int:
        """How many replications to simulate when the user does not say."""
        return 100

    def affordable_curve(self, job: Job) -> int:
        """The longest run whose decision curve is cheap enough to work out for a picture."""
        return job.source.longest

    def run(self, job: Job) -> Verdicts:
        raise NotImplementedError
