import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats

import gpuwarm as gw
from gpuwarm import theory


def chain(transitions, **parameters):
    return gw.model("markov", transitions=transitions, **parameters)


def sparse_chain(count):
    rng = np.random.default_rng(count)
    weights = rng.random((count, count)) * (rng.random((count, count)) < 0.3) + np.roll(np.eye(count), 1, axis=1)
    weights += 9 * np.eye(count)
    return weights / weights.sum(axis=1, keepdims=True), rng.integers(-5, 9, count) / 2, rng.dirichlet(np.ones(count))


@pytest.mark.parametrize("rate", [0.1, 1e-4, 1e-9])
def test_two_states_against_their_closed_form(rate):
    model = chain([[1 - rate, rate], [3 * rate, 1 - 3 * rate]], values=[2, 10], start=1)
    truth, at, log = gw.exact(model), np.array([1, 2, 2048, 2049, 5000, 10**9]), np.log1p(-4 * rate)
    assert_allclose(truth.distance(at), 0.75 * np.exp(at * log), atol=1e-9)
    assert_allclose(truth.mean(at), 4 + 6 * np.exp(at * log), atol=1e-8)
    assert truth.truncation_point == int(np.log(0.05 / 0.75) / log)
    assert truth.steady_state == pytest.approx({"mean": 4, "variance": 12, "q0.5": 2, "q0.9": 10})
    assert [theory.exceedance(model, x) for x in (1, 2, 10)] == pytest.approx([1, 0.25, 0])
    assert truth.description is None


@pytest.mark.parametrize("count", [2, 3, 17, 33, 100])
def test_a_sparse_chain_against_linear_algebra_and_simulation(count):
    matrix, values, start = sparse_chain(count)
    model, x = chain(matrix, values=values, start=start), np.unique(values)
    truth, runs = gw.exact(model), gw.simulate(model, replications=20_000, observations=30, seed=1)
    for n in (1, 2, 30):
        expected = start @ np.linalg.matrix_power(matrix, n) @ (values[:, None] <= x)
        assert_allclose(truth.cdf(x, n), expected, atol=1e-12)
        assert np.abs((runs[:, n - 1, None] <= x).mean(axis=0) - expected).max() < np.sqrt(np.log(2e5) / 40_000)
    steady = linalg.null_space(matrix.T - np.eye(count))[:, 0]
    assert truth.steady_state["mean"] == pytest.approx(steady @ values / steady.sum())


def test_the_steps_follow_the_matrix(backend):
    matrix = sparse_chain(9)[0]
    states = gw.simulate(chain(matrix), replications=100, observations=1000, seed=2, backend=backend).astype(int)
    counts = np.zeros((9, 9))
    np.add.at(counts, (states[:, :-1], states[:, 1:]), 1)
    expected, possible = counts.sum(axis=1, keepdims=True) * matrix, matrix > 0
    assert not counts[~possible].any()
    assert stats.chisquare(counts[possible], expected[possible], ddof=8).pvalue > 1e-4


@pytest.mark.parametrize("period", [2, 3, 4, 7])
def test_a_periodic_chain_settles_only_if_its_cycle_cannot_be_seen(period):
    cycle = np.roll(np.eye(period), 1, axis=1)
    truth = gw.exact(chain(cycle))
    assert (truth.status, truth.steady_state) == ("no_steady_state", {}) and "periodic" in truth.description
    assert truth.mean([1, 5000, 10**9]).tolist() == [1, 5000 % period, 10**9 % period]
    assert gw.exact(chain(cycle, start=[1 / period] * period)).truncation_point == 0
    assert gw.exact(chain(cycle, values=[3] * period)).truncation_point == 0


def test_a_nearly_periodic_chain_is_followed_to_its_last_excursion():
    matrix = 0.9995 * np.roll(np.eye(7), 1, axis=1) + 0.0005 / 7
    truth = gw.exact(chain(matrix, values=[1, 0, 0, 0, 0, 0, 0]))
    assert truth.truncation_point == int(np.log(0.05 * 7 / 6) / np.log(0.9995)) // 7 * 7


def test_a_reducible_chain_says_that_runs_differ():
    ruin = "1,0,0,0; 0.5,0,0.5,0; 0,0.5,0,0.5; 0,0,0,1"
    truth = gw.exact(chain(ruin, start=1))
    assert truth.steady_state["mean"] == pytest.approx(1) and "reducible" in truth.description
    assert "each run" in str(truth)
    absorbed = gw.exact(chain(ruin, start=3))
    assert (absorbed.steady_state["mean"], absorbed.truncation_point, absorbed.description) == (3, 0, None)


def test_a_mean_of_zero_is_not_a_rounding_error():
    truth = gw.exact(chain("0.9,0.1;0.3,0.7", values=[-1, 3]), measure="mean")
    assert truth.steady_state["mean"] == 0 and truth.truncation_point == int(np.log(0.05 * 3**0.5) / np.log(0.6))
    assert gw.exact(chain("1,0;0.5,0.5", start=1), measure="mean").truncation_point == 4


def test_a_chain_too_slow_to_work_out_is_refused():
    with pytest.raises(gw.InputError, match="too many terms"):
        gw.exact(chain([[1, 1e-40], [1e-40, 1]]))


def test_text_forms_and_one_state():
    expected = chain([[0.5, 0.5], [0, 1]], values=[1, 2], start=[0.25, 0.75])
    assert chain("0.5,0.5;0,1", values="1,2", start="0.25,0.75") == expected
    assert chain("[[0.5,0.5],[0,1]]", values="[1,2]", start=np.array([0.25, 0.75])) == expected
    assert chain(pd.DataFrame([[0.5, 0.5], [0, 1]]), values=[1, 2], start=[0.25, 0.75]) == expected
    assert (gw.simulate(chain("1", values=4), replications=2, observations=3, seed=1) == 4).all()


@pytest.mark.parametrize(
    ("parameters", "words"),
    [
        ({"transitions": "0.5,0.4;0,1"}, "row 1 of transitions adds up to 0.9"),
        ({"transitions": "1,0;1.5,-0.5"}, "least value is -0.5"),
        ({"transitions": "1,0;1"}, "row 2 of transitions has 1 value"),
        ({"transitions": []}, "at least 1"),
        ({"values": "1,2"}, "values has 2 values"),
        ({"values": "1,nan,2"}, "finite"),
        ({"start": 3}, "at most 2"),
        ({"start": 0.5}, "whole number"),
        ({"start": "0.5,0.5,0.5"}, "start adds up to 1.5"),
    ],
)
def test_bad_parameters(parameters, words):
    with pytest.raises(gw.InputError, match=words):
        gw.model("markov", **parameters)


def test_values_that_float32_rounds_get_a_warning():
    model = gw.model("markov", values=[0, 0.1, 1])
    for precision in (32, 64):
        result = gw.detect(model, method="none", observations=50, seed=1, precision=precision)
        assert ("markov_value_rounded" in result.warning_codes) == (precision == 32)
