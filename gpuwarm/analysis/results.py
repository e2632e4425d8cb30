"""What the public functions return. A result's fields are the keys of its command's JSON."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, SupportsIndex, TypeVar, overload

import numpy as np

from gpuwarm.analysis.display import Displayed
from gpuwarm.analysis.origin import Origin
from gpuwarm.core.errors import unknown
from gpuwarm.core.messages import Message, as_keyword, worded_for
from gpuwarm.core.statuses import STATUSES, Status
from gpuwarm.core.values import Curve, plain, unlisted
from gpuwarm.stats.order import at_ranks, quantile_ranks

if TYPE_CHECKING:
    from os import PathLike

    from matplotlib.figure import Figure

USUAL_LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
DERIVED = ("overall_quantiles", "quantile_intervals", "score")
"""The properties of a study and of a sweep's cell that their JSON has too."""

_Verdict = TypeVar("_Verdict", bound="Detection", covariant=True)


class Measures(tuple[_Verdict, ...]):
    """Each measure's own result, by position or by name. A lone measure is found by its name only."""

    _only: tuple[_Verdict, ...] = ()

    @classmethod
    def of_only(cls, result: "Detection") -> Self:
        measures = cls()
        measures._only = (result,)  # type: ignore[assignment]
        return measures

    @overload
    def __getitem__(self, key: SupportsIndex | str) -> _Verdict: ...
    @overload
    def __getitem__(self, key: slice) -> tuple[_Verdict, ...]: ...
    def __getitem__(self, key: SupportsIndex | str | slice) -> _Verdict | tuple[_Verdict, ...]:
        if not isinstance(key, str):
            return super().__getitem__(key)
        if key not in (named := self._named()):
            raise KeyError(str(unknown("measure", key, named)))
        return named[key]

    def __contains__(self, key: object) -> bool:
        return key in self._named() if isinstance(key, str) else super().__contains__(key)

    def _named(self) -> dict[str, _Verdict]:
        return {each.measure: each for each in self or self._only if each.measure is not None}


@dataclass(frozen=True, kw_only=True)
class Warned:
    """Anything that carries warnings."""

    warnings: tuple[str, ...]
    """Those that bear on the answer come first."""
    warning_codes: tuple[str, ...] = ()
    """A stable name for each warning, in the same order. docs/messages.md lists them."""
    _messages: tuple[Message, ...] = unlisted(default=())


@dataclass(frozen=True, kw_only=True)
class Result(Warned, Displayed):
    """What a run of a method on a source gives."""

    source: str
    """The model, or how the data was read."""
    method: str
    options: dict[str, Any]
    """The method's parameters."""
    replications: int
    backend: str
    device: str
    seed: int
    seconds: float = field(compare=False)
    """The time spent computing."""
    _origin: Origin = unlisted()

    def plot(self, path: "str | PathLike[str] | None" = None, *, kind: str | Iterable[str] | None = None) -> "Figure":
        """Draw the result with Matplotlib.

        Args:
            path: A .png, .svg or .pdf file to save it in.
            kind: The panels to draw. By default, the most useful ones.

        Returns:
            The figure.

        Raises:
            InputError: The picture needs the observations, and they have changed or were left out by pickling.
        """
        from gpuwarm.report.outputs import plot

        with worded_for(as_keyword, None):
            return plot(self, path, kind)


@dataclass(frozen=True, kw_only=True)
class Detection(Result):
    """The warm-up of one source."""

    status: Status
    truncation_point: int | None
    """The number of leading observations to delete: keep `data[:, truncation_point:]`. None unless found."""
    truncation_time: float | None
    """The model time from which to keep the output, where the source has times."""
    observations: int
    """The length of a data set, or as much of a model's run as the decision needed."""
    details: dict[str, Any]
    """What else the method reports."""
    period: float | None = None
    """The length of the steady state's cycle: in model time where the source has times, else in observations."""
    curve: Curve | None = field(default=None, repr=False, compare=False)
    """With `curve=True`."""
    measure: str | None = None
    """The output that this verdict is about; with several, the one that decided the overall verdict."""
    scenario: str | None = None
    """That measure's scenario, where the data holds several."""
    measures: Measures[Self] = Measures()
    """Each measure's own verdict, where there are several: `result.measures["wait"]`."""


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
    quantiles: dict[str, int | None]
    """At 5, 25, 50, 75 and 95%. Any level that was asked for is instead as in `overall_quantiles`."""
    mean_time: float | None = None
    """The mean warm-up in model time, where the source has times."""
    _levels: tuple[float, ...] = unlisted(default=())
    counts: dict[int, int] = field(repr=False)
    """The number of experiments at each truncation point."""

    @property
    def overall_quantiles(self) -> dict[str, int | None]:
        """At the levels of `quantiles`, over all experiments. Those without a cut lie beyond the end, which is None."""
        levels = sorted({*USUAL_LEVELS, *self._levels})
        return {str(level): at_ranks(self.counts, [level * self.experiments])[0] for level in levels}

    @property
    def quantile_intervals(self) -> dict[str, tuple[int | None, ...]]:
        """For each of `overall_quantiles`, at 95% confidence or more, whatever the distribution."""
        ranks = {level: quantile_ranks(self.experiments, float(level)) for level in self.overall_quantiles}
        return {level: tuple(at_ranks(self.counts, pair)) for level, pair in ranks.items()}


@dataclass(frozen=True, kw_only=True)
class Study(Spread, Result):
    """The warm-up of one source in many independent experiments."""

    truncation_points: "np.ma.MaskedArray" = unlisted()
    """One for each experiment, masked where none was found."""
    observations: np.ndarray = unlisted()
    """How many observations of each replication each experiment needed, for its estimate if it has one."""
    truncation_times: np.ndarray | None = unlisted()
    """The cuts in model time, with NaN where none was found. None if the source has no times."""
    statistic: str | None = None
    """What each experiment estimated after its cut, if anything. `to_frame` has the estimates."""
    truth: float | None = None
    """The statistic's true value, if it is known."""
    _status: np.ndarray = unlisted()
    _estimates: np.ndarray | None = unlisted(default=None)

    @property
    def statuses(self) -> np.ndarray:
        """Each experiment's `found`, `no_steady_state` or `too_short`."""
        return np.array(STATUSES)[self._status]

    @cached_property
    def score(self) -> dict[str, Any] | None:
        """The true distance and bias that remain at the estimates, where theory gives them."""
        if self._origin.built_in_model is None or not self.found:
            return None
        from gpuwarm.theory import score

        return score(self._origin.built_in_model, self.counts, self._origin.outputs)

    def to_dict(self) -> dict[str, Any]:
        derived = {name: plain(getattr(self, name)) for name in DERIVED}
        return super().to_dict() | {"mean_observations": float(self.observations.mean())} | derived
