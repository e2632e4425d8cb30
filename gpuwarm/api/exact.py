"""`exact`: what theory says of a built-in model."""

from typing import TYPE_CHECKING, Unpack

from gpuwarm.analysis import exact as analysis
from gpuwarm.analysis.exact import Exact, ExactOptions
from gpuwarm.api.public import public
from gpuwarm.core.options import RunOptions
from gpuwarm.models import as_model
from gpuwarm.models.base import Model

if TYPE_CHECKING:
    from gpuwarm.api.keywords import ExactKeywords


@public(*ExactOptions.offered(), *RunOptions.offered("set", set="Parameters of the model."))
def exact(model: Model | str, **options: "Unpack[ExactKeywords]") -> Exact:
    """Give a model's true truncation point, steady state and transient, with no simulation.

    Args:
        model: A built-in model or its name.

    Returns:
        The figures, with methods that give the distribution of any observation.

    Raises:
        InputError: An option cannot be used, or theory does not give what was asked for.

    Example:
        >>> import gpuwarm as gw
        >>> gw.exact("mm1", tolerance=0.05).truncation_point
        756
    """
    return analysis.exact(as_model(model, options.get("set")), ExactOptions.among(options))
