import numpy as np
import pytest
from scipy import stats

import gpuwarm as gw
from gpuwarm import backends
from gpuwarm.reproduce.sequential_means import sequential_means


def means(model, estimator, deleted, experiments, **options):
    backend = backends.select(threads=1)
    return sequential_means(
        model, estimator, deleted=deleted, experiments=experiments, seed=1, backend=backend, **options
    )


def test_replications_against_scipy():
    model = gw.model("mm1", rho=0.6)
    result = means(model, "replications", 57, 1)
    runs = gw.simulate(model, replications=16, observations=5057, seed=1)[:, 57:].mean(axis=1, dtype=np.float64)
    intervals = {k: stats.ttest_1samp(runs[:k], 0).confidence_interval() for k in range(3, 17)}
    k = next(k for k, (low, high) in intervals.items() if high - low <= 0.05 * (high + low))
    assert result.length[0] == k * 5057
    np.testing.assert_allclose((result.low[0], result.high[0]), intervals[k])


@pytest.mark.parametrize(("estimator", "degrees"), [("replications", 37), ("spectral", 7)])
def test_lengths_against_theory(estimator, degrees):
    # The variance constant of M/M/1 waits gives the length that 5% needs. Stopping rules scatter around it.
    rho = 0.8
    variance = rho * (2 + 5 * rho - 4 * rho**2 + rho**3) / (1 - rho) ** 4
    result = means(gw.model("mm1", rho=rho, output="wait"), estimator, 256, 100)
    assert result.met.all()
    assert (result.high - result.value <= 0.05 * result.value).all()
    assert result.length.mean() == pytest.approx(variance * (stats.t.ppf(0.975, degrees) / (0.05 * 4)) ** 2, rel=0.25)
    assert ((result.low <= 4) & (result.high >= 4)).sum() >= stats.binom.ppf(0.001, 100, 0.9)


def test_deletion_removes_the_bias():
    # Value t has the mean 2 + 998 / 2^t, so 5,000 of them are 998 / 5,000 too high on average.
    model = gw.model("arma", ar=[0.5], ma=[], constant=1, start=1000)
    for deleted, expected in (0, 2.1996), (30, 2):
        values = means(model, "replications", deleted, 50).value
        assert abs(values.mean() - expected) < 4 * stats.sem(values)
