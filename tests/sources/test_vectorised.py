"""The user's vectorised model as a source."""

import threading

import numpy as np
import pytest
from scipy.stats import kstest

import gpuwarm as gw
from gpuwarm import backends
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.options import RunOptions
from gpuwarm.sources.user import open_simulator

OPTIONS = {"method": "eickhoff", "seed": 1, "threads": 1}
SLOT = np.zeros(1, np.int32)


class Autoregressive:
    def __init__(self, weight=0.9):
        self.weight = weight

    def init(self, replications, rng):
        return np.full(replications, 20.0)

    def step(self, state, rng):
        state *= self.weight
        state += rng.normal(size=state.size)
        return state, state


class Hoarder(Autoregressive):
    """The same model, which keeps everything in itself."""

    def init(self, replications, rng):
        self.xp, self.rng, self.level = np, rng, super().init(replications, rng)

    def step(self, state, rng):
        return None, list(super().step(self.level, self.rng)[1])


class Locked(Autoregressive):
    """The same again, with something that cannot be copied."""

    def init(self, replications, rng):
        self.lock = threading.Lock()
        return super().init(replications, rng)


def start(model, replications=50):
    return (
        open_simulator(model, RunOptions(), FileOptions(), replications, 1)
        .measures[0]
        .source.start(backends.select("numpy"), 1, np.zeros(1, np.uint32))
    )


def test_samples_against_theory():
    tenth = start(Autoregressive, 5000).draw(SLOT, 12)[0, 9]
    assert kstest(tenth, "norm", (20 * 0.9**10, ((1 - 0.81**10) / 0.19) ** 0.5)).pvalue > 0.001


@pytest.mark.parametrize("model", [Autoregressive(), Hoarder, Hoarder()])
def test_experiments_share_no_state_for_any_memory(model):
    expected = gw.study(Autoregressive, experiments=4, **OPTIONS).truncation_points.tolist()
    result = gw.study(model, experiments=4, max_memory="16MB", backend="numpy", **OPTIONS)
    assert result.truncation_points.tolist() == expected and len(set(expected)) > 1 and not result.warnings


@pytest.mark.parametrize("model", [Autoregressive, Hoarder, Locked])
def test_checkpoints_repeat(model):
    runs, other = start(model), start(model)
    runs.draw(SLOT, 32)
    checkpoint, expected = runs.save(), runs.draw(SLOT, 16)
    for each in (runs, other, other):
        each.restore(checkpoint)
        assert (each.draw(SLOT, 16) == expected).all()


def test_parameters_go_to_the_class():
    fast, slow = (gw.detect(Autoregressive, set={"weight": weight}, **OPTIONS) for weight in ("0.5", "0.95"))
    assert 4 * fast.truncation_point < slow.truncation_point
    with pytest.raises(gw.InputError, match="give its class"):
        gw.detect(Autoregressive(), set={"weight": 0.5})


def stepping(step):
    return type("Model", (Autoregressive,), {"step": staticmethod(step)})


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (lambda state, rng: state, "must return a pair"),
        (lambda state, rng: (state, 1.0), "returned a float"),
        (lambda state, rng: (state, state[1:]), "returned 99 values"),
        (lambda state, rng: (state - 1, np.where(state > 17, state, np.nan)), "nan for replication 1 at step 4"),
        (lambda state, rng: state[500], "failed at step 1 with seed 1 in experiment 0: IndexError"),
    ],
)
def test_bad_steps(step, words):
    with pytest.raises(gw.InputError, match=words):
        gw.detect(stepping(step), **OPTIONS)


@pytest.mark.parametrize(
    ("step", "words"),
    [
        (lambda state, rng: (state, np.random.default_rng().normal(size=state.size)), "cannot be repeated"),
        (lambda state, rng: (state, state + rng.normal()), "identical replications"),
    ],
)
def test_ignored_generator(step, words):
    assert words in " ".join(gw.detect(stepping(step), max_observations=200, **OPTIONS).warnings)


class Both(Autoregressive):
    def step(self, state, rng):
        state, values = super().step(state, rng)
        return state, {"level": values, "noise": np.random.default_rng(state.view(np.uint64)).random(state.size)}


def test_a_dict_gives_several_measures():
    result, alone = gw.detect(Both, **OPTIONS), gw.detect(Autoregressive, **OPTIONS)
    assert result.measures["level"].truncation_point == alone.truncation_point
    assert result.measures["noise"].truncation_point < alone.truncation_point
    assert gw.detect(Both, value="noise", **OPTIONS).measure == "noise"
    with pytest.raises(gw.InputError, match="did you mean level"):
        gw.detect(Both, value="levl")
    with pytest.raises(gw.InputError, match=r"the measures b at step 3 .* but the measures a at first"):
        gw.detect(stepping(lambda state, rng: (state - 1, {"a" if state[0] > 18 else "b": state})), **OPTIONS)


class OnGpu:
    """Like a GPU array, it cannot be read by NumPy."""

    __cuda_array_interface__ = None

    def __init__(self, values):
        self.values = values

    def __array__(self, *_, **__):
        raise TypeError("copy it to the host first")


class LikeNumba(OnGpu):
    def copy_to_host(self):
        return self.values


class LikeTorch(OnGpu):
    def detach(self):
        return self

    def cpu(self):
        return self.values


@pytest.mark.parametrize("kind", [LikeNumba, LikeTorch])
def test_gpu_arrays_of_other_libraries(kind):
    def step(state, rng):
        return state, kind(Autoregressive().step(state, rng)[1])

    assert (start(stepping(step)).draw(SLOT, 8) == start(Autoregressive).draw(SLOT, 8)).all()
    noise = gw.simulate(lambda seed, n: kind(np.full(n, seed)), replications=2, observations=9, threads=1)
    assert noise.shape == (2, 9) and noise[0, 0] != noise[1, 0]
