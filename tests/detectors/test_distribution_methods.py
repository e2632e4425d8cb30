"""The distribution methods against their listings written out with SciPy, and against reference values."""

import tracemalloc

import numpy as np
import pytest
from scipy import stats

import gpuwarm as gw
from gpuwarm.compiler.variates import partners
from gpuwarm.stats.ksample import critical_value, deviation

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore:ks_2samp")


def differ(test, a, b):
    return stats.ks_2samp(a, b).pvalue <= 0.05 if test == "ks" else stats.anderson_ksamp([a, b]).statistic >= 1.96


def ramp(seed, observations=200):
    return np.random.default_rng(seed).normal(size=(40, observations)) + 3 * 0.85 ** np.arange(observations)


@pytest.mark.parametrize("test", ["ks", "ad"])
@pytest.mark.parametrize("seed", range(4))
def test_eickhoff_against_listing_1(test, seed):
    data, ratio = ramp(seed), 4
    y = np.sort(data, axis=0).T
    expected = next(
        cut
        for cut in range(1, 41)
        if not differ(test, y[cut - 1], y[cut : cut * (ratio + 1)].mean(axis=0))
        and not any(differ(test, y[cut - 1], y[u]) for u in partners(seed, 0, cut - 1, np.arange(ratio), cut, cut))
    )
    options = {"method": "eickhoff", "test": test, "ratio": ratio, "seed": seed}
    assert gw.detect(data, **options).truncation_point == expected
    assert gw.detect(data, cautious=True, **options).truncation_point == expected * (ratio + 1)
    curve = gw.detect(data, curve=True, **options).curve
    assert curve.x[-1] == expected and curve.y[-1] == 0 and (curve.y[:-1] > 0).all()


@pytest.mark.parametrize(("test", "ratio", "alpha"), [("ad", 4, 0.05), ("ks", 1, 0.05), ("ad", 2, 0.2)])
@pytest.mark.parametrize("seed", range(3))
def test_ksample_against_one_candidate_at_a_time(test, ratio, alpha, seed, monkeypatch):
    """The oscillation passes many candidates by the average, and the run is drawn in several stretches."""
    monkeypatch.setattr("gpuwarm.detectors.distribution.ksample._FIRST_VALUES", 3000)
    steps = np.arange(600)
    data = np.random.default_rng(seed).normal(size=(60, 600)) + 2 * np.sin(steps) * 0.9**steps
    y, pair, shares = np.sort(data, axis=0).T, {"ks": gw.ks_test, "ad": gw.ad_test}[test], [1]
    while shares[-1]:
        cut = len(shares)
        window, k = y[cut - 1 : cut * (ratio + 1)], cut * ratio + 1
        if pair(window[0], window[1:].mean(axis=0)).pvalue <= alpha:
            shares.append(1)
        else:
            statistic = k - 1 + stats.anderson_ksamp(window).statistic * deviation(k, 60)
            shares.append(0.5 * (statistic >= critical_value(k, 60, alpha)))
    options = {"method": "ksample", "test": test, "ratio": ratio, "alpha": alpha}
    result = gw.detect(data, curve=True, **options)
    assert (result.truncation_point, result.curve.y.tolist()) == (cut, shares[1:])
    assert gw.detect(data, cautious=True, **options).truncation_point == cut * (ratio + 1)


def test_ksample_keeps_to_its_memory_on_a_run_that_never_stops():
    options = {"method": "ksample", "precision": 64, "max_memory": "16MB", "seed": 1}
    gw.detect("periodic", max_observations=500, **options)  # Imports take memory too.
    tracemalloc.start()
    try:
        assert gw.study("periodic", experiments=2, max_observations=2490, **options).found == 0
        assert tracemalloc.get_traced_memory()[1] < 16e6
    finally:
        tracemalloc.stop()
    with pytest.raises(gw.InputError) as refusal:
        gw.detect("periodic", **options)
    assert refusal.value.code == "run_too_long_for_memory"


@pytest.mark.parametrize("seed", range(2))
def test_add_against_its_listing(seed):
    y, shares = ramp(seed).T, [1]
    while shares[-1] > 0.05:
        cut = len(shares)
        shares.append(np.mean([differ("ks", y[cut - 1], later) for later in y[cut : 4 * cut]]))
    assert gw.detect(y.T, method="add", ratio=3).truncation_point == cut
    np.testing.assert_allclose(gw.detect(y.T, method="add", ratio=3, curve=True).curve.y, shares[1:])


@pytest.mark.parametrize("seed", range(2))
def test_asd_against_its_listing(seed):
    y = ramp(seed).T
    misses = [differ("ks", sample, y[-1]) for sample in y[:-1]]
    expected = next(j + 1 for j in range(len(misses)) if np.mean(misses[j:]) <= 0.02)
    assert gw.detect(y.T, method="asd").truncation_point == expected


def test_auto_ratio_is_the_first_that_tells_a_sample_from_the_first():
    data = np.random.default_rng(1).normal(size=(50, 4000))
    expected = next(r for r in range(10, 4000) if differ("ks", data[:, 0], data[:, r]))
    assert gw.detect(data, method="eickhoff", test="ks", ratio="auto").details["ratio"] == expected
    assert gw.detect(np.ones((50, 99)), method="add", ratio="auto").truncation_point == 0


@pytest.mark.parametrize(
    ("model", "test", "mean", "deviation"),
    [
        (gw.model("mm1"), "ks", 302, 117),
        (gw.model("mm1"), "ad", 406, 155),
        (gw.model("mm1", rho=0.8, initial=100), "ks", 599, 32),
        (gw.model("mm1", rho=0.8, initial=100), "ad", 625, 36),
        (gw.model("arma"), "ks", 223, 23),
        (gw.model("arma"), "ad", 236, 26),
        (gw.model("arma", start=[0, 0, 0, 0, 100]), "ks", 158, 23),
        (gw.model("arma", start=[0, 0, 0, 0, 100]), "ad", 173, 28),
    ],
    ids=str,
)
def test_eickhoff_against_an_independent_implementation(model, test, mean, deviation):
    """The reference values are each from at least 400 experiments."""
    result = gw.study(model, test=test, experiments=400, seed=1)
    assert result.found == 400
    assert abs(result.mean - mean) < 3.5 * deviation * np.sqrt(2 / 400)
    assert result.standard_deviation == pytest.approx(deviation, rel=0.25)


@pytest.mark.parametrize("test", ["ks", "ad"])
@pytest.mark.parametrize("value", [0.1, 0, -1e-300, 1e9 + 0.1, np.float32(0.1)])
def test_constant_data_ends_at_once(backend, test, value):
    assert gw.detect(np.full((100, 30), value), method="eickhoff", test=test, backend=backend).truncation_point == 1


@pytest.mark.parametrize("test", ["ks", "ad"])
@pytest.mark.parametrize("chance", [0.03, 0.5])
def test_stationary_two_valued_data_ends_early(test, chance):
    trials = np.random.default_rng(5).random((60, 100, 220)) < chance
    cuts = [gw.detect(data, method="eickhoff", test=test).truncation_point for data in trials]
    # On two values AD rejects 11% of equal pairs, so all 11 tests pass at least one time in four.
    assert None not in cuts and np.mean(cuts) < 4


@pytest.mark.parametrize("method", ["eickhoff", "add"])
@pytest.mark.parametrize("model", [gw.model("periodic"), gw.model("non-ergodic"), gw.model("mm1", rho=1.2)], ids=str)
def test_no_steady_state_is_an_answer(method, model):
    result = gw.study(model, method=method, experiments=6, seed=1, max_observations=5000)
    assert (result.no_steady_state, result.mean, result.counts) == (6, None, {})
    assert result.truncation_points.mask.all() and "max_observations" in result.warnings[0]


def test_a_slow_model_is_given_longer_than_an_unstable_one():
    assert gw.detect(gw.model("mm1", rho=1.2), method="eickhoff", seed=1).observations == 22_000
    slow = gw.detect(gw.model("arma", ar=0.999, ma=[]), method="eickhoff", test="ks", seed=1)
    assert slow.status == "found" and slow.observations > 22_000


def test_data_that_runs_out_is_too_short_or_unsteady():
    for model, status in (("linear-mean", "too_short"), ("periodic", "no_steady_state")):
        assert gw.detect(gw.simulate(model, observations=600, seed=1), method="eickhoff").status == status
    assert gw.detect(ramp(1, 10), method="eickhoff").status == "too_short"


def test_a_test_that_cannot_reject_says_so():
    assert "never reject" in gw.detect(ramp(1)[:3], method="eickhoff", test="ks").warnings[-1]
