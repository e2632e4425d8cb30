"""What theory says of a built-in model."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from gpuwarm import theory
from gpuwarm.analysis.display import Displayed
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.options import Options, option
from gpuwarm.core.values import unlisted
from gpuwarm.models.base import Model
from gpuwarm.models.testbed import Testbed
from gpuwarm.theory.deviation import Deviation
from gpuwarm.theory.law import Law, NoTheory, checked_measure


@dataclass(frozen=True)
class ExactOptions(Options):
    heading = "Theory"

    tolerance: float | None = option(
        None,
        "What may remain: a distance, or a fraction of the steady-state value or, if that is 0, of the standard "
        "deviation. Default: 0.05.",
        "E",
    )
    measure: str | None = option(
        None, "distance, mean, variance, or a quantile such as q0.9. Default: distance.", "NAME"
    )
    at: tuple[float, ...] = option(
        (), "Tabulate these observations, numbered from 1.", "N,N", checks.numbers, takes=ArrayLike
    )
    quantiles: tuple[float, ...] = option(
        (0.5, 0.9), "The quantiles to report.", "Q,Q", checks.numbers, takes=ArrayLike
    )
    cdf: tuple[float, ...] = option(
        (), "Add the probability of at most each of these values to the table.", "X,X", checks.numbers, takes=ArrayLike
    )
    value: str | None = option(None, "One of a model's several measures, such as station2 of a network.", "NAME")


@dataclass(frozen=True, kw_only=True)
class Exact(Displayed):
    """The fields are the keys of `gpuwarm exact --json`. Observations are numbered from 1.

    Each method takes one observation number or an array of them, and gives a number or an array to match.
    """

    source: str
    description: str | None
    """What kind of process a `testbed` number is, or that a `markov` chain is periodic or reducible."""
    status: Literal["found", "no_steady_state", "no_theory"]
    """It is `no_theory` if no truncation point is known and none was asked for."""
    truncation_point: int | None
    """The fewest observations to delete so that all later ones are within the tolerance."""
    tolerance: float
    measure: str
    steady_state: dict[str, float]
    """The mean, the variance and the quantiles, as far as they are known.

    For a model with several measures, unless `value` picks one, each key starts with its measure: "station2 mean".
    """
    relaxation: int | None
    """Four relaxation times of a stable queue, in customers."""
    transient: tuple[dict[str, float], ...]
    """What is known of each observation that `at` named."""
    _law: Law = unlisted()

    def mean(self, at: ArrayLike) -> Any:
        return _shaped(self._law.mean, at)

    def variance(self, at: ArrayLike) -> Any:
        return _shaped(self._law.variance, at)

    def quantile(self, level: float, at: ArrayLike) -> Any:
        return _shaped(lambda n: self._law.quantile(checks.probability("level", level), n), at)

    def cdf(self, x: ArrayLike, at: ArrayLike) -> Any:
        """The chance of at most x. The result has the axes of `at`, then those of `x`."""
        values = np.array(checks.numbers("x", np.ravel(x)))
        return _shaped(lambda n: self._law.cdf(values, n), at, np.shape(x))

    def distance(self, at: ArrayLike) -> Any:
        """The Kolmogorov distance of these observations from the steady state."""
        if not self._law.settles:
            raise InputError.of("no_steady_state_distance", model=self.source)
        return _shaped(self._law.distance, at)


def exact(model: Model, options: ExactOptions) -> Exact:
    tolerance, measure = options.tolerance, options.measure
    asked = tolerance is not None or measure is not None
    measure = checked_measure("distance" if measure is None else measure)
    tolerance = checks.number(
        "tolerance",
        0.05 if tolerance is None else tolerance,
        minimum=1e-9,
        below=1 if measure == "distance" else None,
        hint="0.05 is usual",
    )
    levels = [f"q{checks.probability('quantiles', level)}" for level in options.quantiles]
    measures = [name for name in dict.fromkeys(["mean", "variance", *levels, measure]) if name != "distance"]
    numbers, values = _observations(options.at), options.cdf
    if values and not numbers.size:
        raise InputError.of("cdf_needs_at")
    output = _checked_output(model, options.value)
    law = theory.law_of(model, output)
    transient = _table(law, numbers, measures, values)

    status: Literal["found", "no_steady_state", "no_theory"]
    status, point = "no_steady_state", None
    if law.settles:
        try:
            status, point = "found", Deviation(law, measure).truncation_points(tolerance)[0]
        except NoTheory:
            if asked:
                raise
            status = "no_theory"
    return Exact(
        source=str(model),
        description=model.description if isinstance(model, Testbed) else law.remark(),
        status=status,
        truncation_point=point,
        tolerance=tolerance,
        measure=measure,
        steady_state=_steady_state(model, measures, output),
        relaxation=theory.relaxation(model),
        transient=transient,
        _law=law,
    )


def _checked_output(model: Model, value: str | None) -> str | None:
    names = [name for name in model._measures() if name is not None]
    if value is not None and not names:
        raise InputError.of("model_has_one_measure", model=model)
    return None if value is None else checks.choice("value", value, names)


def _steady_state(model: Model, statistics: list[str], output: str | None) -> dict[str, float]:
    outputs = (output,) if output else model._measures()
    return {
        f"{name} {statistic}" if len(outputs) > 1 else statistic: value
        for name in outputs
        for statistic in statistics
        if (value := theory.steady_state(model, statistic, name)) is not None
    }


def _table(law: Law, n: np.ndarray, measures: list[str], values: tuple[float, ...]) -> tuple[dict[str, float], ...]:
    if not n.size:
        return ()
    columns = {"observation": n, "mean": law.mean(n)}
    for name in [*measures[1:], "distance"] if law.settles else measures[1:]:
        with suppress(NoTheory):
            columns[name] = law.values(name, n)
    if values:
        columns.update(zip((f"cdf{x:.15g}" for x in values), law.cdf(np.array(values), n).T, strict=True))
    return tuple({name: column[row].item() for name, column in columns.items()} for row in range(n.size))


def _observations(at: ArrayLike) -> np.ndarray:
    hint = "observations are numbered from 1"
    return np.array(
        [checks.integer("at", n, minimum=1, maximum=2**31, hint=hint) for n in np.ravel(at).tolist()], np.int64
    )


def _shaped(function: Callable[[np.ndarray], np.ndarray], at: ArrayLike, extra: tuple[int, ...] = ()) -> Any:
    result = function(_observations(at)).reshape(np.shape(at) + extra)
    return result if result.ndim else result.item()
