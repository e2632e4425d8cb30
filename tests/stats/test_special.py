import numpy as np
import pytest
from scipy import special, stats

from gpuwarm.stats.special import log_gamma, normal_cdf, student_quantile


@pytest.mark.parametrize("degrees", [*range(1, 12), 99, 100, 1999, 2000, 2001, 10**9])
def test_student_against_scipy(degrees):
    assert student_quantile(degrees) == pytest.approx(stats.t.ppf(0.975, degrees), rel=1e-9)


def test_array_functions_against_scipy():
    x = np.array([[-np.inf, -30, -1.5], [0, 4, np.inf]])
    assert normal_cdf(x) == pytest.approx(special.ndtr(x), rel=1e-12, abs=0)
    assert log_gamma([1, 2.5, 1e12]) == pytest.approx(special.gammaln([1, 2.5, 1e12]), rel=1e-14)
