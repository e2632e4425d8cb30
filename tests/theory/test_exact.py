"""`gpuwarm exact`, and the score of a study."""

import json

import numpy as np
import pytest
from scipy import stats

import gpuwarm as gw
from gpuwarm import theory

UNSTABLE = [
    *map(gw.model, ["periodic", "non-ergodic", "growing-variance", "storehouse"]),
    gw.model("mm1", rho=1),
    gw.model("mm1", rho=1.1, output="population"),
    gw.model("gg1", rho=2, service="erlang"),
    gw.model("arma", ar=1, ma=()),
    gw.model("arma", ar=-1.5),
]


@pytest.mark.parametrize(
    ("model", "points"),
    [
        (gw.model("linear-mean"), [97, 98, 99, 99]),
        (gw.model("linear-variance"), [94, 97, 99, 99]),
        (gw.model("exponential-mean"), [122, 146, 176, 199]),
        (gw.model("arma"), [222, 263, 316, 357]),
        (gw.model("damped"), [302, 354, 429, 499]),
        (gw.model("white-noise"), [0, 0, 0, 0]),
        (gw.model("periodic", period=2), [0, 0, 0, 0]),
        (gw.model("mm1"), [411, 756, 1359, 1906]),
        (gw.model("gg1", service="erlang", service_phases=1), [411, 756, 1359, 1906]),
        (gw.model("mm1", initial=19), [107, 390, 1052, 1613]),
        (gw.model("mm1", rho=0.8, initial=100), [625, 693, 779, 841]),
    ],
    ids=str,
)
def test_truncation_points_against_an_independent_implementation(model, points):
    assert [gw.exact(model, tolerance=e).truncation_point for e in (0.1, 0.05, 0.02, 0.01)] == points


@pytest.mark.parametrize("model", UNSTABLE, ids=str)
def test_no_steady_state_is_an_answer(model):
    result = gw.exact(model, tolerance=0.05)
    assert (result.status, result.truncation_point, result.steady_state) == ("no_steady_state", None, {})
    assert theory.distances(model, [5]) is theory.truncation_point(model, 0.1) is None
    assert theory.score(model, {4: 2, 9: 1})["false_stops"] == 3


def test_the_command_gives_json_and_a_table(cli):
    arguments = "exact", "mm1", "--set", "rho=0.5", "--at", "1,10", "--cdf", "2", "--measure", "Q.99"
    result = cli(*arguments, "--json").json
    assert result["steady_state"]["q0.99"] == pytest.approx(2 * np.log(100))
    assert result["transient"][0]["cdf2"] == pytest.approx(1 - np.exp(-2))
    assert result["transient"][0]["distance"] == pytest.approx(0.25, abs=1e-6)  # Exponentials of means 1 and 2.
    assert f"{result['truncation_point']} observations; every later one has its q0.99 within 5%" in cli(*arguments).out


def test_what_is_known_is_given_where_the_distribution_is_not(cli):
    result = cli("exact", "gg1", "--set", "service=hyperexponential", "--set", "rho=0.5", "--json").json
    assert (result["status"], result["truncation_point"], result["steady_state"]) == ("no_theory", None, {"mean": 6.5})


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("mm1 --tolerance 0", "tolerance must be"),
        ("mm1 --tolerance 5", "below 1"),
        ("mm1 --measure median", "unknown measure"),
        ("mm1 --measure q90", "like q0.9"),
        ("mm1 --at 0", "numbered from 1"),
        ("mm1 --at 1.5", "whole number"),
        ("mm1 --cdf 3", "add --at"),
        ("mm1 --set rho=0.9999999 --tolerance 0.1", "too many terms"),
        ("gg1 --set service=erlang --tolerance 0.1", "--measure mean"),
        ("arma --set ar=1 --set ma=-1", "cancel the factor"),
        ("arma --set ar=2 --at 5000", "overflows at"),
        ("data.csv", "unknown model"),
    ],
)
def test_bad_input_is_refused(cli, arguments, words):
    assert words in cli("exact", *arguments.split()).refusal


def test_results_take_the_shape_of_their_arguments():
    exact = gw.exact("mm1")
    assert isinstance(exact.mean(3), float)
    assert exact.cdf([1, 2, 3], [[5], [6]]).shape == (2, 1, 3)
    assert exact.distance([]).shape == exact.mean([]).shape == (0,)


def test_score_against_closed_forms():
    score = theory.score(gw.model("linear-mean"), {89: 1, 97: 8, 200: 1})  # The next means are 1, 0.2 and 0.
    far, near = 2 * stats.norm.cdf([0.5, 0.1]) - 1
    assert score["mean_distance"] == pytest.approx(0.1 * far + 0.8 * near)
    assert (score["median_distance"], score["q95_distance"], score["bias"]) == pytest.approx((near, far, 0.26))
    assert score["share_within"] == {"0.1": 0.9, "0.05": 0.1, "0.02": 0.1, "0.01": 0.1}
    assert json.loads(json.dumps(score, allow_nan=False)) == score


@pytest.mark.parametrize("initial", [0, 19, 100])
def test_a_large_study_is_scored_as_well_as_point_by_point(initial):
    model = gw.model("mm1", initial=initial)
    points = np.random.default_rng(1).gamma(4, 200, 2000).astype(int)
    score = theory.score(model, dict(zip(*np.unique(points, return_counts=True), strict=True)))
    assert score["mean_distance"] == pytest.approx(theory.distances(model, points).mean(), abs=1e-4)


@pytest.mark.parametrize(
    "model",
    [
        gw.model("mm1", rho=0.999999),
        gw.model("mm1", initial=10**7),
        gw.model("gg1", service="hyperexponential"),
        gw.model("arma", ar=0.99999),
        gw.model("gg1", rho=0.999, arrival="erlang", service="erlang"),
    ],
    ids=str,
)
def test_a_score_that_is_unknown_or_too_costly_is_left_out(model):
    assert theory.score(model, {100: 1}) is None


@pytest.mark.parametrize("model", [gw.model("mm1", service_rate=2), gw.model("mm1", output="wait"), gw.model("arma")])
def test_the_steady_exceedance_inverts_the_quantile(model):
    assert theory.exceedance(model, theory.steady_state(model, "q0.9")) == pytest.approx(0.1)
    assert theory.exceedance(model, -1e3) == 1
    assert theory.exceedance(gw.model("mm1", rho=1), 3) is None
