"""What `estimate` returns."""

from dataclasses import dataclass

from gpuwarm.analysis.results import Detection, Result


@dataclass(frozen=True)
class Estimate:
    measure: str
    """`mean`, or a quantile such as `q0.9`."""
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


@dataclass(frozen=True, kw_only=True)
class Estimation(Detection):
    """With estimates, `replications` and `observations` describe the run that they come from."""

    confidence: float
    relative_error: float | None
    absolute_error: float | None
    estimator: str
    """`replications` or `spectral`."""
    estimates: tuple[Estimate, ...] = ()
    """The mean, then each quantile. Empty without a truncation point."""
    deleted: int | None = None
    """The observations left out of each replication: the truncation point, and any margin."""
    error_met: bool | None = None
    """None if no error was asked for, or nothing was estimated."""
    observations_needed: int | None = None
    """Roughly the run length that the error needs, if it was not met and that can be told."""


@dataclass(frozen=True)
class Coverage:
    """How one measure's intervals did. The fields that need the truth are None where theory lacks it."""

    measure: str
    mean_value: float
    mean_error: float
    """The mean of the intervals' longer sides."""
    truth: float | None = None
    covered: int | None = None
    coverage: float | None = None
    """The share that hold the truth, among the experiments that gave estimates."""
    coverage_interval: tuple[float, float] | None = None
    """Clopper and Pearson's, at 95% confidence."""


@dataclass(frozen=True, kw_only=True)
class CoverageStudy(Result):
    confidence: float
    relative_error: float | None
    absolute_error: float | None
    estimator: str
    experiments: int
    found: int
    """The experiments that found a truncation point and gave estimates. The other fields describe these."""
    error_met: int
    mean_deleted: float | None
    mean_observations: float | None
    """For each replication, with those deleted."""
    coverage: tuple[Coverage, ...]
