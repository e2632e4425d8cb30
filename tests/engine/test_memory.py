"""Waves, postponed experiments and samples that are drawn again must not change a result."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

import gpuwarm as gw
from gpuwarm.analysis.executor import prepare


def verdicts(source, memory, experiments, **options):
    """The public functions allow no budget this small."""
    request = prepare(source, "study", {"seed": 4, **options})
    job = replace(request.job(request.inputs.measures[0].source, range(experiments)), memory=memory)
    result = request.detector.run(job)
    return result.truncation_point.tolist(), result.observations.tolist()


@pytest.mark.parametrize("memory", [1, 40_000, 300_000])
@pytest.mark.parametrize(
    ("model", "options"),
    [
        (gw.model("mm1", rho=0.85), {"test": "ks"}),
        (gw.model("mm1", rho=0.8, output="wait"), {"ratio": 1, "precision": 64}),
        (gw.model("arma", start=45), {"ratio": 3}),
        (gw.model("linear-mean", length=30), {"method": "add", "ratio": 3}),
        (gw.model("mm1", rho=0.7), {"method": "asd", "observations": 150}),
        (gw.model("white-noise"), {"ratio": "auto", "max_observations": 150}),
    ],
    ids=str,
)
def test_any_memory_gives_the_same_points(backend, model, options, memory):
    options = {"replications": 33, "backend": backend, **options}
    assert verdicts(model, memory, 4, **options) == verdicts(model, 10**9, 4, **options)


def test_data_that_does_not_fit_gives_the_same_point():
    data = gw.simulate("arma", observations=4001, seed=1)
    assert verdicts(data, 100_000, 1) == verdicts(data, 10**9, 1)


def test_experiments_that_outgrow_the_pool_come_again():
    model = gw.model("linear-mean", length=600)
    assert verdicts(model, 4 * 10**6, 12, replications=30) == verdicts(model, 10**9, 12, replications=30)


def test_a_model_and_its_simulated_data_give_one_answer():
    data = gw.simulate("mm1", observations=12_000, seed=6)
    assert (
        gw.detect(data, method="eickhoff", seed=6).truncation_point
        == gw.detect("mm1", method="eickhoff", seed=6).truncation_point
        == gw.study("mm1", experiments=3, seed=6).truncation_points[0]
    )


@pytest.mark.parametrize(("replications", "experiments", "length"), [(100, 3, 60_000), (2000, 1, 8000)])
def test_an_unstable_queue_stays_within_the_budget(replications, experiments, length):
    options = {"replications": replications, "experiments": experiments, "test": "ks", "seed": 1}
    gw.study("mm1", experiments=2)  # Imports are not part of the budget.
    tracemalloc.start()
    try:
        result = gw.study(gw.model("mm1", rho=1.2), max_memory="20MB", max_observations=length, **options)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert np.all(result.statuses == "no_steady_state") and peak < 22 * 10**6
