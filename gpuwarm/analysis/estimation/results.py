"""What `estimate` and `compare` return."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from gpuwarm.analysis.results import Detection, Measures, Result
from gpuwarm.core.values import unlisted

if TYPE_CHECKING:
    from gpuwarm.analysis.estimation.cut import Cut
    from gpuwarm.analysis.estimation.options import EstimateOptions


@dataclass(frozen=True)
class Estimate:
    """One statistic of the steady state, with its confidence interval."""

    measure: str
    """The statistic: `mean`, a quantile such as `q0.9`, a probability such as `P(>5)`, or `sd`."""
    value: float
    low: float | None
    high: float | None
    """An end is None where too few observations lie beyond a quantile to bound it."""

    @property
    def error(self) -> float:
        """The interval's longer side."""
        if self.low is None or self.high is None:
            return float("inf")
        return max(self.value - self.low, self.high - self.value)


@dataclass(frozen=True)
class PhaseEstimate:
    """The steady-state mean in one part of a cycle."""

    phase: float
    """Where that part begins, from the start of the cycle, in the unit of the period."""
    value: float | None
    """None if nothing was recorded in it."""
    low: float | None
    high: float | None


@dataclass(frozen=True, kw_only=True)
class Estimation(Detection):
    """A warm-up, and estimates from what follows. `replications` and `observations` describe their run."""

    confidence: float
    relative_error: float | None
    absolute_error: float | None
    estimator: str
    """`replications`, `spectral` or `batch_means`. With a period, `batch_means` replaces `spectral`."""
    estimates: tuple[Estimate, ...] = ()
    """The mean, each quantile, each probability, then any standard deviation. Empty without a cut."""
    by_phase: tuple[PhaseEstimate, ...] = ()
    """With a period, the mean in each part of the cycle."""
    deleted: int | None = None
    """The observations left out of each replication: the truncation point and any margin, or `warmup`."""
    deleted_time: float | None = None
    """The model time from which the estimates are taken, where the source has times."""
    rows: int | None = None
    """How many of the source's original rows the estimates come from. None if they come from its observations."""
    warmup: float | None = None
    """The user's own cut."""
    warmup_enough: bool | None = None
    """Whether that reaches every measure's truncation point. None without one, or if the run is too short to tell."""
    error_met: bool | None = None
    """None if no error was asked for, or nothing was estimated."""
    observations_needed: int | None = None
    """Roughly the run length that the error needs, if it was not met and that can be told."""
    replications_needed: int | None = None
    """Likewise the number of replications, if they stay as long as they are."""
    _asked: "EstimateOptions" = unlisted()
    _cut: "Cut | None" = unlisted(default=None)


@dataclass(frozen=True)
class Difference:
    """A statistic in the first scenario, less the same in the second."""

    measure: str | None
    statistic: str
    first: str
    second: str
    value: float
    low: float | None
    high: float | None
    """The intervals of all a comparison's differences hold together. An end is None if a quantile's is."""

    @property
    def is_clear(self) -> bool:
        """Whether the interval excludes zero."""
        return (self.low is not None and self.low > 0) or (self.high is not None and self.high < 0)


@dataclass(frozen=True)
class Contenders:
    """The scenarios that could be the best in one statistic of one measure."""

    measure: str | None
    statistic: str
    scenarios: tuple[str, ...]


@dataclass(frozen=True)
class Unresolved:
    """Two scenarios that were not told apart."""

    measure: str | None
    statistic: str
    first: str
    second: str
    replications: int | None
    """How many of each would probably do so, if the difference is as large as it was estimated."""


@dataclass(frozen=True, kw_only=True)
class Comparison(Estimation):
    """One warm-up for several scenarios, and their differences.

    Each scenario's own estimates are in `measures`, and `estimates` is empty. `replications_needed` is the largest
    number in `unresolved`, and the errors apply to the differences.
    """

    measures: Measures[Estimation] = Measures()
    scenarios: tuple[str, ...]
    differences: tuple[Difference, ...] = ()
    """Empty unless every scenario has a warm-up."""
    paired: bool | None = None
    """Whether the scenarios' replications were paired. None if only some were."""
    best: str | None = None
    """`min` or `max`, as it was asked."""
    contenders: tuple[Contenders, ...] = ()
    """With `best`, for each measure and statistic."""
    unresolved: tuple[Unresolved, ...] = ()
    """The differences whose intervals hold zero. With `best`, only those between the leader and a contender."""
    _vary: Any = unlisted(default=None)
    _names: tuple[str | None, ...] = unlisted(default=())
    """The name of each of `measures`, without its scenario."""


@dataclass(frozen=True)
class Coverage:
    """How one statistic's intervals did. The fields that need the truth are None where theory lacks it."""

    measure: str
    """The statistic."""
    mean_value: float
    mean_error: float
    """The mean of the intervals' longer sides."""
    truth: float | None = None
    covered: int | None = None
    coverage: float | None = None
    """The share that hold the truth, among the experiments that gave estimates."""
    coverage_interval: tuple[float, float] | None = None
    """Clopper and Pearson's, at 95% confidence."""
    output: str | None = None
    """The model's measure, where it has several."""


@dataclass(frozen=True, kw_only=True)
class CoverageStudy(Result):
    """How often `estimate`'s intervals held the true values of a built-in model."""

    confidence: float
    relative_error: float | None
    absolute_error: float | None
    estimator: str
    warmup: float | None = None
    experiments: int
    found: int
    """The experiments that gave estimates for every measure. The other fields describe these."""
    error_met: int
    mean_deleted: float | None
    mean_observations: float | None
    """For each replication, with those deleted."""
    coverage: tuple[Coverage, ...]
