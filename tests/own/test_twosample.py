"""The user's own two-sample tests inside the distribution methods."""

import numpy as np
import pytest

import gpuwarm as gw
from tests.own import EXAMPLES, ks, outcomes

QUEUE = gw.model("mm1", rho=0.7, initial=10)


@pytest.mark.parametrize(
    "options",
    [
        {"method": "eickhoff"},
        {"method": "eickhoff", "set": {"output": "wait"}, "alpha": 0.2},
        {"method": "eickhoff", "ratio": "auto"},
        {"method": "add", "ratio": 3},
        {"method": "ksample", "ratio": 3},
        {"method": "asd", "observations": 150},
    ],
    ids=str,
)
def test_a_users_ks_test_gives_the_built_in_cuts(options, backend):
    size = {"replications": 33, "experiments": 9, "seed": 4, "backend": backend}
    own, built_in = (gw.study(QUEUE, test=test, **size, **options) for test in (ks, "ks"))
    assert outcomes(own) == outcomes(built_in) and len(own.counts) > 2
    assert own.options["test"] == "ks" and own.backend == built_in.backend


def test_on_data_with_a_curve_and_with_too_little_memory_to_keep_the_samples():
    data = gw.simulate(QUEUE, replications=40, observations=900, seed=2)
    own, built_in = (gw.detect(data, method="eickhoff", test=test, curve=True) for test in (ks, "ks"))
    assert own.truncation_point == built_in.truncation_point and np.array_equal(own.curve.y, built_in.curve.y)

    def large(a, b, alpha):
        return np.array([gw.ks_test(x, y).pvalue <= alpha for x, y in zip(a, b, strict=True)])

    size = {"method": "eickhoff", "replications": 9000, "max_memory": "16MB", "seed": 1}
    assert len({gw.detect(QUEUE, test=test, **size).truncation_point for test in (large, "ks")} - {None}) == 1


def test_it_gets_many_sorted_pairs_at_a_time():
    shapes = []

    def watching(a, b, alpha):
        assert a.shape == b.shape and (np.diff(a) >= 0).all() and (np.diff(b) >= 0).all() and alpha == 0.1
        shapes.append(a.shape)
        return ks(a, b, alpha)

    gw.study(QUEUE, test=watching, alpha=0.1, replications=30, experiments=100, seed=1)
    assert {p for _, p in shapes} == {30} and np.mean([pairs for pairs, _ in shapes]) > 50


def test_the_example_cuts_about_where_anderson_darling_does(cli):
    command = "study", "exponential-mean", "--experiments", 12, "--seed", 1, "--json"
    own = cli(*command, "--test", f"{EXAMPLES}/own_test.py:cramer_von_mises").json
    assert own["options"]["test"] == "own_test.py:cramer_von_mises"
    assert own["mean"] == pytest.approx(cli(*command).json["mean"], abs=4)


@pytest.mark.parametrize(
    ("test", "code"),
    [
        (lambda a, b, alpha: gw.ks_test(a, b).pvalue, "bad_test_result"),
        (lambda a, b, alpha: False, "bad_test_result"),
        (lambda a, b, alpha: 1 / 0, "code_failed"),
        (lambda a, b: a, "test_arguments_mismatch"),
        ("missing.py:test", "code_file_missing"),
    ],
)
def test_refusals(test, code):
    with pytest.raises(gw.InputError) as raised:
        gw.study(QUEUE, test=test, experiments=3, seed=1)
    assert raised.value.code == code


def test_a_test_that_changes_its_samples_changes_no_later_ones():
    def spoiling(a, b, alpha):
        rejected = ks(a, b, alpha)
        a -= 100
        return rejected

    size = {"method": "ksample", "replications": 10, "experiments": 3, "max_observations": 3000, "seed": 1}
    own, built_in = (gw.study("linear-mean", test=test, **size) for test in (spoiling, "ks"))
    assert outcomes(own) == outcomes(built_in) and own.found
