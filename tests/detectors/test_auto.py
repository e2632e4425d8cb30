import json

import numpy as np
import pytest
from scipy import stats
from scipy.signal import lfilter

import gpuwarm as gw
from gpuwarm import theory
from gpuwarm.detectors.auto.windows import student

T = np.arange(1, 1001)
RAMP = np.maximum(1 - T / 100, 0)


def noise(seed, replications=100, observations=1000):
    return np.random.default_rng(seed).normal(size=(replications, observations))


def autoregressive(seed, weight, replications=100):
    return lfilter([1], [1, -weight], noise(seed, replications, 1600))[:, 600:]


def cut(data, **options):
    return gw.detect(data, threads=1, **options).truncation_point


def assert_rate(outcomes, rate):
    """Fails once in a thousand times if the true rate is as claimed."""
    assert sum(outcomes) >= stats.binom.ppf(0.001, len(outcomes), rate), outcomes


def cuts_on(name, replications, experiments, **parameters):
    sizes = {"replications": replications, "experiments": experiments, "observations": 1000}
    study = gw.study(gw.model(name, **parameters), method="auto", seed=1, threads=1, **sizes)
    return study.truncation_points.filled(-1)


@pytest.mark.parametrize(
    ("name", "replications", "least", "most", "rate"),
    [
        ("linear-mean", 100, 85, 125, 0.95),
        ("linear-variance", 100, 85, 125, 0.95),
        ("white-noise", 100, 0, 5, 0.93),
        ("linear-mean", 10, 60, 150, 0.9),
        ("linear-variance", 10, 60, 150, 0.9),
        ("linear-mean", 2, 60, 150, 0.9),
    ],
)
def test_cuts_against_the_known_end_of_the_transient(name, replications, least, most, rate):
    cuts = cuts_on(name, replications, 40)
    assert_rate((least <= cuts) & (cuts <= most), rate)


@pytest.mark.parametrize("name", ["periodic", "non-ergodic", "growing-variance", "storehouse"])
def test_unsteady_models_get_no_cut(name):
    assert (cuts_on(name, 100, 10) < 0).all()


@pytest.mark.parametrize(("rho", "replications"), [(1.1, 100), (1, 100), (1, 10)])
def test_unstable_queues_get_no_cut(rho, replications):
    assert_rate(cuts_on("mm1", replications, 15, rho=rho) < 0, 0.99)


STATIONARY = {
    "slow": lambda seed: autoregressive(seed, 0.99),
    "alternating": lambda seed: autoregressive(seed, -0.9),
    "cauchy": lambda seed: noise(seed) / noise(seed + 100),
    "rare": lambda seed: 1.0 * (noise(seed) > 2.8),
    "own levels": lambda seed: noise(seed) + 2 * noise(seed + 100, observations=1),
}


@pytest.mark.parametrize("kind", STATIONARY)
def test_stationary_output_is_kept(kind):
    assert_rate([cut(STATIONARY[kind](seed)) in range(6) for seed in range(12)], 0.93)


TRANSIENTS = {
    "skew": lambda z: np.where(RAMP > 0, (z * z - 1) / 2**0.5, z),
    "two modes": lambda z: np.where(RAMP > 0, np.sign(z), z),
    "rising spread": lambda z: z * (1 - RAMP),
    "plateau": lambda z: z + (RAMP > 0),
    "bernoulli": lambda z: 1.0 * (z + 2 * RAMP > 0),
    "heavy tails": lambda z: np.exp(5 * (z + 5 * RAMP)),
    "noise that stops": lambda z: z * RAMP,
}


@pytest.mark.parametrize("kind", TRANSIENTS)
def test_transients_of_any_kind_that_end_at_100(kind):
    assert_rate([cut(TRANSIENTS[kind](noise(seed))) in range(85, 140) for seed in range(6)], 0.95)


@pytest.mark.parametrize(
    ("mean", "status"),
    [
        (T % 2, "no_steady_state"),
        (np.sin(T / 100), "no_steady_state"),
        (T / 500, "no_steady_state"),
        (T % 100 == 0, "no_steady_state"),
        (T < 650, "too_short"),
        (20 * np.exp(-T / 200), "too_short"),
        (20 * np.exp(-T / 200) * np.cos(T / 8), "too_short"),
    ],
)
def test_a_dying_transient_is_told_from_an_unsteady_process(mean, status):
    result = gw.detect(noise(1) + mean)
    assert (result.status, result.truncation_point) == (status, None)


@pytest.mark.parametrize("replications", [2, 3, 17, 65, 257])
def test_one_odd_first_sample(replications):
    assert_rate([cut(noise(seed, replications) + 100 * (T == 1)) in range(1, 6) for seed in range(5)], 0.93)


@pytest.mark.parametrize("index", [800, 1000])
def test_one_odd_late_sample_is_passed_over_with_a_warning(index):
    result = gw.detect(noise(1) + 10 * RAMP + 5 * (index == T))
    assert result.truncation_point in range(85, 126) and f"observation {index:,} is unlike" in result.warnings[0]


@pytest.mark.parametrize("replications", [2, 10, 100])
@pytest.mark.parametrize("change", [lambda z: z + T, lambda z: z - 50 * (T > 750), lambda z: 9.0 * (T > 900)])
def test_one_replication_that_changes_late_denies_a_cut(replications, change):
    data = noise(1, replications)
    data[1] = change(data[1])
    assert cut(data) is None


@pytest.mark.parametrize("replications", [2, 5, 20])
def test_the_cut_waits_for_the_last_replication(replications):
    switches = np.random.default_rng(1).uniform(0, 300, (10, replications, 1))
    cuts = [cut(noise(seed, replications) + 20 * (last > T)) for seed, last in enumerate(switches)]
    assert_rate([point is None or point >= last.max() - 30 for point, last in zip(cuts, switches, strict=True)], 0.98)
    assert_rate([point is not None for point in cuts], 0.9)


def test_rare_long_bursts_are_steady():
    bursts = [lfilter(np.ones(80), [1], noise(seed, 100, 1100) > 3.6)[:, 100:] for seed in range(12)]
    assert_rate([cut(data) is not None for data in bursts], 0.93)


@pytest.mark.parametrize(
    ("change", "least"),
    [(lambda z, t: z + 3 * np.exp(-t / 1000), 2500), (lambda z, t: z * (1 + 4 * (t < 2000)), 1900)],
    ids=["faint tail", "spread"],
)
def test_one_long_run_is_cut_later_than_mser5_would(change, least):
    cuts = [cut(change(noise(seed, 1, 20_000), np.arange(20_000))) for seed in range(8)]
    assert_rate([point in range(least, 8000) for point in cuts], 0.9)


def test_a_trend_in_one_short_run_gets_no_silent_cut():
    results = [gw.detect(noise(seed, 1, 100) + T[:100] / 50) for seed in range(20)]
    assert_rate([result.status != "found" for result in results], 0.8)
    assert all(result.warnings for result in results if result.status == "found")


def test_little_data_gives_no_confident_zero():
    assert {gw.detect(noise(1, p, n)).status for p, n in [(100, 3), (2, 12), (10, 14), (1, 30)]} == {"too_short"}
    assert_rate([cut(noise(seed, 10).cumsum(axis=1)) is None for seed in range(20)], 0.99)


def test_resolution_against_theory():
    # The ranks of white noise have variance 1/12, and a normal shift of distance D moves their mean by D / sqrt(2).
    expected = 3.3 * 2**0.5 * (2 / (12 * 100 * 500)) ** 0.5
    assert gw.detect(noise(1)).details["resolution"] == pytest.approx(expected, rel=0.3)


@pytest.mark.parametrize("degrees", [16, 50, 1000])
def test_student_against_scipy(degrees):
    assert student(4.0, degrees) == pytest.approx(stats.t.isf(stats.norm.sf(4), degrees), rel=0.01)


@pytest.mark.parametrize("replications", [1, 5])
def test_noiseless_output(replications):
    assert [cut(np.tile(x, (replications, 1))) for x in (0 * T + 0.1, RAMP, 1.0 * T)] == [0, 99, None]


def test_one_run_falls_back_to_mser5():
    run = noise(1, 1) + 10 * RAMP
    result = gw.detect(run)
    assert result.method == "mser5" and cut(run, method="mser5") <= result.truncation_point <= 115
    copies = gw.detect(np.tile(run, (10, 1)))
    assert copies.truncation_point == result.truncation_point and "count as one" in copies.warnings[-1]


@pytest.mark.parametrize("change", [lambda z: z + T / 300, np.cumsum, lambda z: z * T, lambda z: z + np.sin(T / 8)])
def test_one_unsteady_run_gets_no_cut(change):
    assert_rate([cut(change(noise(seed, 1)[0])) is None for seed in range(15)], 0.97)


@pytest.mark.parametrize("replications", [1, 30])
def test_units_and_memory_change_nothing(replications):
    data = noise(1, replications, 9000) + 3 * np.exp(-np.arange(9000) / 200)
    results = [gw.detect(data), gw.detect(data * 1e-9), gw.detect(data + 1e9), gw.detect(data, max_memory="16MB")]
    assert len({(result.truncation_point, result.details["resolution"]) for result in results}) == 1
    assert results[0].status == "found"


def test_a_model_gives_the_verdict_of_its_data_on_every_back_end(backend):
    queue = gw.model("mm1", rho=0.9)
    result = gw.detect(queue, replications=300, seed=3, backend=backend, max_memory="16MB")
    data = gw.simulate(queue, replications=300, observations=result.observations, seed=3)
    assert result.details == gw.detect(data).details


def test_a_model_runs_until_the_cut_is_a_small_part_of_it():
    queue = gw.model("mm1", rho=0.8, initial=300)
    result = gw.detect(queue, seed=1)
    assert theory.truncation_point(queue, 0.05) <= result.truncation_point <= result.observations / 8


def test_giving_up_on_a_model(cli):
    outcome = cli("detect", "periodic", "--max-observations", 5001, "--seed", 1, "--json")
    assert (outcome.status, outcome.json["status"], outcome.json["observations"]) == (3, "no_steady_state", 5001)
    assert "--max-observations" in outcome.json["warnings"][0]


def test_the_curve_is_above_its_threshold_only_before_the_cut():
    result = gw.detect(noise(1) + 10 * RAMP, curve=True)
    above = result.curve.x[result.curve.y > result.curve.threshold]
    assert above[0] == 1 and above[-1] <= result.truncation_point


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("replications", [1, 2, 9, 70])
def test_awkward_sizes_and_ties(replications):
    for n in (3, 10, 11, 17, 33, 50, 63, 64, 65, 129, 257):
        z = noise(n, replications, n)
        for data in z, 1.0 * (z > 2), z[:, :1] + 0 * z, z * 1e300:
            result = gw.detect(data)
            assert result.status != "found" or 0 <= result.truncation_point <= n // 2
            json.dumps(result.details, allow_nan=False)
