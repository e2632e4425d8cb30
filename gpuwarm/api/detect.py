"""`detect`: one truncation point."""

from collections.abc import Callable
from typing import Any, Unpack

from gpuwarm.analysis import detect as analysis
from gpuwarm.analysis.executor import prepare
from gpuwarm.analysis.results import Detection
from gpuwarm.api.keywords import Keywords
from gpuwarm.api.public import public
from gpuwarm.report.outputs import Outputs


@public
def detect(
    source: Any, *, curve: bool = False, progress: Callable[[float], None] | None = None, **options: Unpack[Keywords]
) -> Detection:
    """Find how much of the start of each replication to delete.

    Args:
        source: An array of (replications, observations) from NumPy or CuPy, a DataFrame, a path or a list of
            paths, a model or its name, or your own simulator.
        curve: Whether the result carries the curve that led to its decision.
        progress: Is called with the fraction done.
        method: "auto" unless `tolerance` is given.
        **options: Those below, which are also flags of the command. None counts as not given.

    Returns:
        The verdict. "No steady state" and "too short" are statuses, and raise nothing.

    Raises:
        InputError: The source or an option cannot be used. The message gives the cause and the remedy.

    Example:
        >>> import gpuwarm as gw
        >>> result = gw.detect(gw.model("mm1", rho=0.8, initial=50), seed=1)
        >>> result.status, result.truncation_point > 100
        ('found', True)
    """
    executor = prepare(source, "detect", options)
    outputs = Outputs(Detection, options, executor.inputs.paths)
    return outputs.write(analysis.detect(executor, curve, progress))
