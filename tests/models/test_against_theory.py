import numpy as np
import pytest
from scipy import signal, stats

import gpuwarm as gw


def run(model, observations, replications=40_000, **options):
    return gw.simulate(model, replications=replications, observations=observations, seed=7, **options).astype(float)


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * stats.sem(values)


@pytest.mark.parametrize("precision", [32, 64])
@pytest.mark.parametrize(
    ("model", "waits"),
    [
        (gw.model("mm1"), [0.473684, 2.330564, 6.418919]),
        (gw.model("gg1", service="erlang"), [0.417360, 1.993027, 5.193520]),
        (gw.model("gg1", service="deterministic"), [0.340633, 1.575657, 3.783938]),
        (gw.model("gg1", arrival="deterministic"), [0.329193, 1.510162, 3.564607]),
    ],
    ids=str,
)
def test_waits_against_heathcote_and_winer(model, waits, precision):
    values = run(model, 101, set={"rho": 0.9, "output": "wait"}, precision=precision)
    assert not values[:, 0].any()
    for n, expected in zip((1, 10, 100), waits, strict=True):
        assert_mean(values[:, n], expected)


def test_mean_delay_of_100_customers_against_law_and_kelton():
    assert_mean(run(gw.model("mm1", rho=0.9, service_rate=1 / 0.9, output="wait"), 100).mean(axis=1), 4.134185)


def test_steady_response_is_exponential():
    assert stats.kstest(run(gw.model("mm1", rho=0.5), 200)[:, -1], stats.expon(scale=2).cdf).pvalue > 0.001


def test_initial_customers_have_erlang_responses():
    values = run(gw.model("mm1", rho=0.8, initial=19), 20)
    for i in (1, 7, 19):
        assert stats.kstest(values[:, i - 1], stats.gamma(i).cdf).pvalue > 0.001
    assert_mean(values[:, 19], 20 - 1 / 0.8)


def test_hyperexponential_service_against_pollaczek_and_khinchine():
    model = gw.model("gg1", rho=0.4, service="hyperexponential", output="wait")
    assert_mean(run(model, 400)[:, -1], 0.4 / 0.6 * (1 + 10) / 2)


def test_gg1_with_exponential_laws_is_mm1():
    assert np.array_equal(run("gg1", 50, 10), run("mm1", 50, 10))


def test_population_drains_at_the_difference_of_the_rates_and_settles():
    values = run(gw.model("mm1", rho=0.5, initial=60, output="population", interval=10), 40, 10_000)
    assert_mean(values[:, 1], 60 - 0.5 * 15)
    assert_mean(values[:, -1], 1)


def test_storehouse_against_skellam():
    stock = np.arange(-400, 401)
    waiting = np.maximum(np.abs(stock) - 25, 0) @ stats.skellam(500, 500).pmf(stock)
    assert_mean(run(gw.model("storehouse", interval=100), 5, 10_000)[:, 4], waiting)


@pytest.mark.parametrize("precision", [32, 64])
def test_steady_arma_against_its_moments(precision):
    values = run("arma", 1200, 10_000, precision=precision)[:, -1]
    assert_mean(values, 32)
    assert_mean((values - 32) ** 2, 33.893)


@pytest.mark.parametrize(
    ("ar", "ma", "start"),
    [([0.5**i for i in range(1, 6)], [0.5**i for i in range(1, 6)], [0, 0, 0, 0, 100]), ([0.9], [], [3])]
    + [([0.3, -0.2, 0.1][:k], [0.2] * q, [1, 2, 3][:k]) for k, q in ((2, 1), (3, 3), (1, 4), (3, 9))],
)
def test_arma_against_scipys_filter(ar, ma, start):
    noise = run("white-noise", 50, 3, precision=64)
    poles = [1, *(-a for a in ar)]
    past = signal.lfiltic([1], poles, start[::-1])
    expected = signal.lfilter([1, *ma], poles, noise) + signal.lfilter([1], poles, np.full(50, 2.0), zi=past)[0]
    np.testing.assert_allclose(
        run(gw.model("arma", ar=ar, ma=ma, start=start, constant=2), 50, 3, precision=64), expected
    )


T = np.arange(1, 601)
RAMP = np.where(T < 100, 10 - T * 10 / 100, 0)


@pytest.mark.parametrize(
    ("name", "mean", "spread"),
    [
        ("linear-mean", RAMP, 1),
        ("linear-variance", 0, np.where(T < 100, 10 - T * 9 / 100, 1)),
        ("exponential-mean", 10 * np.exp(T * np.log(0.05) / 100), 1),
        ("periodic", np.sin(2 * np.pi * T / 50), 1),
        ("non-ergodic", RAMP, 0.01 * T),
        ("quadratic", np.where(T < 100, 10 * (T - 100) ** 2 / 100**2, 0), 1),
        ("damped", 10 * np.exp(T * np.log(0.05) / 250) * np.cos(2 * np.pi * T / 50), 1),
        ("growing-variance", 0, 0.01 * T),
    ],
)
def test_artificial_processes_against_the_papers_formulas(name, mean, spread):
    noise = run("white-noise", 600, 3, precision=64)
    np.testing.assert_allclose(run(name, 600, 3, precision=64), mean + spread * noise, atol=1e-12)


@pytest.mark.parametrize("precision", [32, 64])
def test_an_explosive_arma_is_no_steady_state_and_never_overflows(precision):
    model = gw.model("arma", ar=1.5, ma=[])
    assert gw.study(model, experiments=5, seed=1, precision=precision).no_steady_state == 5
    with pytest.raises(gw.InputError, match="explodes"):
        gw.simulate(model, observations=5000, precision=precision)


def test_a_model_that_floats_cannot_hold_says_so():
    def warned(model, words, **options):
        return any(words in warning for warning in gw.detect(model, seed=1, observations=2000, **options).warnings)

    large = gw.model("arma", constant=1e7)
    assert warned(large, "precision=64") and not warned(large, "precision=64", precision=64)
    assert warned(gw.model("arma", ar=2), "explodes") and not warned(gw.model("arma"), "")
