"""`exact`: what theory says of a built-in model."""

from collections.abc import Mapping
from typing import Any

from numpy.typing import ArrayLike

from gpuwarm.analysis import exact as analysis
from gpuwarm.analysis.exact import Exact
from gpuwarm.api.public import public
from gpuwarm.models import as_model
from gpuwarm.models.base import Model


@public
def exact(
    model: Model | str,
    *,
    tolerance: float | None = None,
    measure: str | None = None,
    at: ArrayLike = (),
    quantiles: ArrayLike = (0.5, 0.9),
    cdf: ArrayLike = (),
    value: str | None = None,
    set: Mapping[str, Any] | None = None,
) -> Exact:
    """Give a model's true truncation point, steady state and transient, with no simulation.

    Args:
        model: A built-in model or its name.
        tolerance: What may remain after the cut, 0.05 by default. For all but the distance it is a fraction of the
            steady-state value or, if that is 0, of the standard deviation.
        measure: "distance" (the default), "mean", "variance" or a quantile such as "q0.9".
        at: The observations to tabulate, numbered from 1.
        quantiles: The quantiles to report.
        cdf: Add the probability of at most each of these values to the table.
        value: One of a model's several measures, such as "station2" of a network.
        set: Parameters of the model to change.

    Returns:
        The figures, with methods that give the distribution of any observation.

    Raises:
        InputError: An option cannot be used, or theory does not give what was asked for.

    Example:
        >>> import gpuwarm as gw
        >>> gw.exact("mm1", tolerance=0.05).truncation_point
        756
    """
    asked = {"tolerance": tolerance, "measure": measure, "at": at, "quantiles": quantiles, "cdf": cdf}
    return analysis.exact(as_model(model, set), analysis.ExactOptions.among(asked | {"value": value}))
