"""The k-sample Anderson-Darling test, against SciPy's."""

import itertools

import numpy as np
import pytest
from scipy import stats

from gpuwarm.stats.ksample import Pool, critical_value, deviation

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

DRAWS = {
    "continuous": lambda rng, shape: rng.normal(size=shape),
    "rounded": lambda rng, shape: rng.normal(size=shape).round(2).astype(np.float32),
    "counts": lambda rng, shape: rng.poisson(2, shape).astype(float),
    "two values": lambda rng, shape: rng.integers(2, size=shape).astype(float),
}


def samples(kind, k, p):
    return np.sort(DRAWS[kind](np.random.default_rng([k, p]), (k, p)), axis=1)


def statistic(pool, rows):
    return sum(pool.terms(rows, rows))


@pytest.mark.parametrize("kind", DRAWS)
@pytest.mark.parametrize(("k", "p"), [(2, 3), (5, 2), (11, 17), (33, 100), (12, 4097)])
def test_the_statistic(kind, k, p):
    data = samples(kind, k + 3, p)
    standardised = (statistic(Pool(data), range(1, k + 1)) - (k - 1)) / deviation(k, p)
    assert standardised == pytest.approx(stats.anderson_ksamp(data[1 : k + 1]).statistic, abs=1e-7)


def test_equal_values_give_zero():
    assert statistic(Pool(np.full((4, 5), 0.1)), range(4)) == 0


@pytest.mark.parametrize("kind", DRAWS)
def test_shared_rows_give_a_lower_bound(kind):
    pool = Pool(samples(kind, 60, 17))
    bound = sum(pool.terms(range(2, 57), range(60)))
    least = min(statistic(pool, range(*ends)) for ends in itertools.product(range(3), range(57, 61)))
    assert 0.7 * least < bound < least


@pytest.mark.parametrize("k", [2, 3, 11, 101, 1001])
def test_critical_values_against_scipys_table(k):
    """The table is itself interpolated in k."""
    levels = 0.25, 0.1, 0.05, 0.025, 0.01, 0.005, 0.001
    ours = [(critical_value(k, 10, alpha) - (k - 1)) / deviation(k, 10) for alpha in levels]
    table = stats.anderson_ksamp(samples("continuous", k, 10)).critical_values
    np.testing.assert_allclose(ours, table, rtol=0.03, atol=0.03)


def test_any_alpha_has_a_critical_value_that_grows_with_k():
    values = np.array([[critical_value(k, 2, alpha) for k in range(2, 99)] for alpha in (1 - 1e-12, 0.5, 1e-300)])
    assert np.isfinite(values).all() and (values > 0).all()
    assert (np.diff(values, axis=0) > 0).all() and (np.diff(values, axis=1) > 0).all()


def test_the_level_holds():
    trials, critical = 2000, critical_value(11, 30, 0.05)
    data = np.sort(np.random.default_rng(1).normal(size=(trials, 11, 30)))
    share = np.mean([statistic(Pool(rows), range(11)) >= critical for rows in data])
    assert abs(share - 0.05) < 3 * np.sqrt(0.05 * 0.95 / trials)
