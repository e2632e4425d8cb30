"""`compare`: the differences between scenarios, after one warm-up for them all."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Literal, Unpack

from gpuwarm.analysis import compare as analysis
from gpuwarm.analysis.estimation.options import CompareOptions, EstimateOptions
from gpuwarm.analysis.estimation.results import Comparison
from gpuwarm.analysis.estimation.scenarios import prepare_scenarios
from gpuwarm.api.keywords import Keywords
from gpuwarm.api.public import public
from gpuwarm.report.outputs import Outputs


@public
def compare(
    source: Any,
    *,
    vary: Mapping[str, Iterable[Any]] | Sequence[Mapping[str, Any]] | None = None,
    best: Literal["min", "max"] | None = None,
    quantiles: float | Iterable[float] | None = None,
    above: float | Iterable[float] | None = None,
    warmup: float | None = None,
    relative_error: float | None = None,
    absolute_error: float | None = None,
    confidence: float = 0.95,
    estimator: str | None = None,
    curve: bool = False,
    progress: Callable[[float], None] | None = None,
    **options: Unpack[Keywords],
) -> Comparison:
    """Find one warm-up for several scenarios, and estimate the difference between every two of them.

    Replications are paired by seed, or in data by their labels. The intervals of all differences hold jointly.

    Args:
        source: A model or a simulator with `vary`, or data that holds several scenarios.
        vary: Each parameter's values, of which every combination is a scenario: {"servers": [3, 4, 5]}. Or a list
            with the parameters of each scenario.
        best: Whether the smallest or the largest value is best. The result then names the scenarios that could be.
        quantiles: Levels to compare as well as the mean, such as [0.5, 0.9].
        above: Thresholds, to compare the probability that a value exceeds each.
        warmup: A cut of your own, in model time where the source has times, and otherwise in observations.
        relative_error: Extend a simulation until each interval is within this share of its difference.
        absolute_error: The same in the output's own unit. With both errors, meeting either is enough.
        confidence: The probability that all the differences' intervals hold.
        estimator: "replications", or "spectral" for one long run of each scenario.
        curve: Whether the result carries the curve that led to the cut.
        progress: Is called with the fraction done.
        method: "auto" unless `tolerance` is given.
        **options: Those below, which are also flags of the command. None counts as not given.

    Returns:
        The warm-up, the `differences`, and each scenario's own estimates in `measures`.

    Raises:
        InputError: The source or an option cannot be used. The message gives the cause and the remedy.

    Example:
        >>> import gpuwarm as gw
        >>> result = gw.compare("mm1", vary={"rho": [0.5, 0.75]}, best="min", seed=1)
        >>> round(result.differences[0].value), result.contenders[0].scenarios
        (-2, ('rho=0.5',))
    """
    own = CompareOptions.among(locals())
    asked = EstimateOptions.among(locals())
    executor = prepare_scenarios(source, own, options)
    outputs = Outputs(Comparison, options, executor.inputs.paths)
    return outputs.write(analysis.compare(executor, asked, own, curve, progress))
