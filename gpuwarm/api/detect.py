"""`detect`: one truncation point."""

from typing import TYPE_CHECKING, Any, Unpack

from gpuwarm.analysis import detect as analysis
from gpuwarm.analysis.executor import Progress, prepare
from gpuwarm.analysis.results import Detection
from gpuwarm.api.public import public, shared
from gpuwarm.report.outputs import Outputs

if TYPE_CHECKING:
    from gpuwarm.api.keywords import DetectKeywords


@public(*shared("detect"))
def detect(source: Any, *, progress: Progress | None = None, **options: "Unpack[DetectKeywords]") -> Detection:
    """Find how much of the start of each replication to delete.

    Args:
        source: An array of (replications, observations) from NumPy or CuPy, a DataFrame, a path or a list of
            paths, a model or its name, or your own simulator.
        progress: Is called with the fraction done.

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
    return outputs.write(analysis.detect(executor, progress))
