"""`auto` on one to ten runs, against exact cuts. Each rate is checked with a binomial bound."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.signal import lfilter

import gpuwarm as gw
from gpuwarm import theory
from tests.detectors.test_auto import assert_rate

T = np.arange(2000)


def correlated(seed, replications, weight=0.8, observations=T.size):
    """A stationary AR(1) of unit variance."""
    shocks = np.random.default_rng(seed).normal(size=(replications, observations))
    shocks[:, 1:] *= (1 - weight**2) ** 0.5
    return lfilter([1], [1, -weight], shocks)


def detect(data):
    return gw.detect(data, threads=1)


def cuts(model, replications, experiments, observations):
    sizes = {"replications": replications, "experiments": experiments, "observations": observations}
    return gw.study(model, method="auto", seed=1, threads=1, **sizes).truncation_points.filled(-1)


def exact_cut(shift, distance):
    return np.flatnonzero(2 * stats.norm.cdf(np.abs(shift) / 2) - 1 > distance)[-1] + 1


@pytest.mark.parametrize("replications", [3, 5, 10])
def test_a_queue_whose_transient_is_too_faint_to_see(replications):
    queue = gw.model("mm1", rho=0.85)
    points = cuts(queue, replications, 30, 4000)
    assert_rate(points >= theory.truncation_point(queue, 0.2), 0.95)
    assert np.maximum(points - theory.truncation_point(queue, 0.05), 0).mean() < 0.06 * 4000


@pytest.mark.parametrize(
    "shift",
    [8 * np.exp(-T / 10) + 1.5 * np.exp(-T / 150), 4 * np.exp(-T / 80) * np.cos(T / 12)],
    ids=["two decays", "oscillation"],
)
def test_a_transient_is_followed_into_the_noise(shift):
    points = [detect(correlated(seed, 5) + shift).truncation_point or 0 for seed in range(20)]
    assert_rate([point >= exact_cut(shift, 0.2) for point in points], 0.95)
    assert np.median(points) <= exact_cut(shift, 0.05) + 0.06 * T.size


@pytest.mark.parametrize("replications", [3, 10])
def test_an_unfinished_decay_gets_no_cut(replications):
    shift = 8 * np.exp(-T / 10) + 1.5 * np.exp(-T / 1000)
    assert_rate([detect(correlated(seed, replications) + shift).status != "found" for seed in range(20)], 0.95)


def test_one_run_of_an_unfinished_decay_is_refused_or_warned_of():
    results = [detect(correlated(seed, 1, 0.9) + 1.5 * np.exp(-T / 1000)) for seed in range(30)]
    assert_rate([r.status != "found" or any("slow tail" in text for text in r.warnings) for r in results], 0.9)


@pytest.mark.parametrize(("replications", "experiments"), [(1, 100), (3, 30)])
def test_an_overloaded_queue_gets_no_cut(replications, experiments):
    assert_rate(cuts(gw.model("mm1", rho=1.02), replications, experiments, 5000) < 0, 0.98)


def test_one_run_of_a_stable_queue_is_answered():
    assert_rate(cuts(gw.model("mm1", rho=0.8), 1, 50, 5000) >= 0, 0.95)


def test_one_slowly_mixing_run_is_answered_after_a_plain_fall():
    runs = (correlated(seed, 1, 0.97, 1000) - 10 * 0.97 ** T[:1000] for seed in range(40))
    assert_rate([detect(run).status == "found" for run in runs], 0.85)


@pytest.mark.parametrize("replications", [3, 10])
def test_a_step_and_then_a_small_wander(replications):
    wander = 0.002 * correlated(1, replications, 0.9995) + 0.0003 * correlated(2, replications, 0)
    result = detect(1 - 0.3 * (T < 320) + wander)
    assert 320 <= result.truncation_point <= 400 and "still wanders" in result.warnings[0]


@pytest.mark.parametrize("replications", [1, 5])
def test_a_refusal_says_what_was_seen_and_what_would_settle_it(replications):
    data = correlated(1, replications, 0) + 3 * (T >= 320)
    details = detect(data[:, :560]).details
    assert "a step near observation 320" in details["summary"]
    assert details["unconfirmed_truncation_point"] == pytest.approx(320, abs=8)
    assert 315 <= detect(data[:, : details["observations_needed"]]).truncation_point <= 360


@pytest.mark.parametrize("replications", [1, 2, 10])
def test_fifty_steady_measures(replications):
    columns = {f"m{k}": correlated(k, replications, 0.5, 600).ravel() for k in range(50)}
    table = pd.DataFrame({"run": np.repeat(range(replications), 600), "step": np.tile(T[:600], replications)} | columns)
    result = detect(table)
    assert len(result.measures) == 50 and result.status == "found"


def test_an_estimate_from_data_takes_the_margin_too():
    result = gw.estimate(correlated(1, 5) + 5 * np.exp(-T / 40))
    assert result.deleted == 2 * result.truncation_point > 0
