"""A `jit` model as a source, wherever a built-in model is one."""

import pickle
from pathlib import Path

import numpy as np
import pytest

import gpuwarm as gw
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.options import RunOptions
from gpuwarm.sources.opening import open_inputs

EXAMPLES = Path(__file__).parents[2] / "examples" / "jit_models.py"
SMALL = {"replications": 9, "observations": 20, "seed": 4}


class Decay:
    def __init__(self, memory=0.5, start=20.0):
        self.memory, self.start = memory, start

    def init(self, replications, rng):
        return np.full(replications, self.start)

    def step(self, x, rng):
        x = self.memory * x + rng.standard_normal(len(x))
        return x, x


def test_the_example_queue_is_the_built_in_one():
    own, built_in = (gw.study(x, set={"rho": 0.7}, experiments=20, seed=1) for x in (f"{EXAMPLES}:Queue", "mm1"))
    assert own.truncation_points.tolist() == built_in.truncation_points.tolist()


@pytest.mark.parametrize(("name", "mean"), [("Servers", 1.9694), ("Tandem", 30), ("Ward", 20)])
def test_the_examples_against_their_means(name, mean):
    length = 200 if name == "Ward" else 6000
    means = gw.simulate(f"{EXAMPLES}:{name}", replications=500, observations=length, seed=1)[:, length // 2 :].mean(1)
    assert abs(means.mean() - mean) < 4 * means.std() / np.sqrt(len(means))


def test_the_class_itself_stays_plain():
    before = gw.simulate(Decay, **SMALL)
    assert gw.simulate(gw.jit(Decay), **SMALL).dtype == np.float32
    assert before.dtype == np.float64 and np.array_equal(gw.simulate(Decay, **SMALL), before)


def test_every_way_to_give_parameters():
    jitted = gw.jit(Decay)
    expected = gw.simulate(jitted(0.9, 5), **SMALL)
    assert not np.array_equal(expected, gw.simulate(jitted, **SMALL))
    assert np.array_equal(expected, gw.simulate(jitted, set={"memory": "0.9", "start": 5}, **SMALL))
    assert np.array_equal(expected, gw.simulate(jitted(0.9), set={"start": 5}, **SMALL))
    assert np.array_equal(expected, gw.simulate(gw.jit(Decay(0.9, 5)), **SMALL))
    (edited := jitted(0.9)).start = 5
    assert np.array_equal(expected, gw.simulate(edited, **SMALL))
    with pytest.raises(gw.InputError, match="give its class"):
        gw.simulate(edited, set={"memory": 0.1}, **SMALL)
    with pytest.raises(gw.InputError, match="memory"):
        gw.simulate(jitted, set={"memroy": 0.1}, **SMALL)


def test_what_is_no_model_is_refused():
    with pytest.raises(gw.InputError, match="jit takes a class"):
        gw.jit(len)
    with pytest.raises(gw.InputError, match="built-in"):
        gw.exact(gw.jit(Decay))


def test_measures_come_from_one_simulation(cli):
    both = gw.simulate(f"{EXAMPLES}:Shop", set={"low": 2}, **SMALL)
    assert list(both) == ["stock", "lost"] and both["lost"].any() and not (both["stock"] * both["lost"]).any()
    printed = cli("detect", f"{EXAMPLES}:Shop", "--value", "LOST", "--method", "eickhoff", "--seed", 1, "--json").json
    assert printed["status"] == "found"
    assert "stock" in cli("detect", f"{EXAMPLES}:Shop", "--value", "stok").refusal


def test_estimates_and_comparisons():
    estimate = gw.estimate(gw.jit(Decay), seed=1, observations=400).estimates[0]
    assert abs(estimate.value) < estimate.high - estimate.low < 0.05
    comparison = gw.compare(f"{EXAMPLES}:Ward", vary={"stay": [1, 2]}, seed=1, replications=20, observations=200)
    assert comparison.to_dict()["differences"][0]["value"] == pytest.approx(-4, abs=0.3)


def test_it_travels_without_the_users_code():
    model = open_inputs(f"{EXAMPLES}:Shop", RunOptions(), FileOptions(), 1, 1).model
    assert b"_gpuwarm_simulator" not in (pickled := pickle.dumps(model))
    assert np.array_equal(*(gw.simulate(x, **SMALL)["lost"] for x in (pickle.loads(pickled), f"{EXAMPLES}:Shop")))


def test_a_sweep_takes_an_edited_model_for_a_new_cell(tmp_path):
    def cells(text):
        (path := tmp_path / "model.py").write_text(text)
        plan = {"seed": 1, "experiments": 4, "grid": [{"model": f"{path}:Queue", "set": {"rho": [0.5, 0.6]}}]}
        return len(gw.sweep(plan, tmp_path / "rows").cells), len(list((tmp_path / "rows").glob("*.parquet")))

    text = EXAMPLES.read_text()
    count, files = cells(text)
    assert count == 2 and cells("# A comment moves every line.\n" + text) == (2, files)
    assert cells(text.replace("rng.exponential(1, ", "rng.exponential(0.9, "))[1] > files


@pytest.mark.ci
def test_a_study_on_dask_workers():
    from distributed import Client, LocalCluster

    model, options = gw.jit(Decay)(0.8), {"experiments": 40, "seed": 1}
    with LocalCluster(n_workers=1, threads_per_worker=1, dashboard_address=None) as cluster, Client(cluster) as client:
        remote = gw.study(model, scheduler=client, **options)
    assert remote.truncation_points.tolist() == gw.study(model, **options).truncation_points.tolist()
