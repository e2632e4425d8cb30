"""`compare`: the differences between scenarios, after one warm-up for them all."""

from typing import TYPE_CHECKING, Any, Unpack

from gpuwarm.analysis import compare as analysis
from gpuwarm.analysis.estimation.options import CompareOptions, EstimateOptions
from gpuwarm.analysis.estimation.results import Comparison
from gpuwarm.analysis.estimation.scenarios import prepare_scenarios
from gpuwarm.analysis.executor import Progress
from gpuwarm.api.public import public, shared
from gpuwarm.report.outputs import Outputs

if TYPE_CHECKING:
    from gpuwarm.api.keywords import CompareKeywords


@public(
    *CompareOptions.offered(),
    *EstimateOptions.offered(
        relative_error="Run until each difference's interval is within this share of it.",
        absolute_error="Run until each difference's interval is within this much. With both, either is enough.",
        confidence="The probability that all the differences' intervals hold.",
    ),
    *shared("estimate", plot_kind="What {--plot} draws: differences, scenarios, fan or cut; separated by commas."),
)
def compare(source: Any, *, progress: Progress | None = None, **options: "Unpack[CompareKeywords]") -> Comparison:
    """Find one warm-up for several scenarios, and estimate the difference between every two of them.

    Replications are paired by seed, or in data by their labels. The intervals of all differences hold jointly.

    Args:
        source: A model or a simulator with `vary`, or data that holds several scenarios.
        progress: Is called with the fraction done.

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
    own, asked = CompareOptions.among(options), EstimateOptions.among(options)
    executor = prepare_scenarios(source, own, options)
    outputs = Outputs(Comparison, options, executor.inputs.paths)
    return outputs.write(analysis.compare(executor, asked, own, progress))
