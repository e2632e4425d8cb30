"""Every back end and SIMD level must give what the NumPy reference gives."""

from functools import cache

import numpy as np
import pytest

import gpuwarm as gw
from gpuwarm import backends, models

MODELS = [gw.model(name) for name in models.catalogue()] + [
    gw.model("mm1", rho=0.8, initial=7, service_rate=3, output="wait"),
    gw.model("mm1", rho=0.8, initial=5, output="population", interval=3),
    gw.model("gg1", arrival="erlang", arrival_phases=3, service="hyperexponential"),
    gw.model("gg1", arrival="hyperexponential", service="deterministic", initial=2),
    gw.model("arma", ar=[], ma=[]),
    gw.model("arma", ar=[0.3, -0.2], ma=[0.1] * 11, start=[4, -9], constant=-2),
    gw.model("storehouse", capacity=3, interval=2.5),
    gw.model("ggc", servers=5, initial=9, service="erlang", output="wait"),
    gw.model("network", service_scv=[0, 0.5, 2.5], capacities=[None, 3, 2], arrival_profile=[1, 0.5], interval=2),
]
SIZES = [1, 2, 3, 7, 16, 17, 31, 33, 48, 100, 129, 257, 600, 1025, 4097, 33_001]


def stacked(values):
    return np.array(list(values.values())) if isinstance(values, dict) else values


@cache
def observations(model, backend, precision):
    length = 13 if model.name == "network" else 45  # Its steps hold many events.
    options = {"replications": 37, "observations": length, "seed": 2**64 - 3, "precision": precision}
    return stacked(gw.simulate(model, backend=backend, **options))


@pytest.mark.parametrize("precision", [32, 64])
@pytest.mark.parametrize("model", MODELS, ids=str)
def test_observations_are_bit_identical(backend, model, precision):
    expected = observations(model, "numpy", precision)
    assert expected.dtype == f"float{precision}" and np.isfinite(expected).all()
    assert observations.__wrapped__(model, backend, precision).tobytes() == expected.tobytes()


@pytest.mark.parametrize("model", ["mm1", "arma", "damped"])
def test_observations_do_not_depend_on_the_shape_or_the_chunks(backend, model):
    whole = gw.simulate(model, replications=20_001, observations=70, seed=5, backend=backend, max_memory="1MB")
    for p, n in [(1, 70), (17, 1), (600, 33)]:
        assert np.array_equal(
            gw.simulate(model, replications=p, observations=n, seed=5, backend="numpy"), whole[:p, :n]
        )


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sort_against_numpy(backend, dtype):
    engine, rng = backends.select(backend), np.random.default_rng(1)
    odd = np.array([0, -0.0, np.inf, -np.inf, np.finfo(dtype).smallest_subnormal, np.finfo(dtype).max], dtype)
    for p in SIZES:
        values = rng.normal(size=(19, p)).astype(dtype)
        values[1], values[2] = rng.integers(-2, 3, p), rng.choice(odd, p)
        rows = engine.upload(values.copy())
        engine.sort(rows)
        assert np.array_equal(engine.download(rows), np.sort(values)), p


def test_sort_of_samples_with_few_or_no_negative_values_against_numpy(backend):
    engine, rng = backends.select(backend), np.random.default_rng(3)
    for p in SIZES:
        values = rng.exponential(size=(24, p)).astype(np.float32)
        values[3, ::2], values[10, -2:], values[21, p // 2], values[21, -1] = np.inf, -rng.random(min(p, 2)), -1, -2
        rows = engine.upload(values.copy())
        engine.sort(rows)
        assert np.array_equal(engine.download(rows), np.sort(values)), p


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sort_of_long_samples_against_numpy(backend, dtype):
    engine, rng, p = backends.select(backend), np.random.default_rng(2), 30_011
    ramp, noise = np.arange(p), rng.normal(size=p)
    ties = [rng.integers(0, distinct, p) for distinct in (1, 2, 100, 140, 3000)]
    ends = np.where(noise > 1, np.inf, np.where(noise < -1, -np.inf, noise))
    values = np.array([noise, ramp, -ramp, ramp % 9, abs(ramp - p // 2), noise.clip(0), ends, *ties], dtype)
    rows = engine.upload(values.copy())
    engine.sort(rows)
    assert np.array_equal(engine.download(rows), np.sort(values))


@pytest.mark.parametrize("precision", [32, 64])
@pytest.mark.parametrize("test", ["ks", "ad"])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (gw.model("mm1", rho=0.7), {"replications": 100, "experiments": 21}),
        (gw.model("mm1", rho=0.6, output="wait"), {"replications": 33, "experiments": 21}),
        (gw.model("arma", start=45), {"replications": 17, "experiments": 9, "ratio": 3}),
        (gw.model("quadratic", length=20), {"replications": 1025, "experiments": 3, "ratio": 1}),
        (gw.model("storehouse", capacity=2), {"replications": 50, "experiments": 5, "max_observations": 301}),
        (gw.model("linear-mean", length=9), {"replications": 5, "experiments": 40, "alpha": 0.2}),
        (gw.model("mm1", rho=0.6), {"replications": 40, "experiments": 9, "method": "add"}),
        (gw.model("mm1", rho=0.6), {"replications": 40, "experiments": 9, "method": "asd", "observations": 99}),
        (gw.model("white-noise"), {"replications": 30, "experiments": 9, "ratio": "auto"}),
    ],
    ids=str,
)
def test_truncation_points_are_identical(backend, model, options, test, precision):
    expected, result = (
        gw.study(model, test=test, precision=precision, seed=3, backend=name, **options) for name in ("numpy", backend)
    )
    assert result.backend == backend.partition(":")[0]
    assert result.truncation_points.tolist() == expected.truncation_points.tolist()
    assert result.observations.tolist() == expected.observations.tolist()


@pytest.mark.parametrize("test", ["ks", "ad"])
@pytest.mark.parametrize("values", ["continuous", "counts", "two", "mostly zero"])
def test_curves_on_data_are_identical(backend, values, test):
    rng = np.random.default_rng(4)
    level = rng.normal(size=(61, 500)) + np.maximum(3 - np.arange(500) / 10, 0)
    data = {"continuous": level, "counts": np.round(4 * level), "two": level > 0, "mostly zero": np.maximum(level, 1)}
    expected, result = (
        gw.detect(data[values], method="eickhoff", test=test, curve=True, backend=name) for name in ("numpy", backend)
    )
    assert result.truncation_point == expected.truncation_point is not None
    assert np.array_equal(result.curve.y, expected.curve.y)


@pytest.mark.parametrize(("n", "m"), [(2, 2), (1, 9), (100, 100), (33, 257), (4097, 1000)])
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_statistics_agree(backend, n, m, dtype):
    rng = np.random.default_rng(n)
    a, b = rng.normal(size=(21, n)).astype(dtype), rng.normal(0.2, size=(21, m)).astype(dtype)
    a[:7], b[:7] = a[:7].round(1), b[:7].round(1)
    a[7], b[7] = 1, 1
    assert np.array_equal(gw.ks_test(a, b, backend=backend).statistic, gw.ks_test(a, b, backend="numpy").statistic)
    expected = gw.ad_test(a, b, backend="numpy").statistic
    np.testing.assert_allclose(gw.ad_test(a, b, backend=backend).statistic, expected, rtol=0, atol=1e-11)
