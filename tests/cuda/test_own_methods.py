"""The user's rules and tests on the emulated GPU."""

import runpy

import pytest

import gpuwarm as gw
from tests.own import EXAMPLES, ks, mser, outcomes

QUEUE = gw.model("mm1", rho=0.7, initial=10)
SIZE = {"replications": 17, "observations": 203, "experiments": 5, "seed": 1}


def test_a_batched_rule_gets_cupy_arrays_and_only_its_cuts_come_back(cupy, machine, backend):
    batched, kinds = runpy.run_path(str(EXAMPLES / "own_rule.py"))["mser"], set()

    @gw.method(batched=True)
    def rule(runs):
        kinds.add((type(runs), runs.device.id))
        return batched(runs)

    gw.study(QUEUE, method=rule, backend=backend, **SIZE)
    machine.counts.clear()
    study = gw.study(QUEUE, method=rule, backend=backend, **SIZE)
    assert outcomes(study) == outcomes(gw.study(QUEUE, method="mser5", **SIZE)) and study.found
    assert kinds == {(cupy.ndarray, 1)} and machine.counts.bytes_downloaded <= 8 * SIZE["experiments"]


@pytest.mark.parametrize(("own", "built_in"), [({"method": mser}, {"method": "mser5"}), ({"test": ks}, {"test": "ks"})])
def test_plain_rules_and_tests_get_numpy_arrays(backend, own, built_in):
    study = gw.study(QUEUE, backend=backend, **SIZE, **own)
    assert study.backend == "cuda" and outcomes(study) == outcomes(gw.study(QUEUE, **SIZE, **built_in))
