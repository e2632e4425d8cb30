"""`ks_test` and `ad_test`: two-sample tests over whole batches of samples."""

from typing import TYPE_CHECKING, Any, Unpack

from gpuwarm.analysis import twosample as analysis
from gpuwarm.analysis.twosample import TestResult
from gpuwarm.api.public import public
from gpuwarm.core.options import MachineOptions

if TYPE_CHECKING:
    from gpuwarm.api.keywords import TwoSampleKeywords


@public(*MachineOptions.offered("backend", "threads"))
def ks_test(a: Any, b: Any, **options: "Unpack[TwoSampleKeywords]") -> TestResult:
    """Make the two-sided Kolmogorov-Smirnov test of each pair of samples.

    Args:
        a: A NumPy or CuPy array with samples along its last axis.
        b: Another. The axes before the last broadcast.

    Returns:
        The Kolmogorov distance, which is exact with ties, and the p-value. That assumes continuous data, so it is
        conservative with ties. It is exact for samples of equal size, and SciPy's for others.

    Raises:
        InputError: A sample is empty or holds NaN, or the shapes do not broadcast.

    Example:
        >>> import gpuwarm as gw
        >>> float(gw.ks_test([1, 2, 3, 4], [3, 4, 5, 6]).statistic)
        0.5
    """
    return analysis.ks_test(a, b, MachineOptions.among(options))


@public(*MachineOptions.offered("backend", "threads"))
def ad_test(a: Any, b: Any, **options: "Unpack[TwoSampleKeywords]") -> TestResult:
    """Make the Anderson-Darling test of each pair of samples.

    Args:
        a: A NumPy or CuPy array with samples along its last axis.
        b: Another. The axes before the last broadcast.

    Returns:
        Scholz and Stephens's (1987) standardised midrank statistic, as in SciPy, and the p-value. That comes from the
        limiting distribution, and is not clipped. Samples that are all one value give a p-value near 1.

    Raises:
        InputError: A pair has fewer than four values or holds NaN, or the shapes do not broadcast.

    Example:
        >>> import gpuwarm as gw
        >>> bool(gw.ad_test(range(20), range(15, 35)).pvalue < 0.001)
        True
    """
    return analysis.ad_test(a, b, MachineOptions.among(options))
