"""What a model may hold and reach, and what it is told when it cannot be traced or goes wrong."""

import inspect
import math
import random
import re
from collections import namedtuple
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pytest
from scipy import special, stats

import gpuwarm as gw

LOG = []


def model_of(step, init=lambda replications, rng: np.zeros(replications)):
    return gw.jit(type("Model", (), {"init": staticmethod(init), "step": step, "count": 0}))


def run(model, **options):
    return gw.simulate(model, **{"replications": 5, "observations": 12, "seed": 1} | options)


def decides(self, x, rng):
    if x[:] > 0:  # here: use np.where
        x = x + 1
    return x, x


def takes_pythons_max(self, x, rng):
    return x, max(x, 0)  # here: np.maximum


def asks_for_any(self, x, rng):
    while (x < 1).any():  # here: combines or picks out replications
        x = x + 1
    return x, x


def centres(self, x, rng):
    return x, x - x.mean()  # here: must stay independent


def takes_a_neighbour(self, x, rng):
    return x, x + np.roll(x, 1)  # here: must stay independent


def calls_scipy(self, x, rng):
    return x, stats.norm.cdf(x)  # here: SciPy


def calls_a_special_function(self, x, rng):
    return x, special.erf(x)  # here: erf cannot be traced


def calls_math(self, x, rng):
    return x, math.exp(x)  # here: NumPy's functions in place of math's


def counts_on_self(self, x, rng):
    self.count += 1  # here: step changes count
    return x, x + (self.count > 1000)


def keeps_an_array_on_self(self, x, rng):
    self.last = x + 1  # here: step changes last
    return x, x


def logs(self, x, rng):
    LOG.append(1)  # here: step changes LOG
    return x, x


def draws_globally(self, x, rng):
    return x, x + np.random.rand()  # noqa: NPY002  # here: draw every random number from rng


def draws_from_python(self, x, rng):  # here: not from rng
    return x, x + random.random()


def divides_by_the_count(self, x, rng):  # here: the number of replications
    return x, x / len(x)


def shares_a_draw(self, x, rng):
    return x, x + rng.normal()  # here: draw one for each


def draws_something_else(self, x, rng):
    return x, rng.vonmises(0, 1, len(x))  # here: rng.vonmises cannot be traced


def numbers_the_replications(self, x, rng):
    return x, x + np.arange(len(x))  # here: another constant


def selects(self, x, rng):
    x[x > 0] = rng.random(len(x[x > 0]))  # here: choose with np.where
    return x, x


def indexes_a_list(self, x, rng):
    return x, [1.0, 2.0][x.astype(int)]  # here: look up in an np.array


def grows(self, x, rng):  # here: changed its shape from (replications) to (replications, 2)
    return np.stack([x, x], axis=1), x


def restructures(self, x, rng):  # here: keep its structure
    return (x, x), x


def forgets_the_state(self, x, rng):  # here: must return a pair
    return x


def returns_a_matrix(self, x, rng):  # here: one number for each replication
    return x, np.stack([x, x], axis=1)


def changes_an_outer_array(self, x, rng):
    events = np.zeros(len(x))

    def body(t):
        events[:] += 1  # here: put it in the loop's state
        return t + rng.random(len(t))

    return gw.while_loop(lambda t: t < 1, body, x), events


def has_a_typo(self, x, rng):
    return x, x.summ()  # here: AttributeError


def never_ends(self, x, rng):
    y = gw.while_loop(lambda y: y > 2.5, lambda y: y + 1, x, max_iterations=500)  # here: at step 4 of replication 1 (
    return x + 1, y


def overflows(self, x, rng):  # here: at step 5 of replication 1 (seed 1, experiment 0), the value that step returned
    return x + 1, np.exp(25 * x)


def hides_a_nan(self, x, rng):  # here: at step 3 of replication 1 (seed 1, experiment 0), the state is NaN
    return x + 1 + 0 * np.log(2 - x), x > 0


def outgrows_float32(self, x, rng):
    return x + 1, 10 ** x.astype(int)  # here: at step 9 of replication 1 (seed 1, experiment 0), an integer


def runs_off_a_table(self, x, rng):
    return x + 1, np.ones(6)[x.astype(int)]  # here: at step 7 of replication 1 (seed 1, experiment 0), an index


MISTAKES = [f for f in list(globals().values()) if inspect.isfunction(f) and "# here:" in inspect.getsource(f)]


@pytest.mark.parametrize("step", MISTAKES, ids=lambda step: step.__name__)
def test_a_mistake_is_named_with_its_file_and_line(step):
    lines, first = inspect.getsourcelines(step)
    number, text = next((first + i, line.partition("# here: ")[2]) for i, line in enumerate(lines) if "# here:" in line)
    with pytest.raises(gw.InputError) as caught:
        run(model_of(step))
    message = str(caught.value)
    assert message.startswith(f"{__file__}:{number}: ") and text.strip() in message and "\n" not in message
    assert inspect.ismodule(np), "the module's globals were not put back"


def test_a_fault_names_the_first_replication_that_has_one():
    draws = run(model_of(lambda self, x, rng: (x, rng.random(len(x)))), replications=300)
    step, replication = np.argwhere(draws.T < 0.001)[0] + 1
    with pytest.raises(gw.InputError, match=f"at step {step} of replication {replication} "):
        run(model_of(lambda self, x, rng: (x, np.log(rng.random(len(x)) - 0.001))), replications=300)


@pytest.mark.parametrize("method", ["eickhoff", "auto", "mser5"])
def test_a_fault_ends_a_study(method):
    model = model_of(lambda self, x, rng: (x + 1, np.sqrt(9 - x) + rng.random(len(x))))
    with pytest.raises(gw.InputError, match="at step 11 of replication 1 "):
        gw.study(model, method=method, experiments=3, seed=1)


def test_a_fault_in_a_random_start():
    with pytest.raises(gw.InputError, match=r"at the start of replication \d .* scale of exponential"):
        run(model_of(lambda self, x, rng: (x, x), lambda n, rng: rng.exponential(rng.normal(size=n))))


def test_a_random_start_has_its_law_and_its_own_numbers():
    model = model_of(
        lambda self, x, rng: (x, {"x": x, "e": rng.normal(size=len(x))}), lambda n, rng: rng.normal(size=n)
    )
    values = run(model, replications=5000, observations=4)
    assert stats.kstest(values["x"][:, 3], "norm").pvalue > 0.001
    assert np.abs(np.corrcoef(values["x"][:, 0], values["e"].T)[0, 1:]).max() < 4 / math.sqrt(5000)


Pair = namedtuple("Pair", "left right")


@dataclass
class Box:
    level: np.ndarray
    label: str = "box"


class Nested:
    """Its state has numbers that all replications share, and integers that become floats."""

    def __init__(self):
        self.weights = {"by day": (np.array([1.0, 2, 3]),)}

    @cached_property
    def places(self):
        return 10 ** np.arange(3)

    def init(self, replications, rng):
        self.rows = np.arange(replications)
        pair = Pair(np.zeros((replications, 3), int), np.ones(replications, bool))
        return {"day": 0, "total": 0, "pair": pair, "box": [Box(np.full(replications, 7)), None]}

    def step(self, state, rng):
        (counts, flag), box = state["pair"], state["box"][0]
        counts[self.rows, state["day"] % 3] += 1
        box.level = box.level / 2 + self.weights["by day"][0][state["day"] % 3]
        state["day"] += 1
        state["total"] = state["total"] + box.level * flag
        return state | {"pair": Pair(counts, ~flag)}, state["total"] + counts @ self.places


def test_a_nested_state_behaves_as_in_plain_numpy():
    np.testing.assert_allclose(run(gw.jit(Nested), precision=64), run(Nested), rtol=1e-14)


@pytest.mark.parametrize("wrap", [gw.jit, lambda kind: kind], ids=["jit", "plain"])
def test_while_loop_counts_collatz_steps(wrap):
    class Collatz:
        def init(self, replications, rng):
            return np.ones(replications, int)

        def step(self, n, rng):
            def body(state):
                return {"n": np.where(state["n"] % 2, 3 * state["n"] + 1, state["n"] // 2), "k": state["k"] + 1}

            return n + 1, gw.while_loop(lambda state: state["n"] != 1, body, {"n": n, "k": 0})["k"]

    assert run(wrap(Collatz))[0].tolist() == [0, 1, 7, 2, 5, 8, 16, 3, 19, 6, 14, 9]


def test_a_plain_loop_that_does_not_end_is_stopped():
    with pytest.raises(gw.InputError, match="replication 2, a while_loop did not end within 50"):
        gw.while_loop(lambda x: x > 0, lambda x: x, np.array([0, 1]), max_iterations=50)


def test_a_clock_in_float32_gets_a_warning():
    def step(self, clock, rng):
        return clock + rng.exponential(1, len(clock)), np.sin(clock)

    for precision, count in ((32, 1), (64, 0)):
        result = gw.detect(model_of(step), method="eickhoff", precision=precision, seed=1)
        assert len(re.findall("clock", str(result.warnings))) == count
