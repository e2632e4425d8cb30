import numpy as np
import pytest
from scipy import stats

import gpuwarm as gw
from gpuwarm import backends, theory
from gpuwarm.detectors.tolerance.envelopes import Envelopes, extend
from gpuwarm.sources.data import DataSource


def detect(source, tolerance, **options):
    return gw.detect(source, tolerance=tolerance, threads=1, seed=1, **options)


def noise(replications, observations, seed=1):
    return np.random.default_rng(seed).normal(size=(replications, observations))


@pytest.mark.parametrize(
    ("model", "tolerance", "experiments"),
    [
        (gw.model("mm1", rho=0.9), 0.2, 60),
        (gw.model("mm1", rho=0.8, output="wait"), 0.2, 30),
        (gw.model("mm1", rho=0.8, initial=100), 0.2, 15),
        (gw.model("mm1", rho=0.9), 0.05, 5),
        (gw.model("linear-variance"), 0.1, 10),
        (gw.model("damped"), 0.1, 10),
    ],
    ids=str,
)
def test_against_theory(model, tolerance, experiments):
    study = gw.study(model, tolerance=tolerance, experiments=experiments, seed=2, threads=1)
    points = study.truncation_points.filled()
    assert study.found == experiments
    assert (points < theory.truncation_point(model, tolerance)).sum() <= stats.binom.ppf(0.99, experiments, 0.05)
    assert np.median(points) <= theory.truncation_point(model, tolerance / 4)


def test_the_hardest_case_keeps_its_level():
    # One sample of two-valued output is just too far: noise has no second point to show it at, nor a neighbour.
    rng, shares, trials = np.random.default_rng(3), np.full(100, 0.4), 400
    shares[7] += 0.2001
    points = [detect(rng.random((300, 100)) < shares, 0.2).truncation_point for _ in range(trials)]
    assert points.count(0) <= stats.binom.ppf(0.99, trials, 0.05)
    assert points.count(8) >= 0.9 * trials


@pytest.mark.parametrize("index", [0, 1023, 1024, 2047, 2048, 4098])
def test_no_odd_sample_escapes(index):
    data = noise(100, 17_001)
    data[:, index] += 3
    assert index < detect(data, 0.4).truncation_point <= (index + 1) * 1.001


@pytest.mark.parametrize(
    "model",
    [
        gw.model("mm1", rho=1),
        gw.model("mm1", rho=1.1),
        gw.model("storehouse"),
        gw.model("growing-variance"),
        gw.model("non-ergodic"),
        gw.model("periodic"),
        gw.model("periodic", period=4, amplitude=0.5),
        gw.model("linear-mean", length=200_000),  # No sample within the horizon is 0.1 from another.
    ],
    ids=str,
)
def test_no_steady_state(model):
    result = detect(model, 0.1, max_observations=4000)
    assert (result.status, result.truncation_point, result.details["horizon"]) == ("no_steady_state", None, 4000)
    assert "max_observations" in result.warnings[0]


def test_a_coarse_tolerance_does_not_pass_a_null_recurrent_queue():
    study = gw.study(gw.model("mm1", rho=1), tolerance=0.5, experiments=40, max_observations=8000, seed=1, threads=1)
    assert study.found == 0


def test_a_coarse_tolerance_does_not_pass_a_random_walk():
    walks = np.random.default_rng(1).normal(size=(20, 60, 1000)).cumsum(axis=2)
    assert "found" not in {gw.detect(walk, tolerance=0.5).status for walk in walks}


def test_a_later_half_that_is_still_settling_gives_no_early_cut():
    model = gw.model("mm1", rho=0.95)
    study = gw.study(model, tolerance=0.2, observations=800, experiments=100, seed=1, threads=1)
    early = study.truncation_points.compressed() < theory.truncation_point(model, 0.2)
    assert early.sum() <= stats.binom.ppf(0.9, 100, 0.05)


def test_too_few_replications_say_what_they_support():
    data = gw.simulate(gw.model("linear-mean"), replications=100, observations=1000, seed=1)
    result = detect(data, 0.05)
    needed, supported = result.details["replications_needed"], result.details["supported_tolerance"]
    assert (result.status, result.truncation_point) == ("too_short", None)
    assert f"{needed:,}" in result.warnings[0] and str(supported) in result.warnings[0]
    assert detect(data, supported).status == "found"
    assert detect(data, supported - 0.02).status == "too_short"
    for replications, status in (needed, "found"), (needed - 1, "too_short"):
        assert detect("linear-mean", 0.05, replications=replications, observations=1000).status == status


def test_a_warm_up_that_fills_a_third_of_the_data_is_too_short():
    assert detect("linear-mean", 0.2, observations=300).status == "too_short"
    assert detect("linear-mean", 0.2, observations=400).status == "found"


def test_any_increasing_transformation_gives_the_same_answer():
    data = gw.simulate(gw.model("mm1", rho=0.8, output="wait"), replications=500, observations=900, seed=1)
    data = data.astype(np.float64)
    points = {detect(same, 0.16).truncation_point for same in (data, data + 1e9, data * 1e-9, np.exp(data))}
    assert len(points) == 1 and points != {None}


def test_every_back_end_and_memory_agree(backend):
    def outcomes(**options):
        model = gw.model("exponential-mean", length=400)
        study = gw.study(model, tolerance=0.4, experiments=3, seed=4, **options)
        return study.truncation_points.tolist(), study.observations.tolist()

    expected = outcomes(backend="numpy")
    assert None not in expected[0] and max(expected[1]) > 1536
    assert outcomes(backend=backend, max_memory="16MB", threads=2) == expected


@pytest.mark.parametrize("decimals", [0, 9])
def test_distances_against_scipy(decimals):
    data, backend = (noise(33, 40) + np.linspace(2, 0, 40)).round(decimals), backends.select("numpy")
    summary = Envelopes(backend, 33, points=33)
    extend(DataSource(data).start(backend, 0, np.zeros(1)), np.zeros(1, np.int32), [summary], 40, chunk=100)
    expected = np.array([stats.ks_2samp(sample, data[:, 20:].ravel(), method="asymp").statistic for sample in data.T])
    np.testing.assert_allclose(summary.distances(summary.reference())[1], expected, atol=1e-12)
    for distance in 0.1511, 0.3011, 0.4511:
        assert summary.last_beyond(summary.reference(), distance) == np.flatnonzero(expected > distance)[-1] + 1


def test_the_curve_shows_the_decision():
    result = detect("exponential-mean", 0.2, curve=True)
    curve = result.curve
    assert curve.x[curve.y > curve.threshold][-1] == result.truncation_point
    assert curve.x[-1] == result.details["horizon"] == result.observations
    assert f"{result.observations:,}" in result.details["summary"]


@pytest.mark.parametrize(
    ("tolerance", "cause"), [("1e-5", "replications"), ("1e-300", "replications"), (0, "above 0"), (5, "at most 0.5")]
)
def test_refusals(cli, tolerance, cause):
    assert cause in cli("detect", "mm1", "--tolerance", tolerance).refusal
