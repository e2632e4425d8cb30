import numpy as np
import pytest
from scipy import linalg, signal, stats

from gpuwarm.stats.variance import autoregressive, spectral


def ar1(phi, rows, n):
    return signal.lfilter([1], [1, -phi], np.random.default_rng(1).normal(size=(rows, n + 100)))[:, 100:]


@pytest.mark.parametrize("estimator", [spectral, autoregressive])
@pytest.mark.parametrize("phi", [0, 0.5, -0.5])
def test_against_theory(estimator, phi):
    estimates, _ = estimator(ar1(phi, 300, 4000))
    assert abs(estimates.mean() - 1 / (1 - phi) ** 2) < 4 * stats.sem(estimates)


def test_spectral_intervals_cover_the_mean():
    series = ar1(0.5, 2000, 1000)
    estimates, freedom = spectral(series)
    covered = np.abs(series.mean(axis=1)) <= stats.t.ppf(0.975, freedom) * np.sqrt(estimates / 1000)
    assert abs(covered.mean() - 0.95) < 4 * np.sqrt(0.95 * 0.05 / 2000)


def test_autoregressive_against_the_yule_walker_equations():
    series = signal.lfilter([1, 0.8], [1, -0.7], np.random.default_rng(2).normal(size=(5, 500)))
    for x, estimate, freedom in zip(series, *autoregressive(series), strict=True):
        x = x - x.mean()
        c = np.correlate(x, x, "full")[499:525] / 500
        filters = [np.ones(1)] + [np.r_[1, -linalg.solve_toeplitz(c[:p], c[1 : p + 1])] for p in range(1, 26)]
        v = [b @ c[: b.size] for b in filters]
        p = next(p for p in range(25) if 500 * (1 - v[25] / v[p]) <= stats.chi2.ppf(0.95, 25 - p))
        b = filters[p]
        assert estimate == pytest.approx(v[p] / b.sum() ** 2)
        assert freedom == pytest.approx(500 * b.sum() / ((2 * p + 1) * b.sum() - 4 * b @ np.arange(p + 1)))


@pytest.mark.parametrize("estimator", [spectral, autoregressive])
def test_constant_and_periodic_rows(estimator):
    estimates, _ = estimator(np.array([np.full(400, 0.1), np.arange(400) % 2]))
    assert estimates[0] == 0
    assert 0 <= estimates[1] < 0.01
