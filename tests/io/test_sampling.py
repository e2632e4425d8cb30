"""Event streams to samples, against sums worked by hand, brute force and queueing theory."""

import ciw
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpuwarm.core.errors import InputError
from gpuwarm.io import read

EVENTS = pd.DataFrame({"time": [1, 1.5, 4, 5, 5.5, 8.25], "x": [1.0, 3, 2, 6, 1, 0]})


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"aggregate": "mean"}, [2, 3]),
        ({"aggregate": "rate"}, [2 / 4, 3 / 4]),
        ({"aggregate": "rate", "value": "x"}, [4 / 4, 9 / 4]),
        ({"aggregate": "time-average"}, [(0.5 + 2.5 * 3) / 4, (2 + 3 + 2.5) / 4]),
    ],
)
def test_aggregates_by_hand(options, expected):
    (measure,) = read(EVENTS, interval=4, **options).measures
    assert_allclose(measure.values, [expected])
    assert_array_equal(measure.times, [0, 4])


def test_a_grid_is_divided_evenly_despite_rounding():
    values = np.random.default_rng(1).normal(size=300)
    (measure,) = read(pd.DataFrame({"time": (0.1 * np.arange(300)).round(1), "x": values}), interval=0.3).measures
    assert_allclose(measure.values[0], values.reshape(-1, 3).mean(axis=1))


@pytest.mark.parametrize("aggregate", ["mean", "time-average"])
def test_a_constant_stays_exactly_constant(aggregate):
    frame = pd.DataFrame({"time": np.random.default_rng(1).exponential(size=900).cumsum(), "x": 0.1})
    assert (read(frame, interval=20, aggregate=aggregate).measures[0].values == 0.1).all()


def test_empty_intervals():
    frame = pd.DataFrame({"time": [0.5, 1.2, 3.9, 4.1, 5.7], "wait": [1.0, 2, 3, 4, 5]})
    (measure,) = read(frame, interval=1).measures
    assert_array_equal(measure.values, [[1, 2, 2, 3, 4]])
    assert "1 of 5 intervals hold no value" in str(measure.warnings[0])
    with pytest.raises(InputError, match="give --interval 5 or more"):
        read(frame, interval=0.25)


def test_intervals_need_times(wide):
    with pytest.raises(InputError, match="give --time"):
        read(wide.drop(columns="time"), interval=5)


def test_entities_in_order_of_arrival_without_the_unfinished(data, save):
    arrivals = np.random.default_rng(2).exponential(3, data.shape).cumsum(axis=1)
    frame = pd.DataFrame(
        {"patient_id": np.tile(range(60), 4), "arrival_time": arrivals.ravel(), "q_time": data.ravel()}
    )
    frame["run"], frame["end_time"] = np.repeat(range(4), 60), frame["arrival_time"] + frame["q_time"]
    frame.loc[[57, 59], ["q_time", "end_time"]] = np.nan
    dataset = read(save(frame.sort_values("end_time"), index=True))
    (measure,) = dataset.measures
    assert_array_equal(measure.values, [np.delete(data[0], [57, 59]), *data[1:, :58]])
    assert_allclose(measure.times[:57], arrivals.mean(axis=0)[:57])
    assert "left out 2 of 240 rows as unfinished" in str(dataset.warnings[0])
    flow = read(frame.drop(columns="q_time")).measures[0]
    assert_allclose(flow.values, measure.values)


def population(seed, events=4000):
    """The changes of an M/M/1 population at load 0.5, whose time average is 1."""
    random, time, level = np.random.default_rng(seed), 0.0, 0
    for _ in range(events):
        time += random.exponential(1 / 3 if level else 1)
        level += 1 if not level or random.random() < 1 / 3 else -1
        yield time, level


@pytest.mark.parametrize("simmer", [False, True])
def test_levels_are_weighted_by_time_against_theory(simmer):
    frame = pd.DataFrame(
        [(run, *row) for run in range(12) for row in population(run)], columns=["replication", "time", "jobs"]
    )
    if simmer:
        busy = frame["jobs"].clip(upper=1)
        frame = frame.assign(resource="desk", server=busy, queue=frame["jobs"] - busy, capacity=1, queue_size=np.inf)
    dataset = read(frame)
    assert [measure.title for measure in dataset.measures] == ["jobs", "server", "queue"][: 3 if simmer else 1]
    assert "time-average per interval" in dataset.description
    means = dataset.measures[0].values.mean(axis=1)
    assert abs(means.mean() - 1) < 4 * means.std(ddof=1) / np.sqrt(12) < 0.25  # by rows it would be 1.5


def test_time_average_against_brute_force():
    times, levels = np.array(list(population(1, 200))).T
    (measure,) = read(pd.DataFrame({"time": times, "queue": levels}), interval=7).measures
    fine = (np.arange(measure.values.size * 7000) + 0.5) / 1000
    assert_allclose(
        measure.values[0], np.r_[0, levels][np.searchsorted(times, fine)].reshape(-1, 7000).mean(axis=1), atol=2e-3
    )


def test_simmer_arrivals_give_waits(data, save):
    start = np.tile(np.arange(60) ** 1.1, 4)
    waits = np.where(data > 4, data, 0)
    frame = pd.DataFrame(
        {"name": [f"patient{i % 60}" for i in range(240)], "start_time": start, "activity_time": data.ravel() / 3}
    )
    frame = frame.assign(
        end_time=start + frame["activity_time"] + waits.ravel(), finished="TRUE", replication=np.repeat(range(4), 60)
    )
    measures = {measure.title: measure.values for measure in read(save(frame)).measures}
    assert list(measures) == ["activity_time", "flow_time", "waiting_time"]
    assert_allclose(measures["waiting_time"], waits)


def test_ciw_records_of_a_tandem_queue(save, tmp_path):
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(1), None],
        service_distributions=[ciw.dists.Exponential(0.6), ciw.dists.Exponential(1.3)],
        routing=[[0.0, 1.0], [0.0, 0.0]],
        number_of_servers=[2, 1],
    )
    expected = []
    for seed in range(3):
        ciw.seed(seed)
        simulation = ciw.Simulation(network)
        simulation.simulate_until_max_time(200)
        records = pd.DataFrame(simulation.get_all_records())
        save(records, f"run{seed}.csv")
        expected.append(records[records["node"] == 1].sort_values("arrival_date")["waiting_time"].to_numpy())
    dataset = read(tmp_path)
    columns = {measure.title.split()[0] for measure in dataset.measures}
    assert columns == {"waiting_time", "service_time", "queue_size_at_arrival", "queue_size_at_departure"}
    assert dataset.measures[0].title == "waiting_time [node 1]"
    assert_array_equal(dataset.measures[0].values, [run[: min(map(len, expected))] for run in expected])
    (rate,) = read(tmp_path, time="exit_date", aggregate="rate", interval=20, value="node 2").measures
    assert abs(rate.values.mean() - 1) < 4 / np.sqrt(3 * 180)
