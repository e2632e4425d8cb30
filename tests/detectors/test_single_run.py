"""The rules on one series, against plain readings of their definitions."""

import itertools
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

import gpuwarm as gw
from gpuwarm.core.errors import InputError
from gpuwarm.detectors.series.schruben import statistic
from gpuwarm.detectors.series.yucesan import Yucesan
from gpuwarm.stats.variance import autoregressive, spectral


def queue_runs(count, length, **parameters):
    queue = gw.model("mm1", **{"rho": 0.9, **parameters})
    return gw.simulate(queue, replications=count, observations=length, seed=1, precision=64)


def cut(data, method, **options):
    return gw.detect(data, method=method, **options).truncation_point


def plain_crossing(x, crossings=25):
    for n in range(2, len(x)):
        above = n * x[:n] > x[:n].sum()  # Exact for whole numbers.
        if np.count_nonzero(above[1:] != above[:-1]) >= crossings:
            return n
    return None


def plain_statistic(x, variance):
    n, k = len(x), np.arange(1, len(x) + 1)
    return np.sqrt(45 / variance) / n**1.5 * np.sum(k * (1 - k / n) * (x.mean() - np.cumsum(x) / k))


def test_mser5_against_its_definition():
    for x in queue_runs(20, 1003, initial=30):
        means = x[:1000].reshape(-1, 5).mean(axis=1)
        best = np.argmin([means[d:].var() / (200 - d) for d in range(101)])
        assert cut(x, "mser5") == (5 * best if best < 100 else None)


@pytest.mark.parametrize("length", [50, 57, 257, 1003])
def test_the_searches_of_mser5_against_their_definitions(length):
    count = length // 5
    for x in (*queue_runs(15, length, initial=30), *queue_runs(15, length, rho=0.5, initial=10)):
        means = x[: 5 * count].reshape(-1, 5).mean(axis=1)
        errors = [means[d:].var() / (count - d) for d in range(count)]
        half, whole = np.argmin(errors[: count // 2 + 1]), np.argmin(errors[:-4])
        first = next(d for d in range(count) if d == count - 1 or errors[d] <= errors[d + 1])
        assert cut(x, "mser5", search="half") == (5 * half if half < count // 2 else None)
        assert cut(x, "mser5", search="whole") == (5 * whole if whole <= count / 2 else None)
        assert cut(x, "mser5", search="first") == (5 * first if first <= count / 2 else None)


@pytest.mark.parametrize(
    ("search", "length", "share"),
    [("whole", 1000, 0.465), ("whole", 10_000, 0.147), ("half", 1000, 0.037), ("half", 10_000, 0.003)],
)
def test_how_often_mser5_fails_against_an_independent_implementation(search, length, share):
    """The reference counts as 1,000 runs."""
    queue = gw.model("mm1", rho=0.9, output="wait")
    result = gw.study(queue, method="mser5", search=search, observations=length, experiments=2000, seed=1)
    assert abs(result.too_short / 2000 - share) < 3 * np.sqrt(share * (1 - share) * (1 / 2000 + 1 / 1000))


@pytest.mark.parametrize("search", ["half", "whole", "first"])
def test_mser5_on_a_trend_is_too_short(search):
    result = gw.detect(np.arange(1000.0), method="mser5", search=search, curve=True)
    assert result.status == "too_short"
    assert "run longer" in result.warnings[-1]


@pytest.mark.parametrize("method", ["mser5", "crossing", "schruben", "yucesan2"])
def test_replications_are_averaged(method):
    data = queue_runs(7, 20_000, initial=50)
    assert cut(data, method) == cut(data.mean(axis=0), method) > 0


@pytest.mark.parametrize("crossings", [1, 25, 90])
def test_crossing_against_recounting(crossings):
    rng = np.random.default_rng(1)
    walks = rng.integers(-1, 2, (4, 5000)).cumsum(axis=1)
    for x in (*queue_runs(4, 5000), *queue_runs(2, 5000, rho=1.1), *walks, *rng.integers(3, size=(4, 500))):
        expected = plain_crossing(x, crossings)
        assert cut(x, "crossing", crossings=crossings) == expected
        assert cut(x * 1e-9, "crossing", crossings=crossings) == expected


def test_crossing_on_a_long_monotone_run_ends():
    assert gw.detect(np.sqrt(np.arange(300_000)), method="crossing").status == "no_steady_state"


def test_a_cut_on_drifting_data_carries_a_warning():
    noise = np.random.default_rng(1).normal(size=5000)
    assert not gw.detect(noise, method="crossing").warnings
    assert "still drifting" in gw.detect(noise + np.arange(5000) / 200, method="crossing").warnings[0]


def test_schruben_statistic_against_a_known_value():
    assert statistic(np.array([[1.0, 2, 3, 4]]), np.ones(1)) == pytest.approx(2.0963137289)


def test_schruben_statistic_is_standard_normal_on_white_noise():
    values = statistic(np.random.default_rng(1).normal(size=(2000, 200)), np.ones(2000))
    assert stats.kstest(values, "norm").pvalue > 0.01


@pytest.mark.parametrize("method", ["schruben", "schruben2"])
def test_schruben_against_one_window_at_a_time(method):
    slid = 0
    for x in queue_runs(25, 12_000, rho=0.8):
        start = first = plain_crossing(x)
        window, slide = (max(first // 2, 200), first // 2) if method == "schruben" else (600, 300)
        while True:
            if method == "schruben":
                variance, freedom = spectral(x[None, start + window - 100 : start + window])
            else:
                variance, freedom = autoregressive(x[None, start + 10 * window : start + 11 * window])
            if abs(plain_statistic(x[start : start + window], variance)) <= stats.t.ppf(0.975, freedom):
                break
            start += slide
        slid += start > first + slide
        assert cut(x, method, window=None if method == "schruben" else window) == start
    assert slid


def test_schruben2_takes_its_window_from_the_load():
    result = gw.detect(gw.model("mm1", rho=0.4), method="schruben2", seed=1)
    assert result.observations == result.truncation_point + 11 * 1200


def test_yucesan_levels_against_every_order():
    values = [9, 4, 0, 1, -1, 2, 0]
    means = np.array([values]) - np.mean(values)
    levels = Yucesan(alpha=0.999, batches=7, shuffles=20_000)._levels(means, 1, np.zeros(1, np.uint32))[0]
    for k, level in enumerate(levels, 1):
        groups = itertools.combinations(values, k)
        gaps = [abs(Fraction(sum(group), k) - Fraction(sum(values) - sum(group), 7 - k)) for group in groups]
        exact = np.mean([gap >= gaps[0] for gap in gaps])
        assert abs(level - exact) <= 4 * np.sqrt(exact * (1 - exact) / 20_000)


@pytest.mark.parametrize(("method", "sizes"), [("yucesan", [2, 4, 8, 16, 32, 64]), ("yucesan2", range(2, 65, 2))])
def test_yucesan_grows_its_batches_until_they_are_little_correlated(method, sizes):
    def correlation(x, size):
        means = x[: 20 * size].reshape(20, size).mean(axis=1) - x[: 20 * size].mean()
        return means[1:] @ means[:-1] / (means @ means)

    for x in queue_runs(8, 1280, rho=0.7, initial=10):
        expected = next(size for size in sizes if correlation(x, size) < 0.5)
        assert cut(x, method, batches=20, batch_size=2, alpha=1e-4) == expected  # At that level one batch goes.
        expected = next((size for size in sizes if correlation(x, size) < 0.05), None)
        assert cut(x, method, batches=20, batch_size=2, alpha=1e-4, correlation=0.05) == expected


def test_welch_curve_against_its_definition():
    data = queue_runs(10, 200)
    means = data.mean(axis=0)
    expected = [means[i - min(i, 5) : i + min(i, 5) + 1].mean() for i in range(195)]
    np.testing.assert_allclose(gw.detect(data, method="welch", window=11, curve=True).curve.y, expected)
    np.testing.assert_allclose(gw.detect(data, method="fishman", curve=True).curve.y, means)


@pytest.mark.parametrize("method", ["welch", "fishman"])
def test_the_reading_of_a_plot(method):
    def study(model):
        return gw.study(model, method=method, experiments=100, observations=1000, seed=1)

    ramp = study("linear-mean")
    assert ramp.replications == 100
    assert 95 <= ramp.quantiles["0.5"] <= 115
    assert study("white-noise").counts[0] >= 100 * 0.95 - 4 * np.sqrt(100 * 0.95 * 0.05)
    assert study(gw.model("mm1", rho=1.1)).found == 0


@pytest.mark.parametrize(("rho", "published"), [(0.2, 9), (0.4, 21), (0.6, 56), (0.8, 256), (0.9, 1084)])
def test_relaxation_against_table_1(rho, published):
    assert cut(gw.model("mm1", rho=rho), "relaxation") == published
    assert cut(np.zeros(2000), "relaxation", load=rho) == published


def test_relaxation_elsewhere():
    assert cut(gw.model("mm1", rho=0.9, output="population", interval=50), "relaxation") == 22
    assert cut(np.zeros(2000), "relaxation", load=0.9, variability=0.5) == 542
    assert gw.detect(np.zeros(1084), method="relaxation", load=0.9).status == "too_short"
    assert gw.detect(gw.model("mm1", rho=1), method="relaxation").status == "no_steady_state"
    with pytest.raises(InputError, match="rho with `load`"):
        cut("arma", "relaxation")


@pytest.mark.parametrize(
    ("method", "mean", "error"),
    [("crossing", 82, 1), ("schruben", 87, 2), ("schruben2", 134, 11), ("yucesan", 515, 9), ("yucesan2", 401, 42)],
)
def test_mean_deletion_against_an_independent_implementation(method, mean, error):
    result = gw.study(gw.model("mm1", rho=0.4), method=method, experiments=200, seed=1)
    assert result.replications == 1
    assert abs(result.mean - mean) < 4 * np.hypot(error, stats.sem(result.truncation_points))


def test_experiments_that_are_put_off_give_the_same():
    options = {"method": "yucesan2", "experiments": 150, "seed": 1, "shuffles": 99, "max_observations": 30_001}
    roomy, tight = gw.study("mm1", **options), gw.study("mm1", max_memory="16MB", **options)
    assert 0 < roomy.found < 150
    np.testing.assert_array_equal(tight.truncation_points.filled(), roomy.truncation_points.filled())
    np.testing.assert_array_equal(tight.observations, roomy.observations)


def test_a_run_too_long_for_the_memory_is_refused():
    with pytest.raises(InputError, match="raise `max_memory`"):
        gw.detect("mm1", method="mser5", observations=10**9, max_memory="100MB")
