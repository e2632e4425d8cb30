"""Whole models: the same bits on every back end, and close to what plain NumPy computes from the same numbers."""

import numpy as np
import pytest

import gpuwarm as gw

_UNARY = (
    np.abs,
    np.negative,
    np.sin,
    np.cos,
    np.tanh,
    np.square,
    lambda x: np.exp(-abs(x)),
    lambda x: np.log(1 + x * x),
)
_BINARY = (np.add, np.subtract, np.multiply, np.minimum, np.maximum, np.hypot, lambda a, b: a / (1 + b * b))
_TABLE = np.array([0.5, -1.25, 2, 0.125])
_MIXING = np.array([[0.5, 0.25, 0], [-0.25, 0.5, 0.125], [0, 1, -0.5]])


class RandomProgram:
    """Some dozens of operations that a seed picks. Its decisions rest on draws, so rounding cannot tip them."""

    def __init__(self, seed):
        self.seed = seed

    def init(self, replications, rng):
        return {"x": np.ones(replications), "a": np.zeros((replications, 3)), "count": np.zeros(replications, int)}

    def draw(self, size, rng):
        return rng.random(size), rng.normal(0, 1, size), rng.exponential(0.5, size), rng.integers(4, size=size)

    def step(self, state, rng):
        picker, draws = np.random.default_rng(self.seed), self.draw(len(state["x"]), rng)
        u, *_, k = draws
        values, a = [state["x"], *draws[:3], *state["a"].T], state["a"].copy()

        def pick(options=values):
            return options[picker.integers(len(options))]

        def looped():
            term = pick()
            return gw.while_loop(lambda s: s[0] < k, lambda s: (s[0] + 1, 0.5 * s[1] + term), (0 * k, pick()))[1]

        def scattered():
            a[np.arange(len(a)), k % 3] = pick()
            return a[:, picker.integers(3)].copy()

        makers = [
            *[lambda: pick(_BINARY)(pick(), pick())] * 4,
            *[lambda: pick(_BINARY)(pick(_BINARY)(pick(), picker.normal()), pick())] * 2,
            *[lambda: pick(_BINARY)(pick(), pick(_BINARY)(pick(), pick()))] * 2,
            lambda: pick(_UNARY)(pick()),
            lambda: np.where(u < picker.random(), pick(), pick()),
            lambda: (u < 0.5) * pick() + (u * 0.5 > 0.25),
            lambda: _TABLE[k] * pick(),
            lambda: np.sort(np.stack([pick(), pick(), pick()], axis=1), axis=1)[:, picker.integers(3)],
            lambda: np.cumsum(a @ _MIXING, axis=1)[:, picker.integers(3)],
            looped,
            scattered,
        ]
        for _ in range(30):
            value = pick(makers)()
            values.append(np.clip(value, -3, 3) if picker.random() < 0.5 else value)
        following = {"x": np.tanh(pick()), "a": np.roll(np.clip(a, -2, 2), 1, axis=1), "count": state["count"] + k}
        total = sum(np.clip(value, -9, 9) for value in values[-12:]) + state["count"]
        return following, {"total": total, **{f"draw{number}": draw for number, draw in enumerate(draws)}}


class Replayed(RandomProgram):
    def draw(self, size, rng):
        *reals, k = next(rng)
        return (*reals, k.astype(int))


def stacked(model, **options):
    values = gw.simulate(model, **{"replications": 37, "observations": 9, "seed": 2**63 + 1} | options)
    return np.array(list(values.values()) if isinstance(values, dict) else [values])


@pytest.mark.parametrize("precision", [32, 64])
@pytest.mark.parametrize("seed", range(4))
def test_random_programs_are_bit_identical(backend, seed, precision):
    model, options = gw.jit(RandomProgram)(seed), {"precision": precision, "value": "total", "replications": 137}
    assert stacked(model, backend=backend, **options).tobytes() == stacked(model, backend="numpy", **options).tobytes()


@pytest.mark.parametrize("precision", [32, 64])
@pytest.mark.parametrize("name", ["Queue", "Servers", "Tandem", "Shop", "Ward"])
def test_the_examples_are_bit_identical(backend, examples, name, precision):
    own, reference = (stacked(examples[name], backend=x, precision=precision) for x in (backend, "numpy"))
    assert own.tobytes() == reference.tobytes()


@gw.jit
class EveryDraw:
    """Its parameters depend on the state, and one loop holds another."""

    def init(self, replications, rng):
        return rng.gamma(0.7, 9, replications)

    def step(self, x, rng):
        counts = (
            rng.poisson(x) + rng.binomial(np.ceil(9 * x).astype(int), 0.3) + rng.choice([1, 5], len(x), p=[0.2, 0.8])
        )
        total = gw.while_loop(lambda t: t < 3, lambda t: t + rng.gamma(0.5 + x / 9), rng.triangular(0, 1, 2 + x))
        return rng.uniform(0, 25, len(x)), total + counts + rng.weibull(1 + x) + rng.lognormal(0, 1 / (1 + x))


@pytest.mark.parametrize("precision", [32, 64])
def test_draws_in_nested_loops_are_bit_identical(backend, precision):
    own, reference = (stacked(EveryDraw, backend=x, precision=precision, replications=150) for x in (backend, "numpy"))
    assert own.tobytes() == reference.tobytes()


def test_a_fault_is_the_same_on_every_back_end(backend):
    @gw.jit
    class Falls:
        def init(self, replications, rng):
            return np.full(replications, 9.0)

        def step(self, x, rng):
            return x + rng.normal(size=len(x)), np.sqrt(x)

    messages = []
    for name in (backend, "numpy"):
        with pytest.raises(gw.InputError, match=r"at step \d+ of replication \d+ .* NaN") as caught:
            stacked(Falls, backend=name, replications=300, observations=60)
        messages.append(str(caught.value))
    assert messages[0] == messages[1]
