"""`model`: a built-in model with its parameters."""

from typing import Any

from gpuwarm import models
from gpuwarm.models.base import Model


def model(name: str, /, **parameters: Any) -> Model:
    """Make a built-in model.

    Args:
        name: Such as "mm1", "ggc" or "arma".
        **parameters: The model's own. Those that are not given take the papers' values.

    Returns:
        A value that any function takes as its source.

    Raises:
        InputError: There is no such model or parameter, or a value is out of range.

    Example:
        >>> import gpuwarm as gw
        >>> gw.model("mm1", rho=0.9).parameters["rho"]
        0.9
    """
    return models.model(name, **parameters)
