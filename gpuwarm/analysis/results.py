"""What the public functions return. A result's fields are the keys of its command's JSON."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from gpuwarm.core.values import FORMAT_VERSION, Curve, plain, unlisted

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.figure import Figure

    from gpuwarm.analysis.executor import Executor


@dataclass(frozen=True, kw_only=True)
class Result:
    source: str
    """The model, or how the data was read."""
    method: str
    options: dict[str, Any]
    """The method's parameters."""
    replications: int
    backend: str
    device: str
    seed: int
    warnings: tuple[str, ...]
    seconds: float = field(compare=False)
    """The time spent computing."""
    _request: "Executor" = unlisted()

    def to_dict(self) -> dict[str, Any]:
        """The object that `--json` prints."""
        return {"format_version": FORMAT_VERSION, **plain(self)}

    def plot(self, path: "str | PathLike[str] | None" = None, *, kind: str | None = None) -> "Figure":
        """Draw the result with Matplotlib, and save it if a path is given."""
        from gpuwarm.report.outputs import plot

        return plot(self, path, kind)


@dataclass(frozen=True, kw_only=True)
class Detection(Result):
    status: str
    """`found`, `no_steady_state` or `too_short`."""
    truncation_point: int | None
    """The number of leading observations to delete: keep `data[:, truncation_point:]`. None unless found."""
    truncation_time: float | None
    """The model time from which to keep the output, where the source has times."""
    observations: int
    """The length of a data set, or as much of a model's run as the decision needed."""
    details: dict[str, Any]
    """What else the method reports."""
    curve: Curve | None = field(default=None, repr=False, compare=False)
    """With `curve=True`."""
    measure: str | None = None
    """The column that this verdict is about; with several, the one that decided the overall verdict."""
    measures: tuple["Detection", ...] = ()
    """Each column's own verdict, where there are several."""


@dataclass(frozen=True, kw_only=True)
class Spread:
    """The distribution of the truncation point over some experiments."""

    experiments: int
    found: int
    no_steady_state: int
    too_short: int
    mean: float | None
    """This and the next three describe the experiments that found a truncation point."""
    mean_interval: tuple[float, float] | None
    """At 95% confidence."""
    standard_deviation: float | None
    quantiles: dict[str, int]
    counts: dict[int, int] = field(repr=False)
    """The number of experiments at each truncation point."""


@dataclass(frozen=True, kw_only=True)
class Study(Spread, Result):
    truncation_points: "np.ma.MaskedArray" = unlisted()
    """One for each experiment, masked where none was found."""
    observations: np.ndarray = unlisted()
    """How many observations of each replication each experiment needed."""
    _status: np.ndarray = unlisted()

    @property
    def statuses(self) -> np.ndarray:
        """Each experiment's `found`, `no_steady_state` or `too_short`."""
        from gpuwarm.core.statuses import STATUSES

        return np.array(STATUSES)[self._status]

    @cached_property
    def score(self) -> dict[str, Any] | None:
        """The true distance and bias that remain at the estimates, where theory gives them."""
        if self._request.model is None or not self.found:
            return None
        from gpuwarm.theory import score

        return score(self._request.model, self.counts)

    def to_dict(self) -> dict[str, Any]:
        return super().to_dict() | {"mean_observations": float(self.observations.mean()), "score": plain(self.score)}
