"""none, fixed and chodera, against their definitions."""

import numpy as np
import pytest

import gpuwarm as gw
from gpuwarm.detectors.series.chodera import effective_sizes
from gpuwarm.sources.model import ModelRuns

QUEUE = gw.model("mm1", rho=0.8, initial=30)


def cut(data, method, **options):
    return gw.detect(data, method=method, **options).truncation_point


@pytest.mark.parametrize(("method", "expected"), [("none", 0), ("fixed", 500)])
def test_none_and_fixed_simulate_nothing(method, expected, monkeypatch):
    monkeypatch.delattr(ModelRuns, "__init__")
    result = gw.detect(QUEUE, method=method, seed=1)
    assert (result.truncation_point, result.replications, result.observations) == (expected, 1, 5000)
    assert gw.study(QUEUE, method=method, experiments=7, seed=1).counts == {expected: 7}


@pytest.mark.parametrize(
    ("share", "length", "expected"), [(0, 10, 0), (0.1, 1, 0), (0.1, 19, 1), (0.29, 100, 29), (1 - 1e-16, 33, 32)]
)
def test_fixed_rounds_down_and_leaves_something(share, length, expected):
    assert cut(QUEUE, "fixed", share=share, observations=length, seed=1) == expected


def test_fixed_may_not_delete_everything(cli):
    assert "share" in cli("detect", "mm1", "--method", "fixed", "--share", 1).refusal


@pytest.mark.parametrize(("method", "deleted"), [("none", 0), ("fixed", 100)])
def test_an_estimate_deletes_just_the_cut(method, deleted):
    data = gw.simulate(QUEUE, replications=5, observations=1000, seed=1, precision=64)
    result = gw.estimate(data, method=method)
    assert result.deleted == deleted
    assert result.estimates[0].value == pytest.approx(data[:, deleted:].mean())


def test_a_sequential_estimate_takes_its_share_of_the_detection():
    result = gw.estimate(QUEUE, method="fixed", relative_error=0.05, seed=1)
    assert result.deleted == 500 and result.observations > 5000


def plain_effective_size(x):
    n, deviations = len(x), x - x.mean()
    if np.ptp(x) == 0:
        return 1
    inefficiency, lag, step = 1, 1, 1
    while lag < n - 1:
        correlation = np.mean(deviations[lag:] * deviations[:-lag]) / deviations.var()
        if lag > 3 and correlation <= 1e-11:
            break
        inefficiency += 2 * correlation * (1 - lag / n) * step
        lag, step = lag + step, step + 1
    return (n + 1) / max(inefficiency, 1)


def varied_series(length, seed=1):
    rng, start = np.random.default_rng([seed, length]), np.exp(-8 * np.arange(length) / length)
    noise = rng.normal(size=length)
    return {
        "noise": noise,
        "decay": noise + 5 * start,
        "huge start": noise + 1e8 * start**8,
        "offset": 1e9 + noise + 5 * start,
        "queue": gw.simulate(QUEUE, replications=1, observations=length, seed=seed, precision=64)[0],
        "walk": noise.cumsum(),
        "trend": np.arange(length) + noise,
        "cycle": np.sin(np.arange(length) / 3) + noise / 5,
        "alternating": (-1.0) ** np.arange(length) + noise / 5,
        "counts": rng.poisson(0.5 + 4 * start).astype(float),
        "two values": rng.integers(2, size=length).astype(float),
        "constant tail": np.where(np.arange(length) < length // 2, noise, 2),
        "constant": np.full(length, 3.0),
    }


@pytest.mark.parametrize("length", [3, 4, 17, 100])
def test_chodera_against_one_cut_at_a_time(length):
    for name, x in varied_series(length).items():
        expected = np.float32([plain_effective_size(x[start:]) for start in range(length - 1)])
        np.testing.assert_allclose(effective_sizes(x - x[-1]), expected, rtol=1e-5, err_msg=name)
        assert cut(x, "chodera") == expected.argmax(), name


@pytest.mark.ci
@pytest.mark.parametrize("length", [3, 4, 5, 17, 33, 100, 257, 1001, 4097])
def test_chodera_against_pymbar(length):
    from pymbar.timeseries import detect_equilibration

    for seed in range(5 if length < 1000 else 1):
        for name, x in varied_series(length, seed).items():
            expected, _, size = detect_equilibration(x)
            result = gw.detect(x, method="chodera", curve=True)
            assert result.truncation_point == expected, (name, seed)
            assert result.curve.y.max() == pytest.approx(size, rel=1e-5), (name, seed)


@pytest.mark.ci
def test_chodera_on_replications_against_pymbar_on_their_mean():
    from pymbar.timeseries import detect_equilibration

    options = {"replications": 7, "observations": 1003, "seed": 1}
    means = gw.simulate(QUEUE, **options).mean(axis=0, dtype=np.float64)
    assert cut(QUEUE, "chodera", **options) == detect_equilibration(means)[0] > 0


def test_chodera_warns_of_a_late_cut():
    series = varied_series(1000)
    late = gw.detect(series["trend"], method="chodera")
    assert late.truncation_point > 500 and "chodera_late_cut" in late.warning_codes
    assert not gw.detect(series["decay"], method="chodera").warnings
