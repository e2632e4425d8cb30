"""`estimate`: the steady-state mean and quantiles, with confidence intervals."""

from typing import TYPE_CHECKING, Any, Unpack, overload

from gpuwarm.analysis import estimate as analysis
from gpuwarm.analysis.estimation.coverage import coverage_study
from gpuwarm.analysis.estimation.options import CoverageOptions, EstimateOptions
from gpuwarm.analysis.estimation.results import CoverageStudy, Estimation
from gpuwarm.analysis.executor import Progress, prepare
from gpuwarm.api.public import public, shared
from gpuwarm.core.errors import InputError
from gpuwarm.report.outputs import Outputs

if TYPE_CHECKING:
    from gpuwarm.api.keywords import EstimateKeywords


@overload
def estimate(
    source: Any, *, experiments: None = None, progress: Progress | None = None, **options: "Unpack[EstimateKeywords]"
) -> Estimation: ...
@overload
def estimate(
    source: Any, *, experiments: int, progress: Progress | None = None, **options: "Unpack[EstimateKeywords]"
) -> CoverageStudy: ...
@public(*EstimateOptions.offered(), *CoverageOptions.offered(), *shared("estimate"))
def estimate(source: Any, *, progress: Progress | None = None, **options: Any) -> Estimation | CoverageStudy:
    """Detect the warm-up, delete it, and estimate the steady-state mean and any quantiles.

    A simulation is extended until each interval is narrow enough: by default, within 5% of its estimate. Data is
    used as it is.

    Args:
        source: Anything that `detect` takes.
        progress: Is called with the fraction done.

    Returns:
        The detection with its estimates; with `experiments`, the coverage of the intervals.

    Raises:
        InputError: The source or an option cannot be used. The message gives the cause and the remedy.

    Example:
        >>> import gpuwarm as gw
        >>> mean = gw.estimate(gw.model("mm1", rho=0.5), seed=1).estimates[0]
        >>> round(mean.value, 1)
        2.0
    """
    asked, count = EstimateOptions.among(options), CoverageOptions.among(options).experiments
    if count and options.get("curve"):
        raise InputError.of("coverage_has_no_curve")
    executor = prepare(source, "estimate", options)
    outputs = Outputs(Estimation if count is None else CoverageStudy, options, executor.inputs.paths)
    if count:
        return outputs.write(coverage_study(executor, asked, count, progress))
    return outputs.write(analysis.estimate(executor, asked, progress))
