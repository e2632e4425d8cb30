"""`estimate`: the steady-state mean and quantiles, with confidence intervals."""

from collections.abc import Callable, Iterable
from typing import Any, Unpack, overload

from gpuwarm.analysis import estimate as analysis
from gpuwarm.analysis.estimation.coverage import coverage_study
from gpuwarm.analysis.estimation.options import CoverageOptions, EstimateOptions
from gpuwarm.analysis.estimation.results import CoverageStudy, Estimation
from gpuwarm.analysis.executor import prepare
from gpuwarm.api.keywords import Keywords
from gpuwarm.api.public import public
from gpuwarm.core.errors import InputError
from gpuwarm.report.outputs import Outputs


class EstimateKeywords(Keywords, total=False):
    quantiles: float | Iterable[float] | None
    above: float | Iterable[float] | None
    warmup: float | None
    relative_error: float | None
    absolute_error: float | None
    confidence: float
    estimator: str | None
    curve: bool
    progress: Callable[[float], None] | None


@overload
def estimate(source: Any, *, experiments: None = None, **options: Unpack[EstimateKeywords]) -> Estimation: ...
@overload
def estimate(source: Any, *, experiments: int, **options: Unpack[EstimateKeywords]) -> CoverageStudy: ...
@public
def estimate(
    source: Any,
    *,
    quantiles: float | Iterable[float] | None = None,
    above: float | Iterable[float] | None = None,
    warmup: float | None = None,
    relative_error: float | None = None,
    absolute_error: float | None = None,
    confidence: float = 0.95,
    estimator: str | None = None,
    experiments: int | None = None,
    curve: bool = False,
    progress: Callable[[float], None] | None = None,
    **options: Unpack[Keywords],
) -> Estimation | CoverageStudy:
    """Detect the warm-up, delete it, and estimate the steady-state mean and any quantiles.

    A simulation is extended until each interval is narrow enough: by default, within 5% of its estimate. Data is
    used as it is.

    Args:
        source: Anything that `detect` takes.
        quantiles: Levels to estimate as well as the mean, such as [0.5, 0.9].
        above: Thresholds, to estimate the probability that a value exceeds each.
        warmup: A cut of your own, in model time where the source has times, and otherwise in observations. The
            result says whether it is enough.
        relative_error: The share of its estimate within which each interval should lie.
        absolute_error: The same in the output's own unit. With both errors, meeting either is enough.
        confidence: The level of each interval.
        estimator: "replications", or "spectral" for one long run.
        experiments: Repeat so many times on a built-in model, and count the intervals that cover the truth.
        curve: Whether the result carries the curve that led to the cut.
        progress: Is called with the fraction done.
        method: "auto" unless `tolerance` is given.
        **options: Those below, which are also flags of the command. None counts as not given.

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
    asked = EstimateOptions.among(locals())
    count = CoverageOptions(experiments).experiments
    if count and curve:
        raise InputError("a coverage study has no curve; leave --curve out, or --experiments")
    executor = prepare(source, "estimate", options)
    outputs = Outputs(Estimation if count is None else CoverageStudy, options, executor.inputs.paths)
    if count:
        return outputs.write(coverage_study(executor, asked, count, progress))
    return outputs.write(analysis.estimate(executor, asked, curve, progress))
