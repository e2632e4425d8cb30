"""The fused kernel and the tests of its samples, on the emulated driver, against the NumPy back end."""

import numpy as np
import pytest

import gpuwarm as gw
from gpuwarm import backends
from gpuwarm.backends import protocol
from gpuwarm.backends.cuda import kernels
from gpuwarm.backends.protocol import Store, Sums
from gpuwarm.backends.streams import Streams
from gpuwarm.core.errors import InputError
from tests.cuda import toolchain

pytestmark = pytest.mark.ci

QUEUE = gw.model("mm1", rho=0.6, initial=3)
PAGE = 32


def recorded(backend, kernel, p, dtype, slots=3, steps=96, every=11):
    """The store, the sums and the state after two calls, with the pages and the slots out of order."""
    engine, rng, pages = backends.select(backend), np.random.default_rng(p), steps // PAGE
    with engine.working():
        streams = Streams.start(engine, kernel, 2**64 - 5, np.arange(slots + 1) * 7, p, dtype)
        table = rng.permutation(pages * (slots + 1)).astype(np.int32).reshape(pages, -1)
        store = Store(engine.xp.zeros((table.size, PAGE, p), dtype), engine.upload(table))
        active, results = engine.upload(rng.permutation(slots + 1)[:slots].astype(np.int32)), []
        totals = engine.xp.zeros((slots + 1, p))
        for start, stop in ((0, PAGE), (PAGE, steps)):
            marks = engine.empty((slots, stop // every - start // every, p), np.float64)
            engine.record(streams, store, active, start, stop - start, Sums(every, totals, None, marks))
            results.append(marks)
        return [engine.download(x) for x in (*results, store.pool, totals, streams.state)]


def assert_same_record(backend, machine, kernel, p, dtype, fused=True, **options):
    machine.launches.clear()
    for own, right in zip(*(recorded(x, kernel, p, dtype, **options) for x in (backend, "numpy")), strict=True):
        np.testing.assert_array_equal(own, right)
    assert any("record" in name for name, _ in machine.launches) == fused


@pytest.mark.parametrize(("p", "dtype"), [(2, "f"), (33, "f"), (100, "f"), (128, "f"), (2, "d"), (33, "d"), (64, "d")])
def test_sizes_and_windows(backend, machine, p, dtype):
    for every in (2, 11, 32, 75):
        assert_same_record(backend, machine, QUEUE._kernel(np.dtype(dtype)), p, dtype, slots=256 // p + 1, every=every)


@pytest.mark.parametrize(("p", "dtype"), [(129, "f"), (65, "d")])
def test_larger_samples_take_the_general_path(backend, machine, p, dtype):
    assert_same_record(backend, machine, QUEUE._kernel(np.dtype(dtype)), p, dtype, fused=False)


@pytest.mark.parametrize("model", toolchain.built_in_models(), ids=str)
def test_every_model_on_both_devices_in_the_shortest_launches(machine, monkeypatch, model):
    monkeypatch.setattr(kernels, "WORK", 1)
    for device in ("cuda:0", "cuda:1"):
        assert_same_record(device, machine, model._kernel(np.dtype("f")), 17, np.float32)


@gw.jit
class Bursts:
    """It starts at random, draws in a loop, goes below zero, and takes a logarithm that fails if `floor` is too low."""

    def __init__(self, floor=1.0):
        self.floor = floor

    def init(self, replications, rng):
        return 5 + rng.random(replications)

    def step(self, level, rng):
        def wait(state):
            return state[0] + rng.exponential(0.5, level.shape), state[1] + 1

        _, arrivals = gw.while_loop(lambda state: state[0] < 1, wait, (0 * level, 0 * level))
        level = 0.5 * level + arrivals - 1
        return level, np.log(level + self.floor) - 1


def test_a_users_model(backend, machine):
    options = {"experiments": 4, "replications": 17, "seed": 2}
    own, right = (gw.study(Bursts(), backend=x, **options) for x in (backend, "numpy"))
    assert own.found and own.truncation_points.tolist() == right.truncation_points.tolist()
    assert any("record" in name for name, _ in machine.launches)
    refusals = []
    for name in (backend, "numpy"):
        with pytest.raises(InputError, match="of replication") as refusal:
            gw.study(Bursts(-0.5), backend=name, **options)
        refusals.append(str(refusal.value))
    assert refusals[0] == refusals[1]


@pytest.mark.parametrize("scale", [0, 31])
def test_the_logarithms_division_is_correctly_rounded_for_every_value(machine, cupy, scale):
    code = """
        template <int scale>
        __global__ void divide(const float* a, const float* b, float* quotients) {
            const int i = blockIdx.x * blockDim.x + threadIdx.x;
            quotients[i] = gw::log_quotient<scale>(a[i], b[i]);
        }
    """
    code = kernels.source(kernels.instance("simulate", kernels.model_type(QUEUE._kernel(np.dtype("f"))))) + code
    name, one = f"divide<{scale}>", np.float32(2**scale)
    m = (np.sqrt(np.float32(0.5)).view(np.uint32) + np.arange(2**23, dtype=np.uint32)).view(np.float32) * one
    arrays = cupy.asarray(one - m), cupy.asarray(one + m), cupy.empty(m.size, np.float32)
    module = cupy.RawModule(code=code, options=kernels.OPTIONS, name_expressions=(name,))
    module.get_function(name)((m.size // 256,), (256,), arrays)
    assert arrays[2].get().tobytes() == ((one - m) / (one + m)).tobytes()


def verdicts_on_disordered_averages(backend, p, dtype):
    """AD, for marks in no order at all, at critical values on both sides of the statistics. One candidate has ties."""
    engine, rng = backends.select(backend), np.random.default_rng(p)
    samples = np.sort(rng.normal(size=(1, 8, p))).astype(dtype)
    samples[0, 1] = samples[0, 1].round(1)
    marks = rng.normal(size=(1, 4, p)) * np.arange(1, 5)[:, None] + samples[:, :4].cumsum(axis=1)
    store, active = Store(engine.upload(samples), engine.upload(np.zeros((1, 1), np.int32))), np.zeros(1, np.int32)
    verdicts = []
    for critical in (0.3, 0.6, 1.2, 30):
        sums = Sums(2, None, engine.upload(np.zeros((1, p))), engine.upload(marks))
        differs = engine.compare_means(store, engine.upload(active), sums, 0, protocol.Test("ad", critical))
        verdicts.append(engine.download(differs)[0])
    return np.array(verdicts)


@pytest.mark.parametrize("p", [3, 33, 100, 1025])
def test_averages_that_are_out_of_order(backend, p):
    own, right = (verdicts_on_disordered_averages(x, p, np.float32) for x in (backend, "numpy"))
    assert np.array_equal(own, right) and own.any() and not own[-1].any()
