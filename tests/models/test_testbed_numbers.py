"""What a number of the test bed means."""

import hashlib
import pickle
from collections import Counter

import numpy as np
import pytest

import gpuwarm as gw
from gpuwarm.models.testbed import FAMILIES

DIGESTS = {
    "bias": "dc8fbd3ca3d0c801",
    "chain": "44bafcb16c7b1eac",
    "queue": "900e67d9a5b0a006",
    "unsettled": "8f02bf26227a4842",
}
"""Of version 1. Stored results depend on them, so a changed recipe needs a new version."""


def process(family, number):
    return gw.model("testbed", family=family, number=number)


@pytest.mark.parametrize("family", FAMILIES)
def test_a_number_gives_the_same_bits_everywhere(family, backend):
    digest = hashlib.sha256()
    for number in [*range(15), 10**6]:
        model, precision = process(family, number), 64 if number % 2 else 32
        runs = gw.simulate(model, replications=3, observations=200, seed=1, precision=precision, backend=backend)
        digest.update(model.description.encode() + runs.tobytes())
    assert digest.hexdigest()[:16] == DIGESTS[family]


@pytest.mark.parametrize("first", [0, 777_777])
def test_any_range_is_balanced(first):
    words = Counter(word for k in range(first, first + 99) for word in process("bias", k).description.split())
    assert words["no"] == 9 and [words[x] for x in ("level", "spread", "shape")] == [30] * 3
    assert {words[x] for x in ("white", "autoregressive", "moving-average")} == {33}
    assert all(abs(words[x] - 33) <= 2 for x in ("Gaussian", "skewed", "heavy-tailed"))
    assert all(abs(words[x] - 18) <= 2 for x in ("exponential", "ramp", "ringing", "plateau", "power-law"))
    assert len({process("chain", k).description for k in range(first, first + 12)}) == 10


def test_every_transient_meets_every_noise():
    assert len({process("bias", k).description for k in range(2 * 135)}) == 135 + 9


@pytest.mark.parametrize("number", range(15, 24))
def test_the_noise_has_its_correlation(number):
    model = next(m for k in range(number, 999, 9) if "Gaussian" in (m := process("bias", k)).description)
    runs = gw.simulate(model, replications=5000, observations=1200, seed=3)[:, -2:]
    memory, weights = model._process.memory, np.array(model._process.weights)
    assert abs(np.corrcoef(runs.T)[0, 1] - memory - weights[1:] @ weights[:-1]) < 4.5 / np.sqrt(5000)


def test_no_schedule_overflows_in_the_longest_run():
    for number in range(700):
        if hasattr(made := process("unsettled", number)._process, "profile"):
            centre, _, slope = made._schedule(np.array([made._longest(np.float32)], float))[0]
            assert np.abs(made._observed(centre + slope * np.array([-9, 9]))).max() < 1e36


def test_an_estimate_runs_past_the_designed_length():
    model = process("chain", 1)
    result = gw.estimate(model, replications=10, observations=50_000, seed=1)
    assert abs(result.estimates[0].value - gw.exact(model).steady_state["mean"]) < 2 * result.estimates[0].error


def test_a_model_travels_as_its_parameters_and_exact_describes_it(cli):
    model = process("bias", 2)
    assert pickle.loads(pickle.dumps(model)) == model
    assert model.parameters == {"family": "bias", "number": 2, "version": 1}
    assert model.description in cli("exact", "testbed", "--set", "number=2").out


@pytest.mark.parametrize("parameters", [{"family": "chains"}, {"number": -1}, {"number": 10**6 + 1}, {"version": 2}])
def test_bad_parameters(parameters):
    with pytest.raises(gw.InputError, match=next(iter(parameters))):
        gw.model("testbed", **parameters)


def test_processes_do_not_share_their_random_numbers():
    steps = [np.diff(gw.simulate(process("queue", k), replications=1, observations=2000, seed=1)[0]) for k in range(20)]
    assert np.abs(np.corrcoef(steps) - np.eye(20)).max() < 5 / np.sqrt(2000)
