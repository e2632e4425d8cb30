"""What is not a replication is never pooled with one, and --where chooses rows without shortening the run."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuwarm as gw
from gpuwarm.core.errors import InputError
from gpuwarm.io import read

STEPS = np.arange(200)


@pytest.fixture
def runs():
    """Two scenarios of five runs, at levels 10 and 13, raised for 20 and for 60 steps."""
    noise = np.random.default_rng(1).normal(size=(2, 5, 200)).round(4)
    return noise + np.array([10 + 8 * (STEPS < 20), 13 + 8 * (STEPS < 60)])[:, None]


def long(values, first=1, **settings):
    run, time = np.indices(values.shape).reshape(2, -1)
    return pd.DataFrame({**settings, "run": run + first, "time": time, "wait": values.ravel()})


def wide(values, **settings):
    return pd.DataFrame({**settings, "time": STEPS} | {f"rep{at + 1}": run for at, run in enumerate(values)})


def check(dataset, runs, scenarios):
    assert [measure.scenario for measure in dataset.measures] == scenarios
    assert_allclose([measure.values for measure in dataset.measures], runs, rtol=1e-12)


@pytest.mark.parametrize("first", [1, 6])
@pytest.mark.parametrize("is_shuffled", [False, True])
@pytest.mark.parametrize(("name", "levels"), [("nurses", (2, 3)), ("rule", ("FIFO", "SPT")), ("lam", (0.8, 0.9))])
def test_a_setting_under_any_name(runs, name, levels, first, is_shuffled):
    frame = pd.concat([long(runs[0], **{name: levels[0]}), long(runs[1], first, **{name: levels[1]})])
    frame = frame.sample(frac=1, random_state=1) if is_shuffled else frame
    check(read(frame.reset_index(drop=True)), runs, [f"{name}={level}" for level in levels])


def test_each_scenario_has_its_own_cut_and_the_latest_decides(runs, save, cli):
    path = save(pd.concat([long(runs[0], size=10), long(runs[1], size=60)]))
    answer = cli("detect", path, "--scenario", "size", "--json").json
    early, late = (measure["truncation_point"] for measure in answer["measures"])
    assert 20 <= early < 45 and 60 <= late == answer["truncation_point"] < 90


def test_scenarios_in_the_labels_of_runs(runs):
    parts = [
        long(own).assign(run=lambda x, n=n: f"{n}-" + x.run.astype(str)) for n, own in zip("ab", runs, strict=True)
    ]
    check(read(pd.concat(parts, ignore_index=True)), runs, ["scenario=a", "scenario=b"])


def test_stacked_wide_tables(runs, save):
    path = save(pd.concat([wide(runs[0], servers=2), wide(runs[1], servers=3)]))
    check(read(path), runs, ["servers=2", "servers=3"])


def test_scenarios_in_the_names_of_files(runs, save, tmp_path):
    for scenario, run in np.ndindex(2, 5):
        save(pd.DataFrame({"wait": runs[scenario, run]}), f"servers={scenario + 2}_run{run}.csv")
    check(read(tmp_path), runs, ["servers=2", "servers=3"])


def test_scenarios_that_nothing_names_are_refused(runs):
    for frame in (long(runs.reshape(10, -1)), wide(runs.reshape(10, -1))):
        with pytest.raises(InputError, match=r"first 5 runs .* near (9\.9|10).* near 1[23].*--scenario none"):
            read(frame)
        assert_array_equal(read(frame, scenario="none").measures[0].values, runs.reshape(10, -1))


def test_replications_of_a_slow_and_skewed_process_are_not_refused():
    waits = gw.simulate("mm1", set={"rho": 0.98}, replications=600, observations=200, seed=1)
    for values in waits.reshape(100, 6, -1):
        assert len(read(long(values)).measures) == 1


@pytest.mark.parametrize("name", ["beta[{}]", "station{}", "servers={}"])
def test_elements_and_settings_in_columns_are_measures(runs, name):
    names = [name.format(at + 1) for at in range(5)]
    measures = read(pd.DataFrame(runs[0].T, columns=names)).measures
    assert [measure.name for measure in measures] == names


def test_numbered_columns_beside_other_measures_are_a_vector(runs):
    frame = pd.DataFrame({"tau": runs[1, 0]} | {f"pred.{at + 1}": run for at, run in enumerate(runs[0])})
    assert [measure.values.shape for measure in read(frame).measures] == [(1, 200)] * 6


def test_interleaved_users_share_one_run(runs):
    frame = long(runs[0]).rename(columns={"run": "user"}).sort_values("time", kind="stable")
    (measure,) = read(frame.reset_index(drop=True)).measures
    assert_allclose(measure.values, runs[0].mean(axis=0, keepdims=True))


def test_interleaved_series_under_an_unknown_name_ask_for_their_role(runs):
    frame = long(runs[0]).rename(columns={"run": "ajo"}).sort_values("time", kind="stable").reset_index(drop=True)
    with pytest.raises(InputError, match=r"--replication ajo .* --scenario ajo"):
        read(frame)
    assert_array_equal(read(frame, replication="ajo").measures[0].values, runs[0])
    assert len(read(frame, scenario="ajo").measures) == 5


def test_priorities_mixed_with_words_are_labels(runs, save):
    pathway = np.where(STEPS % 10, 1 + STEPS % 2, "Turned away")
    (measure,) = read(save(pd.DataFrame({"pathway": pathway, "time": STEPS, "wait": runs[0, 0]}))).measures
    assert_allclose(measure.values, runs[0, :1])


def test_where_chooses_scenarios_and_runs(runs, save, cli):
    path = save(pd.concat([long(runs[0], rule="FIFO"), long(runs[1], rule="SPT")]))
    assert_allclose(read(path, where="rule=spt").measures[0].values, runs[1])
    assert_allclose(read(path, where={"rule": "FIFO", "run": [2, 4]}).measures[0].values, runs[0, [1, 3]])
    assert cli("detect", path, "--where", "rule=SPT", "--where", "run=2", "--json").json["replications"] == 1
    assert "FIFO, SPT" in cli("detect", path, "--where", "rule=EDD").refusal
    assert "COLUMN=VALUE" in cli("detect", path, "--where", "rule").refusal


def test_a_longer_scenario_does_not_lengthen_the_one_that_is_chosen(runs):
    frame = pd.concat([long(runs[0], rule="FIFO"), long(runs.reshape(5, -1), rule="SPT")], ignore_index=True)
    (measure,) = read(frame, where="rule=FIFO", interval=10, aggregate="time-average").measures
    assert_allclose(measure.values, runs[0].reshape(5, 20, 10).mean(axis=2)[:, : measure.values.shape[1]])
    assert measure.values.shape[1] >= 19


def test_where_keeps_the_length_of_the_run():
    """Rejections stop at time 300 of 1,000, and one run has none. Their rate is 0 from then on."""
    random = np.random.default_rng(2)
    times = np.sort(random.uniform(0, 1000, (4, 2000)))
    is_rejected = (times < 300) & (random.random(times.shape) < 0.3) & (np.arange(4) > 0)[:, None]
    frame = pd.DataFrame(
        {
            "run": np.repeat(np.arange(4), 2000),
            "time": times.ravel(),
            "outcome": np.where(is_rejected, "rejected", "served").ravel(),
            "wait": np.where(is_rejected, np.nan, random.exponential(size=times.shape)).ravel(),
        }
    )
    (measure,) = read(frame, where="outcome=rejected", interval=50).measures
    counts = [np.histogram(own[kept], 50 * np.arange(20))[0] for own, kept in zip(times, is_rejected, strict=True)]
    assert_allclose(measure.values, np.array(counts) / 50)
    (measure,) = read(frame, where={"outcome": "rejected", "run": [0, 2]}, interval=50).measures
    assert_allclose(measure.values, np.array(counts)[[0, 2]] / 50)


@pytest.mark.ci
def test_rejections_in_ciw_against_the_erlang_loss_formula():
    ciw = pytest.importorskip("ciw")
    frames = []
    for seed in range(8):
        ciw.seed(seed)
        network = ciw.create_network(
            arrival_distributions=[ciw.dists.Exponential(2)],
            service_distributions=[ciw.dists.Exponential(1)],
            number_of_servers=[2],
            queue_capacities=[0],
        )
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(600)
        frames.append(pd.DataFrame(simulation.get_all_records()))
    assert not any("unfinished" in str(warning) for warning in read(frames).warnings)
    rates = read(frames, where="record_type=rejection").measures[0].values.mean(axis=1)
    assert abs(rates.mean() - 2 * 0.4) < 4 * rates.std(ddof=1) / np.sqrt(8)
