"""The CUDA back end on the real CuPy and the emulated driver, against the NumPy back end."""

import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import gpuwarm as gw
from gpuwarm import backends, detectors
from gpuwarm.backends import protocol
from gpuwarm.backends.cuda import backend as cuda
from gpuwarm.backends.cuda import kernels
from gpuwarm.backends.protocol import Store
from gpuwarm.core.errors import InputError
from gpuwarm.engine.history import plan

pytestmark = pytest.mark.ci

QUEUE = gw.model("mm1", rho=0.6)
TINY = np.finfo(np.float32).smallest_subnormal


def on_gpu(values, device=1):
    cupy = sys.modules["cupy"]
    with cupy.cuda.Device(device):
        return cupy.asarray(values)


class Foreign:
    """Another library's array, as PyTorch's or Numba's: it has the interface, keeps its memory, and has no `get`."""

    def __init__(self, array):
        self._owner, self.__cuda_array_interface__ = array, array.__cuda_array_interface__


def transient(replications=40, observations=600, dtype=np.float32):
    noise = np.random.default_rng(2).normal(size=(replications, observations))
    return (noise + np.maximum(4 - np.arange(observations) / 5, 0)).astype(dtype)


def outcome(result):
    def answers(part):
        if isinstance(part, dict):
            return {key: answers(x) for key, x in part.items() if key not in ("backend", "device", "seconds", "source")}
        return [answers(x) for x in part] if isinstance(part, list) else part

    return answers(result.to_dict())


def assert_same_study(backend, model, **options):
    own, right = (gw.study(model, seed=8, backend=name, **options) for name in (backend, "numpy"))
    assert own.backend == "cuda" and outcome(own) == outcome(right)
    assert own.truncation_points.tolist() == right.truncation_points.tolist()
    return own


def assert_sorts(backend, rows, p, dtype):
    values = np.random.default_rng(p).normal(size=(rows, p)).astype(dtype)
    values[-1] = values[-1].round(1) * 100 * TINY
    engine = backends.select(backend)
    engine.sort(sorted_rows := engine.upload(values))
    assert np.array_equal(engine.download(sorted_rows), np.sort(values)), p


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_each_way_through_the_sort_at_its_edges(backend, machine, dtype):
    for team, items in cuda.TILES:
        for p in (team * items - 1, team * items, team * items + 1):
            assert_sorts(backend, 2 * 256 // team + 1, p, dtype)
    for p in (8192, 8193, 20_000):
        assert_sorts(backend, 2, p, dtype)
    assert len({name for name, _ in machine.launches if "sort" in name or "merge" in name}) == len(cuda.TILES) + 1


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_sort_of_a_million(backend, dtype):
    assert_sorts(backend, 2, 10**6, dtype)


@pytest.mark.parametrize("precision", [32, 64])
@pytest.mark.parametrize("test", ["ks", "ad"])
@pytest.mark.parametrize("replications", [17, 100, 4097])
def test_truncation_points(backend, replications, test, precision):
    model, ratio = (gw.model("linear-mean", length=6), 2) if replications > 100 else (QUEUE, 10)
    options = {"replications": replications, "test": test, "precision": precision, "ratio": ratio}
    assert assert_same_study(backend, model, experiments=2 if replications > 100 else 9, **options).found


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("arma", {"experiments": 7, "replications": 33, "ratio": 3, "set": {"start": 45}}),
        ("damped", {"experiments": 3, "replications": 20, "max_observations": 90}),
        ("storehouse", {"experiments": 9, "replications": 40, "method": "add", "max_observations": 99}),
        ("linear-mean", {"experiments": 2, "replications": 4100, "ratio": 1, "set": {"length": 3}}),
    ],
    ids=str,
)
def test_work_cut_into_the_shortest_launches(backend, machine, monkeypatch, model, options):
    monkeypatch.setattr(kernels, "WORK", 1)
    monkeypatch.setattr(cuda, "_SPARE", 10_000)
    monkeypatch.setattr(cuda, "_TEAMS", 50)
    assert_same_study(backend, model, **options)
    assert max(blocks for _, blocks in machine.launches) <= 16


def test_many_strata_are_cut_into_bounded_launches(backend, machine):
    engine, machine.execute = backends.select(backend), False
    store = Store(engine.empty((1, 32, 100), np.float32), engine.empty((2000, 50), np.int32))
    slots, cuts = np.arange(50, dtype=np.int32), np.arange(4000, 4100)
    rows, numbers = plan(cuts, start=cuts, strata=10 * cuts), engine.upload(slots.astype(np.uint32))
    machine.launches.clear()
    engine.count_rejections(store, engine.upload(slots), rows, protocol.Test("ks", 2000.0), 0, numbers, None)
    assert len(machine.launches) >= 50 * rows[:, 3].sum() * 100 / kernels.WORK > 10


def test_samples_that_are_drawn_again(backend, monkeypatch):
    monkeypatch.setattr("gpuwarm.analysis.executor._MIN_MEMORY", 1)
    options = {"method": "eickhoff", "seed": 4, "max_memory": "60kB", "set": {"initial": 9}}
    own, right = (gw.detect(QUEUE, backend=name, **options) for name in (backend, "numpy"))
    assert outcome(own) == outcome(right) and own.observations * 400 > 60_000


def test_ad_verdicts_too_close_for_float32(backend):
    engine, rows = backends.select(backend), np.sort(transient(100, 32).T)
    store = Store(engine.upload(rows[None]), engine.upload(np.zeros((1, 1), np.int32)))
    active, numbers = engine.upload(np.zeros(1, np.int32)), engine.upload(np.zeros(1, np.uint32))
    for index, statistic in enumerate(backends.select("numpy").statistics("ad", rows[:-1], rows[1:])):
        for factor in (1 - 1e-11, 1 + 1e-11):
            test = protocol.Test("ad", statistic * factor)
            counts = engine.count_rejections(store, active, plan([index], start=index + 1), test, 0, numbers, None)
            assert engine.download(counts)[0, 0] == (factor < 1)


@pytest.mark.parametrize("other", [np.float32, np.float64])
def test_subnormals_zeros_and_infinities_compare_exactly(backend, other):
    choices = np.float32([-np.inf, -TINY, -0.0, 0.0, TINY, 2 * TINY, 1, np.inf])
    a, b = np.random.default_rng(3).choice(choices, (2, 6, 9000))
    a, b = a[:, :50], b.astype(other)
    for test in (gw.ks_test, gw.ad_test):
        own, right = test(on_gpu(a), on_gpu(b, 0), backend=backend), test(a, b, backend="numpy")
        np.testing.assert_allclose(own.statistic, right.statistic, rtol=0, atol=1e-11 * (test is gw.ad_test))


def method_options(method):
    coarse = {"tolerance": 0.3}
    return {"method": method} | {"tolerance": coarse, "coupling": coarse, "relaxation": {"load": 0.6}}.get(method, {})


@pytest.mark.parametrize("scale", [1, 50 * TINY], ids=["ordinary", "subnormal"])
@pytest.mark.parametrize("method", [name for name, kind in detectors.catalogue().items() if not kind.needs_model])
def test_every_method_on_a_gpu_array(backend, method, scale):
    data = transient(200 if method == "tolerance" else 40) * np.float32(scale)
    own = gw.detect(on_gpu(data), curve=True, backend=backend, **method_options(method))
    right = gw.detect(data, curve=True, backend="numpy", **method_options(method))
    assert own.backend == "cuda" and outcome(own) == outcome(right)
    assert own.curve is right.curve or np.array_equal(own.curve.y, right.curve.y, equal_nan=True)


@pytest.mark.parametrize("method", detectors.catalogue())
def test_every_method_on_a_model(machine, method):
    size = {"replications": 200 if method in ("tolerance", "coupling") else 30, "observations": 300}
    for number in range(2):
        machine.counts.clear()
        assert_same_study(f"cuda:{number}", QUEUE, experiments=2, **size, **method_options(method))
        assert machine.counts.launches and not machine.counts.allocations[1 - number]


@pytest.mark.parametrize(
    ("call", "source", "options"),
    [
        (gw.detect, "network", {"observations": 400}),
        (gw.detect, QUEUE, {"period": 8, "observations": 400}),
        (gw.detect, QUEUE, {"method": "tolerance", "tolerance": 0.3, "period": 4, "replications": 200}),
        (gw.estimate, QUEUE, {"period": 8, "above": 3, "observations": 800}),
        (gw.compare, QUEUE, {"vary": {"rho": [0.4, 0.6]}, "observations": 800}),
    ],
    ids=["several measures", "a cycle", "tolerance on a cycle", "estimates by phase", "compare"],
)
def test_other_questions(backend, call, source, options):
    own, right = (call(source, seed=1, backend=x, **{"replications": 17, **options}) for x in (backend, "numpy"))
    assert outcome(own) == outcome(right)


def test_a_simulator_may_return_another_librarys_array(backend):
    def on_host(seed, observations):
        return np.random.default_rng(seed).normal(size=observations) + 9 * (np.arange(observations) < 5)

    def foreign(seed, observations):
        return Foreign(on_gpu(on_host(seed, observations)))

    options = {"method": "eickhoff", "replications": 30, "seed": 1, "threads": 1, "backend": backend}
    assert gw.detect(foreign, **options).truncation_point == gw.detect(on_host, **options).truncation_point >= 5


def test_a_vectorised_model_in_cupy_stays_on_the_chosen_gpu(backend, machine, cupy):
    class Decay:
        xp = cupy

        def init(self, replications, rng):
            return cupy.full(replications, 20.0)

        def step(self, state, rng):
            state = 0.5 * state + rng.random(state.size)
            return state, state

    machine.counts.clear()
    result = gw.detect(Decay(), method="eickhoff", replications=200, seed=1, backend=backend)
    # The start is 20 / 2^k above a spread of about 1/3.
    assert 6 <= result.truncation_point <= 40 and result.device.endswith("device 1")
    assert machine.counts.bytes_uploaded < 200 * result.observations


@pytest.mark.parametrize("replications", [1, 20])
def test_estimates(backend, replications):
    data, options = transient(replications, 3000), {"quantiles": [0.9], "sd": True, "replications": replications}
    assert outcome(gw.estimate(on_gpu(data), backend=backend, **options)) == outcome(gw.estimate(data, **options))
    own, right = (gw.estimate(QUEUE, seed=1, observations=4000, backend=x, **options) for x in (backend, "numpy"))
    assert outcome(own) == outcome(right) and own.estimates


@pytest.mark.parametrize("method", ["eickhoff", "add", "asd"])
def test_a_gpu_array_makes_no_round_trip(backend, machine, method):
    data = on_gpu(transient(3000, 400)[::3])
    machine.counts.clear()
    assert gw.detect(data, method=method, backend=backend).status == "found"
    # What comes back is the corner that is searched for signs of a wrong layout.
    assert machine.counts.bytes_uploaded < data.nbytes / 50 and machine.counts.bytes_downloaded < data.nbytes / 2


def test_no_sample_of_a_study_comes_to_the_host(backend, machine):
    result = gw.study(QUEUE, experiments=9, seed=1, backend=backend)
    assert machine.counts.bytes_downloaded < result.observations.sum() * 4


@pytest.mark.parametrize("dtype", [bool, np.int16, np.float16, np.float64])
def test_gpu_arrays_of_other_types_layouts_and_devices(backend, dtype):
    data = np.maximum(transient(), 0).astype(dtype)
    right = outcome(gw.detect(data, method="eickhoff", backend="numpy"))
    for array, name in [
        (on_gpu(data.T.copy()).T, backend),
        (on_gpu(data, 0), backend),
        (Foreign(on_gpu(data)), "cuda"),
    ]:
        result = gw.detect(array, method="eickhoff", backend=name)
        assert outcome(result) == right and result.device.endswith("device 1")
    assert outcome(gw.detect(on_gpu(data), method="eickhoff", backend="numpy")) == right


def test_a_gpu_array_is_checked_like_any_other(backend):
    data = transient()
    twins = np.concatenate([data, data[:1]])
    assert "identical replications" in gw.detect(on_gpu(twins), method="add", backend=backend).warnings[0]
    for value, words in [(np.nan, r"NaN at \[3, 7\]"), (-np.inf, r"infinite at \[3, 7\]")]:
        data[3, 7] = value
        with pytest.raises(InputError, match=words):
            gw.detect(on_gpu(data), backend=backend)
    for array, words in [(np.ones((2, 3, 4)), "shape"), (np.ones((2, 0)), "shape"), (np.ones(9, complex), "real")]:
        with pytest.raises(InputError, match=words):
            gw.detect(on_gpu(array), backend=backend)
    with pytest.raises(InputError, match="subtract a constant"):
        gw.detect(on_gpu(2**60 + np.arange(99)), backend=backend)


def test_a_report_from_a_gpu_array(backend, tmp_path):
    gw.detect(on_gpu(transient()), method="eickhoff", backend=backend, report=tmp_path / "report.html")
    assert "Emulated GPU" in (tmp_path / "report.html").read_text()


def test_only_the_chosen_device_is_used_from_any_thread(backend, machine):
    with ThreadPoolExecutor(2) as pool:
        list(
            pool.map(
                lambda method: assert_same_study(backend, QUEUE, experiments=2, method=method), ["add", "eickhoff"]
            )
        )
    assert machine.counts.allocations[1] and not machine.counts.allocations[0]
