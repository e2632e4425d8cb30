"""Event logs, against the customers' own records from which they are written."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gpuwarm.core.errors import InputError
from gpuwarm.io import read

EVENTS = {"came": "arrival", "began": "start", "left": "depart"}


@pytest.fixture
def log(queue):
    rows = queue.rename(columns=EVENTS).melt(["run", "id"], var_name="event", value_name="time")
    return rows.sort_values(["run", "time"], kind="stable", ignore_index=True)


def spans(queue, start="came", end="began"):
    return (queue[end] - queue[start]).to_numpy().reshape(3, -1)


def check(found, queue, scenario=None, suffix="", scale=1):
    measures = {each.name.removesuffix(suffix): each for each in found.measures if each.scenario == scenario}
    measures = {name: each for name, each in measures.items() if "[" not in name}
    assert set(measures) == {"arrival to start", "start to depart", "time in system", "number present"}
    assert_allclose(measures["arrival to start"].values, scale * spans(queue), atol=1e-5)
    assert_allclose(measures["time in system"].values, scale * spans(queue, end="left"), atol=1e-5)
    return measures


DIALECTS = {
    "plain": lambda log: log,
    "shuffled": lambda log: log.sample(frac=1, random_state=1),
    "stacked": lambda log: log.drop(columns="run"),
    "stacked by entity": lambda log: log.sort_values(["run", "id"], kind="stable").drop(columns="run"),
    "other names": lambda log: log.set_axis(["run", "who", "what", "clk"], axis=1),
    "states": lambda log: log.set_axis(["seed", "task_id", "status", "ts"], axis=1),
    "German": lambda log: log.set_axis(["Lauf", "Auftrag", "Ereignis", "Zeit"], axis=1),
    "named entities": lambda log: log.assign(id="P" + log["id"].astype(str)),
    "dates": lambda log: log.assign(time=pd.Timestamp("2024-01-01") + pd.to_timedelta(log["time"], "s")),
    "attributes": lambda log: log.assign(
        age=log["id"] * 7919 % 70, server=np.random.default_rng(1).integers(1, 4, len(log))
    ),
    "resources": lambda log: log.assign(resource=np.random.default_rng(1).choice(["x", "y"], len(log))),
}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_durations_in_every_dialect(dialect, log, queue, save):
    check(read(save(DIALECTS[dialect](log))), queue)


def test_the_number_present_is_the_area_under_the_stays(log, queue):
    present = check(read(log), queue)["number present"]
    for run, values in zip((1, 2, 3), present.values, strict=True):
        own, end = queue[queue["run"] == run], present.interval * len(values)
        assert values.mean() == pytest.approx((own["left"].clip(upper=end) - own["came"].clip(upper=end)).sum() / end)


def test_scenarios_number_their_entities_anew(log, queue):
    both = pd.concat([log.assign(nurses=3), log.assign(nurses=4, time=2 * log["time"])], ignore_index=True)
    check(read(both), queue, "nurses=3")
    check(read(both), queue, "nurses=4", scale=2)
    assert read(both, scenario="none", between="arrival,start").measures[0].values.shape == (6, 300)


def test_an_entity_has_the_same_events_at_each_station(log, queue):
    both = pd.concat([log.assign(station="a"), log.assign(station="b", time=log["time"] + 30)], ignore_index=True)
    for station in "ab":
        check(read(both.sort_values(["run", "time"], kind="stable")), queue, suffix=f" [{station}]")


def test_events_may_be_numbers(log, queue):
    coded = log.assign(event=log["event"].map({"arrival": 1, "start": 2, "depart": 3}))
    assert_allclose(read(coded, between="1,3").measures[0].values, spans(queue, end="left"))


def test_activities_with_a_start_and_an_end(queue):
    stages = (("Queue", "came", "began"), ("Serve", "began", "left"))
    rows = pd.concat(
        queue[["run", "id"]].assign(activity=name, start_time=queue[start], end_time=queue[end])
        for name, start, end in stages
    ).sort_values(["run", "start_time"], kind="stable", ignore_index=True)
    assert_allclose(read(rows, between="Queue,Serve").measures[0].values, spans(queue, end="left"), atol=1e-9)


def test_entities_that_had_not_finished_are_left_out(log, queue):
    found = read(log[log["time"] < 200], between="arrival,depart")
    finished = queue[queue["left"] < 200]
    assert_allclose(np.concatenate(found.measures[0].records.values), finished["left"] - finished["came"])
    assert "unfinished" in str(found.warnings[0])


@pytest.mark.parametrize(
    ("between", "cause"), [("start,arrival", "give --between arrival,start"), ("arrival,leave", "leave")]
)
def test_wrong_events_are_refused(between, cause, log):
    with pytest.raises(InputError, match=cause):
        read(log, between=between)


def test_a_table_with_a_measure_of_its_own_is_no_log(long, data):
    both = pd.concat([long.assign(rule="a"), long.assign(rule="b")], ignore_index=True)
    assert_allclose([each.values for each in read(both).measures], [data, data])


def test_zeros_where_a_duration_was_not_recorded(log, queue):
    waits = (log["time"] - log.groupby(["run", "id"])["time"].transform("min")).where(log["event"] == "start", 0)
    check(read(log.assign(wait=waits)), queue)
    for rows, value in ((log, "wait"), (log.drop(columns="id"), None)):
        with pytest.raises(InputError, match="give --where event=start"):
            read(rows.assign(wait=waits), value=value)
        assert_allclose(
            read(rows.assign(wait=waits), value=value, where="event=start").measures[0].values, spans(queue)
        )
