"""What a detector is given, and what it gives back."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from gpuwarm.backends.protocol import Backend
from gpuwarm.core.messages import Message
from gpuwarm.core.statuses import FOUND
from gpuwarm.core.values import Curve
from gpuwarm.sources.base import Runs, Source

ESTIMATES = np.dtype([(name, np.float64) for name in ("estimate", "low", "high", "deleted")])
"""An experiment's estimate of a statistic: all NaN without one, and infinite at an open end of its interval."""


@dataclass(frozen=True)
class Job:
    """Some experiments on one source. Only the source, the seed and the two lengths may change a result."""

    source: Source
    backend: Backend
    seed: int
    experiments: np.ndarray
    """Their numbers, as uint32. A data set has one."""
    memory: int
    """The bytes that the detector may hold."""
    observations: int | None = None
    """The user's run length. No method looks past it."""
    max_observations: int | None = None
    curve: bool = False
    """Whether the curve behind the decision is wanted. There is then one experiment."""
    progress: Callable[[float], None] = lambda fraction: None
    """To be told the fraction that is done."""
    measures: int = 1
    """How many measures are judged together, each by a job of its own. Error rates should hold over them all."""
    timeout: float | None = None
    threads: int = 1
    """The time limit of each call of the user's rule or test, and the processes that may make such calls."""
    title: str | None = None
    """For messages: the name of the measure, if it has one."""
    simulate_call: Callable[[int, int], str] | None = None
    """For messages: the Python call that gives an experiment's runs, from its number and their length."""

    def start(self, positions: Any = slice(None)) -> Runs:
        """Runs of the experiments at these positions."""
        return self.source.start(self.backend, self.seed, self.experiments[positions])

    def time(self, position: int, deleted: int) -> float | None:
        """`Source.time` in the experiment at this position. A simulator's entities have their own times in each."""
        if not self.source.is_function or deleted >= self.source.longest:
            return self.source.time(deleted)
        times = self.source.cut_times(self.seed, self.experiments[[position]], np.array([deleted]))
        return None if times is None else float(times[0])

    def part(self, positions: Any, done: int) -> "Job":
        """The job of the experiments at these positions, whose progress follows on from `done` others."""
        experiments, total = self.experiments[positions], len(self.experiments)
        return replace(
            self, experiments=experiments, progress=lambda f: self.progress((done + f * len(experiments)) / total)
        )

    def comparable(self) -> "Job":
        """The job for a detector that compares samples through `backend.xp`."""
        return replace(self, source=self.source.comparable(self.backend))

    def limit(self, default: int) -> int:
        """Where a sequential method gives up. `default` holds for a model when the user set no length."""
        given = [n for n in (self.observations, self.max_observations) if n is not None]
        return min(self.source.longest, *(given or [self.source.longest if self.source.is_recorded else default]))

    def length(self, default: int) -> int:
        """The run length for a method that takes a fixed data set."""
        limit = self.limit(default)
        return limit if self.source.is_recorded or self.observations else min(limit, default)


@dataclass
class Verdicts:
    """The outcome of each of a job's experiments."""

    status: np.ndarray
    truncation_point: np.ndarray
    """-1 unless found."""
    observations: np.ndarray
    """How many observations of each replication the decision needed."""
    warnings: list[Message] = field(default_factory=list)
    details: dict[str, Any] = field(default_factory=dict)
    """More that `detect` should report about the first experiment, as JSON values."""
    curve: Curve | None = None
    method: str | None = None
    replications: int | None = None
    """These two are set by a detector that chose them itself."""
    period: float | None = None
    """The first experiment's cycle: in model time where the source has times, and else in observations."""
    truncation_time: float | None = None
    """The first experiment's cut in model time, from a detector that found it there and not at an observation."""
    times: np.ndarray | None = None
    """In a study of a source that has times, each experiment's cut in model time. NaN unless found."""
    exhausted: bool = False
    """Whether "no steady state" only means that the observations ran out, which the caller may look into."""
    estimates: np.ndarray | None = None
    truth: float | None = None
    """In a study with a statistic, each experiment's `ESTIMATES`, and the true value if it is known."""

    @classmethod
    def pending(cls, job: Job, status: int, observations: int) -> "Verdicts":
        """The same outcome for every experiment, until `found` says otherwise."""
        count = len(job.experiments)
        return cls(np.full(count, status, np.uint8), np.full(count, -1), np.full(count, observations))

    def found(self, positions: Any, truncation_points: Any, observations: Any) -> None:
        self.status[positions] = FOUND
        self.truncation_point[positions] = truncation_points
        self.observations[positions] = observations

    def warn(self, *warnings: Message) -> None:
        self.warnings += [warning for warning in dict.fromkeys(warnings) if warning not in self.warnings]

    def adopt(self, positions: Any, other: "Verdicts") -> None:
        """Take over the outcomes of a job that held the experiments at these positions."""
        self.status[positions] = other.status
        self.truncation_point[positions] = other.truncation_point
        self.observations[positions] = other.observations
        if other.times is not None:
            self.times = np.full(len(self.status), np.nan) if self.times is None else self.times
            self.times[positions] = other.times
        if other.estimates is not None:
            self.estimates = np.full(len(self.status), np.nan, ESTIMATES) if self.estimates is None else self.estimates
            self.estimates[positions], self.truth = other.estimates, other.truth
        self.warn(*other.warnings)
        self.details = other.details | self.details
        self.curve, self.method, self.replications = other.curve, other.method, other.replications
        if self.period is None and self.truncation_time is None:
            self.period, self.truncation_time = other.period, other.truncation_time
        self.exhausted |= other.exhausted
