import numpy as np
import pytest
from scipy import signal, stats

from gpuwarm.analysis.estimation.coverage import share_interval
from gpuwarm.analysis.estimation.tally import Replications, Spectral, edges_around
from gpuwarm.stats.variance import spectral


def tallied(kind, values, quantiles, pilot=None, pieces=1):
    tally = kind(edges_around(quantiles, np.sort(values[:pilot], axis=None)), values.shape[1])
    for block in np.array_split(values, pieces):
        tally.add(block)
    return tally


@pytest.mark.parametrize("pieces", [1, 7])
def test_spectral_batches_against_plain_means(pieces):
    values = np.random.default_rng(1).exponential(size=(5003, 2))
    variance, degrees = spectral(values[: 156 * 32].reshape(1, 156, -1).mean(axis=2))
    mean = tallied(Spectral, values, [0.5], pieces=pieces).mean(0.9)
    assert mean.value == pytest.approx(values.mean())
    assert mean.error == pytest.approx(stats.t.ppf(0.95, degrees) * np.sqrt(variance[0] * 32 / 5003))


@pytest.mark.parametrize("q", [0.01, 0.5, 0.99])
def test_edges_from_a_short_start_lose_little(q):
    values = np.random.default_rng(2).exponential(size=(6400, 50))
    estimate = tallied(Replications, values, [q], pilot=100).quantile(q, 0.95)
    assert abs(estimate.value - np.quantile(values, q)) < 0.1 * estimate.error


def test_independent_values_against_the_order_statistics_interval():
    values = np.random.default_rng(3).normal(size=(100, 1000))
    low, high = stats.quantile_test(values.ravel(), p=0.9).confidence_interval()
    estimate = tallied(Replications, values, [0.9]).quantile(0.9, 0.95)
    # The variance comes from 256 groups, so the width has a standard error of 1 / sqrt(2 * 255).
    assert estimate.high - estimate.low == pytest.approx(high - low, rel=0.18)


@pytest.mark.parametrize(("kind", "shape"), [(Replications, (1000, 20)), (Spectral, (20_000, 1))])
def test_quantile_coverage_under_autocorrelation(kind, shape):
    rng, trials, truth, covered = np.random.default_rng(4), 300, stats.norm.ppf(0.9), 0
    for _ in range(trials):
        shocks = rng.normal(size=shape)
        shocks[1:] *= np.sqrt(1 - 0.9**2)
        estimate = tallied(kind, signal.lfilter([1], [1, -0.9], shocks, axis=0), [0.9]).quantile(0.9, 0.95)
        covered += estimate.low <= truth <= estimate.high
    least, most = stats.binom.interval(0.998, trials, 0.95)
    assert least <= covered <= most


@pytest.mark.parametrize("count", [0, 3, 19, 20])
def test_share_interval_against_scipy(count):
    np.testing.assert_allclose(share_interval(count, 20), stats.binomtest(count, 20).proportion_ci(), atol=1e-9)
