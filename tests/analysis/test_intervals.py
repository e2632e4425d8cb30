import numpy as np
import pytest
from scipy import signal, stats

from gpuwarm import backends
from gpuwarm.analysis.estimation.coverage import share_interval
from gpuwarm.analysis.estimation.cut import Cut
from gpuwarm.analysis.estimation.intervals import Statistics, intervals, replications_for
from gpuwarm.analysis.estimation.observations import ObservationTotals
from gpuwarm.engine.job import Job
from gpuwarm.sources.data import DataSource
from gpuwarm.stats.variance import spectral


def estimates(estimator, values, *, looks=(), confidence=0.95, **statistics):
    """Of values as (steps, replications), which are looked at on the way at these lengths."""
    job = Job(DataSource(values.T), backends.select("numpy"), 0, np.zeros(1, np.uint32), 10**9)
    running = ObservationTotals(job, [Cut(0)], Statistics(**statistics), estimator)
    for length in (*looks, len(values)):
        totals = running.advance({0: length})[0]
    return [each.estimate for each in intervals(totals, Statistics(**statistics), confidence)]


@pytest.mark.parametrize("looks", [(), (101, 700, 3333)])
def test_spectral_batches_against_plain_means(looks):
    values = np.random.default_rng(1).exponential(size=(5003, 2))
    variance, degrees = spectral(values[: 156 * 32].reshape(1, 156, -1).mean(axis=2))
    mean = estimates("spectral", values, looks=looks, confidence=0.9, quantiles=(0.5,))[0]
    assert mean.value == pytest.approx(values.mean())
    assert mean.error == pytest.approx(stats.t.ppf(0.95, degrees) * np.sqrt(variance[0] * 32 / 5003))


@pytest.mark.parametrize("q", [0.01, 0.5, 0.99])
def test_edges_from_a_short_start_lose_little(q, monkeypatch):
    monkeypatch.setattr("gpuwarm.analysis.estimation.observations._PILOT_OF_DATA", 5000)
    values = np.random.default_rng(2).exponential(size=(6400, 50))
    estimate = estimates("replications", values, quantiles=(q,))[1]
    assert abs(estimate.value - np.quantile(values, q)) < 0.1 * estimate.error


def test_independent_values_against_the_order_statistics_interval():
    values = np.random.default_rng(3).normal(size=(100, 1000))
    low, high = stats.quantile_test(values.ravel(), p=0.9).confidence_interval()
    estimate = estimates("replications", values, quantiles=(0.9,))[1]
    # The variance comes from 256 groups, so the width has a standard error of 1 / sqrt(2 * 255).
    assert estimate.high - estimate.low == pytest.approx(high - low, rel=0.18)


@pytest.mark.parametrize(("kind", "shape"), [("replications", (1000, 20)), ("spectral", (20_000, 1))])
@pytest.mark.ci
def test_quantile_coverage_under_autocorrelation(kind, shape):
    rng, trials, truth, covered = np.random.default_rng(4), 300, stats.norm.ppf(0.9), 0
    for _ in range(trials):
        shocks = rng.normal(size=shape)
        shocks[1:] *= np.sqrt(1 - 0.9**2)
        estimate = estimates(kind, signal.lfilter([1], [1, -0.9], shocks, axis=0), quantiles=(0.9,))[1]
        covered += estimate.low <= truth <= estimate.high
    least, most = stats.binom.interval(0.998, trials, 0.95)
    assert least <= covered <= most


@pytest.mark.parametrize("count", [0, 3, 19, 20])
def test_share_interval_against_scipy(count):
    np.testing.assert_allclose(share_interval(count, 20), stats.binomtest(count, 20).proportion_ci(), atol=1e-9)


def test_a_probability_against_wilsons_interval():
    values = np.random.default_rng(5).normal(size=(500, 200))
    _, estimate = estimates("replications", values, above=(2.5,))
    low, high = stats.binomtest((values > 2.5).sum(), values.size).proportion_ci(method="wilson")
    assert estimate.value == pytest.approx((values > 2.5).mean())
    assert estimate.high - estimate.low == pytest.approx(high - low, rel=4 / np.sqrt(2 * 199))


def test_a_probability_is_strict_and_never_certain():
    values = np.random.default_rng(6).integers(0, 3, (100, 10)).astype(np.float32) / 10
    _, tied, never, always = estimates("replications", values, above=(0.1, 1e300, -1))
    assert tied.value == pytest.approx((values > 0.15).mean())
    assert (never.value, never.low, always.value, always.high) == (0, 0, 1, 1)
    assert never.high == pytest.approx(stats.binomtest(0, 10).proportion_ci().high)


@pytest.mark.parametrize(("now", "ratio"), [(3, 1.5), (5, 4), (100, 30)])
def test_replications_needed_against_students_interval(now, ratio):
    def width(n):
        return stats.t.ppf(0.975, n - 1) / np.sqrt(n)

    needed = replications_for(now, now - 1, ratio, 0.95)
    assert width(needed) <= 1.0001 * width(now) / ratio < 1.0001 * width(needed - 1)
