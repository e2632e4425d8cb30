import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy import stats

import gpuwarm as gw
from gpuwarm.stats.twosample import ad_tail, at_level

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore:ks_2samp")


def assert_like_scipy(a, b, backend):
    ours, theirs = gw.ks_test(a, b, backend=backend), stats.ks_2samp(a, b)
    assert ours.statistic == pytest.approx(theirs.statistic, abs=1e-10)
    # SciPy approximates for large samples, and at the least distance, where the chance is exactly 1.
    if len(a) <= 10_000 and theirs.statistic > 1.5 / len(a):
        assert ours.pvalue == pytest.approx(theirs.pvalue, abs=1e-10)
    expected = stats.anderson_ksamp([a, b]).statistic
    assert gw.ad_test(a, b, backend=backend).statistic == pytest.approx(expected, abs=1e-10, rel=1e-10)


@pytest.mark.parametrize(("n", "m"), [(2, 2), (17, 17), (100, 100), (33, 257), (4097, 4097)])
def test_against_scipy(backend, n, m):
    rng = np.random.default_rng(n)
    a, b = rng.normal(size=n), rng.normal(0.1, size=m)
    assert_like_scipy(a, b, backend)
    assert_like_scipy((5 * a).astype(int), (5 * b).astype(int), backend)
    assert_like_scipy(np.maximum(a, 0), np.maximum(b, 0), backend)
    assert_like_scipy(np.zeros(n), b, backend)


def test_a_million_values_against_scipy():
    assert_like_scipy(*np.random.default_rng(1).normal(size=(2, 10**6)), "auto")


samples = st.lists(st.integers(-3, 3) | st.floats(-1e30, 1e30), min_size=2, max_size=60)


@settings(derandomize=True, deadline=None, max_examples=150, database=None)
@given(samples, samples, st.sampled_from(["numpy", "auto"]))
def test_any_samples_against_scipy(a, b, backend):
    assume(len(set(a + b)) > 1)
    assert_like_scipy(a, b, backend)


@pytest.mark.parametrize("test", [gw.ks_test, gw.ad_test])
def test_leading_axes_broadcast_and_the_input_is_untouched(test):
    rng = np.random.default_rng(2)
    a, b = rng.normal(size=(3, 1, 20)), rng.normal(size=(4, 31)).astype(np.float32)
    before, result = a.copy(), test(a, b)
    assert result.statistic.shape == result.pvalue.shape == (3, 4) and np.array_equal(a, before)
    one = test(a[2, 0], b[1])
    assert (result.statistic[2, 1], result.pvalue[2, 1]) == pytest.approx((one.statistic, one.pvalue))
    assert test(np.empty((0, 5)), np.empty((0, 5))).pvalue.shape == (0,)
    assert test([7] * 30, [7] * 30).pvalue == pytest.approx(1)


@pytest.mark.parametrize("test", [gw.ks_test, gw.ad_test])
@pytest.mark.parametrize(
    ("a", "words"), [([1, np.nan], "NaN"), ([], "no sample"), (["x", "y"], "real numbers"), (np.ones((3, 4)), "match")]
)
def test_bad_samples_are_refused(test, a, words):
    with pytest.raises(gw.InputError, match=words):
        test(a, np.ones((2, 4)))


def test_ks_critical_values_against_the_tables():
    assert [at_level("ks", p, 0.05).critical / p for p in (10, 30, 50, 100, 1000)] == [7, 11, 14, 20, 61]


def test_ad_tail_against_anderson_and_darlings_limit():
    points = (np.array([1.933, 2.492, 3.878, 5.970]) - 1) / np.sqrt(2 * (np.pi**2 - 9) / 3)
    np.testing.assert_allclose(ad_tail(points), [0.1, 0.05, 0.01, 0.001], rtol=2e-3)
    assert (np.diff(ad_tail(np.linspace(-1.2, 500, 2000))) < 0).all()


@pytest.mark.parametrize("alpha", [0.6, 0.05, 0.0005])
def test_ad_holds_any_level(alpha):
    a, b = np.random.default_rng(3).random((2, 20_000, 200), np.float32)
    assert stats.binomtest(int((gw.ad_test(a, b).pvalue <= alpha).sum()), 20_000, alpha).pvalue > 0.001
