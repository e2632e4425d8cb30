"""M/M/c theory against plain matrix powers and Erlang's formula, and the model `ggc` against that theory."""

import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import gpuwarm as gw
from gpuwarm import theory
from gpuwarm.theory.mm1 import Customers
from gpuwarm.theory.mmc import Servers


def found_by_matrix(servers, rho, initial, customers, size=300):
    """A row for each customer: the chance of finding 0, 1, 2, ... others. The gap is a resolvent of the deaths."""
    deaths = np.minimum(np.arange(size), servers)
    generator = np.diag(deaths[1:], -1) - np.diag(deaths)
    gap = np.linalg.inv(np.eye(size) - generator / (rho * servers))
    rows = np.eye(customers, size)
    for i in range(max(initial, 1), customers):
        rows[i] = np.roll(rows[i - 1], 1) @ gap
    return rows


def cdf_by_matrix(rows, servers, x, output):
    """A response is an Erlang wait and a service. Their convolution has a closed form."""
    phases, x = np.maximum(np.arange(rows.shape[1]) - servers + 1, 0)[:, None], np.asarray(x, float)

    def erlang(rate):
        return np.where(phases > 0, stats.gamma.cdf(x * rate, np.maximum(phases, 1)), 1)

    if output == "wait":
        return rows @ erlang(servers)
    return rows @ (erlang(servers) - np.exp(-x) * (servers / (servers - 1)) ** phases * erlang(servers - 1))


def erlang_mean_wait(servers, rho):
    offered = rho * servers
    busy = offered**servers / math.factorial(servers) / (1 - rho)
    return busy / (busy + sum(offered**k / math.factorial(k) for k in range(servers))) / (servers - offered)


@pytest.mark.parametrize("output", ["response", "wait"])
@pytest.mark.parametrize(("servers", "rho", "initial"), [(4, 0.9, 0), (2, 0.5, 40), (30, 0.7, 10), (3, 1.4, 2)])
def test_transient_against_matrix_powers(servers, rho, initial, output):
    rows, n, x = found_by_matrix(servers, rho, initial, 200), np.arange(1, 201, 7), np.array([0, 0.3, 2, 9])
    exact = gw.exact(gw.model("ggc", servers=servers, rho=rho, initial=initial, output=output, service_rate=4))
    rows, phases, own = rows[n - 1], np.maximum(np.arange(300) - servers + 1, 0), output == "response"
    wait = rows @ phases / servers
    assert_allclose(exact.mean(n), (wait + own) / 4, rtol=0, atol=1e-10)
    variance = rows @ (phases + phases**2) / servers**2 - wait**2 + own
    assert_allclose(exact.variance(n), variance / 16, rtol=0, atol=1e-9)
    assert_allclose(exact.cdf(x / 4, n), cdf_by_matrix(rows, servers, x, output), rtol=0, atol=1e-9)
    reached = cdf_by_matrix(rows[-1:], servers, [4 * exact.quantile(0.99, n[-1])], output)
    assert reached.item() == pytest.approx(0.99, abs=1e-8)


@pytest.mark.parametrize("output", ["response", "wait"])
@pytest.mark.parametrize(("servers", "rho", "initial"), [(4, 0.7, 0), (3, 0.7, 6), (2, 0.6, 30), (20, 0.6, 25)])
def test_what_remains_against_a_full_search(servers, rho, initial, output):
    model = gw.model("ggc", servers=servers, rho=rho, initial=initial, output=output)
    cdf = cdf_by_matrix(found_by_matrix(servers, rho, initial, 900, 150), servers, np.linspace(0, 6, 900) ** 2, output)
    worst = np.maximum.accumulate(np.abs(cdf - cdf[-1]).max(axis=1)[::-1])[::-1]
    assert_allclose(theory.distances(model, np.arange(0, 200, 3)), worst[:200:3], rtol=0, atol=3e-5)
    for tolerance in (0.3, 0.05, 0.004):
        assert theory.truncation_point(model, tolerance) == (worst > tolerance).sum()


@pytest.mark.parametrize("output", ["response", "wait"])
def test_one_server_gives_the_reflection_principle_s_answers(output):
    model, n = gw.model("ggc", servers=1, rho=0.8, initial=12, output=output), np.array([1, 12, 13, 80, 400])
    for measure in ("distance", "mean", "variance", "q0.9"):
        assert_allclose(Servers(model).values(measure, n), Customers(model).values(measure, n), rtol=0, atol=1e-8)


@pytest.mark.parametrize("output", ["response", "wait"])
@pytest.mark.parametrize(("servers", "rho"), [(4, 0.9), (2, 0.5), (3, 0.2), (25, 0.8)])
def test_the_steady_state_is_erlang_s_and_ends_the_transient(servers, rho, output):
    model = gw.model("ggc", servers=servers, rho=rho, output=output, service_rate=2)
    exact, late = gw.exact(model, quantiles=[0.95]), 10**9
    steady = exact.steady_state
    assert steady["mean"] == pytest.approx((erlang_mean_wait(servers, rho) + (output == "response")) / 2)
    assert (exact.mean(late), exact.variance(late)) == pytest.approx((steady["mean"], steady["variance"]))
    assert exact.quantile(0.95, late) == pytest.approx(steady["q0.95"])
    assert theory.exceedance(model, 0.4) == pytest.approx(1 - exact.cdf(0.4, late))
    assert exact.distance(late) < 1e-11


@pytest.mark.parametrize("output", ["response", "wait"])
@pytest.mark.parametrize(("servers", "initial"), [(4, 0), (3, 21), (9, 5)])
def test_the_model_follows_the_theory(servers, initial, output):
    model, count = gw.model("ggc", servers=servers, rho=0.7, initial=initial, output=output, service_rate=2), 20_000
    data, exact = gw.simulate(model, replications=count, observations=400, seed=1), gw.exact(model)
    n, x = np.array([1, 4, 6, 21, 22, 60, 400]), np.linspace(0, 6, 40)
    observed = (data[:, n - 1, None] <= x).mean(axis=0)
    assert np.abs(observed - exact.cdf(x, n)).max() < 2.2 / math.sqrt(count)  # DKW: 1e-4 for each observation.
    means = data[:, 300:].mean(axis=1, dtype=float)
    truth = (erlang_mean_wait(servers, 0.7) + (output == "response")) / 2
    assert abs(means.mean() - truth) < 4 * stats.sem(means)


def test_a_study_is_scored():
    model = gw.model("ggc", servers=4, rho=0.8)
    score = gw.study(model, experiments=20, seed=1, threads=1).score
    assert score["exact_truncation_points"]["0.05"] == gw.exact(model).truncation_point
    assert 0 < score["mean_distance"] < 0.4


def test_other_laws_have_only_their_stability():
    result = gw.exact(gw.model("ggc", servers=3, service="deterministic"))
    assert (result.status, result.steady_state) == ("no_theory", {})
    assert gw.exact(gw.model("ggc", servers=3, rho=1, service="erlang")).status == "no_steady_state"
    assert gw.exact(gw.model("ggc", servers=3, rho=1)).status == "no_steady_state"


def test_a_load_too_near_one_is_refused_but_keeps_its_steady_state(cli):
    result = gw.exact(gw.model("ggc", servers=3, rho=0.99999, output="wait", initial=1))
    assert result.status == "no_theory"
    assert result.steady_state["mean"] == pytest.approx(erlang_mean_wait(3, 0.99999))
    assert "too many terms" in cli("exact", "ggc", "--set", "rho=1.1", "--at", 10**6).refusal
