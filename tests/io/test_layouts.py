"""Each layout gives back the array that it was made from."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gpuwarm.core.errors import InputError
from gpuwarm.io import read


def only(source, **options):
    (measure,) = read(source, **options).measures
    return measure.values


def by_name(source, **options):
    return {measure.title: measure.values for measure in read(source, **options).measures}


@pytest.mark.parametrize("names", ["rep{}", "Run {}", "V{}", "{}", "seed_{}7", "wait_{}", "Lauf {}"])
@pytest.mark.parametrize("lead", [None, "", "Unnamed: 0", "time", "obs", "customer", "Zeit", "iteration"])
def test_wide(names, lead, data, save):
    frame = pd.DataFrame(data.T, columns=[names.format(i) for i in range(4)])
    if lead is not None:
        frame.insert(0, lead, np.arange(60))
    assert_array_equal(only(save(frame)), data)


@pytest.mark.parametrize("separator", [",", " ", "\t"])
@pytest.mark.parametrize("form", ["columns", "rows", "index", "times", "event times"])
def test_headerless(form, separator, data, tmp_path):
    lead = {"index": np.arange(60), "times": 0.1 * np.arange(60), "event times": data[0].cumsum()}
    table = np.column_stack([lead[form], data.T]) if form in lead else data if form == "rows" else data.T
    np.savetxt(tmp_path / "out.txt", table, delimiter=separator)
    assert_array_equal(only(tmp_path / "out.txt"), data)


def test_summary_columns_are_not_replications(wide, data, save):
    wide["Avg"] = data.mean(axis=0)
    wide["CumAvg"] = wide["Avg"].expanding().mean()
    dataset = read(save(wide.drop(columns="time")))
    assert_array_equal(dataset.measures[0].values, data)
    assert "4 replications of 60 observations" in dataset.description
    assert "not used: Avg, CumAvg" in dataset.description
    assert_array_equal(only(wide, value="avg"), [wide["Avg"]])
    assert_array_equal(only(wide, value="rep2, REP4"), data[[1, 3]])


def test_r_row_names(data, save):
    lines = [f'"{i + 1}" ' + " ".join(map(str, row)) for i, row in enumerate(data.T)]
    assert_array_equal(only(save('"V1" "V2" "V3" "V4"\n' + "\n".join(lines))), data)


@pytest.mark.parametrize("form", ["pandas", "no index", "labels", "run column", "obs names", "turned frame"])
def test_replications_in_rows(form, data, wide, save):
    frame = {
        "labels": pd.DataFrame(data, index=[f"rep {i}" for i in range(4)]),
        "run column": pd.DataFrame(data, columns=0.5 * np.arange(60)).rename_axis("run"),
        "obs names": pd.DataFrame(data).add_prefix("obs"),
        "turned frame": wide.T,
    }.get(form, pd.DataFrame(data))
    assert_array_equal(only(save(frame, index=form != "no index")), data)
    assert_array_equal(only(frame), data)


def test_dependence_shows_which_way_time_runs(save):
    walks = np.random.default_rng(3).normal(size=(120, 40)).cumsum(axis=1)
    assert_array_equal(only(save(pd.DataFrame(walks), header=False)), walks)
    assert_array_equal(only(save(pd.DataFrame(walks.T), header=False)), walks)


def test_doubt_about_the_way_names_the_option(save):
    noise = np.random.default_rng(3).normal(size=(50, 40))
    path = save(pd.DataFrame(noise), header=False)
    assert "--layout transposed" in str(read(path).warnings[0])
    assert_array_equal(only(path, layout="transposed"), noise)
    assert_array_equal(only(path, layout="wide"), noise.T)


def test_ragged_columns_are_cut_and_stubs_left_out(wide, data, save):
    wide.loc[50:, "rep2"] = wide.loc[5:, "rep3"] = np.nan
    (measure,) = read(save(wide)).measures
    assert_array_equal(measure.values, data[[0, 1, 3], :50])
    assert "(rep3)" in str(measure.warnings[0]) and "leaves out 20 of 170" in str(measure.warnings[1])


def test_two_sets_of_columns_are_two_measures(data):
    frame = pd.concat(
        [pd.DataFrame(data.T).add_prefix("wait_rep"), pd.DataFrame(2 * data.T).add_prefix("queue_rep")], axis=1
    )
    found = by_name(frame)
    assert_array_equal(found["wait"], data)
    assert_array_equal(found["queue"], 2 * data)
    assert_array_equal(only(frame, value="queue"), 2 * data)


def test_pairs_of_time_and_value(data, save):
    times = data.cumsum(axis=1)
    frame = pd.DataFrame(np.stack([times, data], axis=1).reshape(8, 60).T, columns=["time", "wait"] * 4)
    assert_array_equal(only(save(frame)), data)


def test_differently_named_columns_are_measures_of_one_run(data):
    frame = pd.DataFrame(data.T, columns=["wait", "response", "queue1", "queue2"])
    assert list(by_name(frame)) == list(frame)
    assert_array_equal(only(frame, layout="wide"), data)


@pytest.mark.parametrize("shape", [(1, 40), (3, 40), (40, 3)])
@pytest.mark.parametrize("kind", ["constant", "ramp"])
def test_deterministic_data_is_read(shape, kind, save):
    values = np.full(shape, 0.1) if kind == "constant" else np.tile(np.arange(shape[1]), (shape[0], 1))
    assert_array_equal(only(save(pd.DataFrame(values.T).add_prefix("rep"))), values)


def test_constant_long_data_is_read(long):
    assert_array_equal(only(long.assign(wait=0)), np.zeros((4, 60)))


@pytest.mark.parametrize("order", ["sorted", "shuffled", "by time", "reversed"])
@pytest.mark.parametrize("run", ["run", "Replication No.", "[run number]", "RunId", "seed", "Lauf"])
@pytest.mark.parametrize("axis", ["time", "obs", "patient_id", "Step"])
def test_long(order, run, axis, long, data, save):
    frame = {
        "sorted": long,
        "shuffled": long.sample(frac=1, random_state=1),
        "by time": long.sort_values(["time", "run"]),
        "reversed": long[::-1],
    }[order].rename(columns={"run": run, "time": axis})
    assert_array_equal(only(save(frame, index=True)), data)


def test_long_with_unknown_names_or_none(long, data, save):
    assert_array_equal(only(long.set_axis(["Lauf", "Zeit", "Wert"], axis=1)), data)
    assert_array_equal(only(save(long, header=False)), data)
    shuffled = save(long.sample(frac=1, random_state=1), header=False)
    assert_array_equal(only(shuffled, replication=1, time="2", value=3), data)


def test_blocks_without_times_name_the_option(long, data):
    frame = long.drop(columns="time").set_axis(["Ajo", "Arvo"], axis=1)
    with pytest.raises(InputError, match="--replication 1"):
        read(frame)
    assert_array_equal(only(frame, replication="ajo"), data)


def test_text_labels_are_in_natural_order(long, data):
    long["run"] = long["run"].map({1: "r2", 2: "r9", 3: "r10", 4: "r11"})
    assert_array_equal(only(long.sample(frac=1, random_state=1)), data)


def test_a_time_that_is_the_only_number_is_the_measure(long, data):
    assert_array_equal(only(long.assign(time=long["wait"]).drop(columns="wait")), data)


def test_a_time_that_ignores_the_order_of_entities_is_a_measure(long, data):
    found = by_name(long.assign(customer=long["time"] / 10, time=long["wait"][::-1].to_numpy()))
    assert list(found) == ["time", "wait"]
    assert_array_equal(found["wait"], data)


def test_days_and_hours(long, data):
    hours = long.pop("time") / 10 - 1
    assert_array_equal(only(long.assign(day=hours // 12, hour=hours % 12)), data)


def test_times_of_day_pass_midnight(long, data, save):
    long["time"] = (pd.Timestamp("2024-03-05 20:00") + pd.to_timedelta(long["time"], "min")).dt.strftime("%H:%M")
    (measure,) = read(save(long)).measures
    assert_array_equal(measure.values, data)
    assert_array_equal(measure.times, 600 * np.arange(60))


def test_durations_are_seconds(long, data, save):
    long["wait"] = pd.to_timedelta(long["wait"].round(), "s")
    assert_array_equal(only(long), data.round())
    assert_array_equal(only(save(long)), data.round())


def test_melted(wide, data):
    assert_array_equal(only(wide.melt(id_vars="time")), data)


def test_whole_numbers_under_a_pandas_header(data, save):
    assert_array_equal(only(save(pd.DataFrame(data.T.astype(int)))), data.astype(int))


def test_netlogo_behaviorspace(long, data, save):
    top = '"BehaviorSpace results"\n"min-pxcor","max-pxcor","min-pycor"\n"-16","16","-16"\n'
    table = long.set_axis(["[run number]", "[step]", "[count]"], axis=1).to_csv(index=False, quoting=1)
    assert_array_equal(only(save(top + table)), data)


@pytest.mark.parametrize("names", [["rho0.8", "rho0.9"], ["queue1", "queue2"]])
def test_numbered_settings_and_stations_are_not_replications(names, data):
    assert list(by_name(pd.DataFrame(data[:2].T, columns=names))) == names


def test_stacked_runs(long, data, save):
    assert_array_equal(only(long.drop(columns="run")), data)
    assert_array_equal(only(save("".join("wait\n" + "".join(f"{x}\n" for x in run) for run in data))), data)


@pytest.mark.parametrize("header", ["", "time,value\n", "201\nQueue.WaitingTime\n03/05/2024\nData for: Clinic\n"])
def test_arena(header, data, save):
    runs = ("".join(f"{t},{x}\n" for t, x in zip(run.cumsum(), run, strict=True)) for run in data)
    dataset = read(save(header + "-1,0\n".join(runs) + "-1,0\n"))
    assert_array_equal(dataset.measures[0].values, data)
    assert dataset.description.startswith("Arena")


@pytest.mark.parametrize("order", ["blocks", "shuffled", "no time", "own run numbers"])
@pytest.mark.parametrize(
    ("column", "labels"), [("resource", ["doctor", "nurse"]), ("ward", ["east", "west"]), ("rho", [0.8, 0.9])]
)
def test_scenarios_are_never_pooled(order, column, labels, long, data):
    other = long.assign(wait=2 * long["wait"], run=long["run"] + 4 * (order == "own run numbers"))
    frame = pd.concat([long.assign(**{column: labels[0]}), other.assign(**{column: labels[1]})])
    frame = frame.sample(frac=1, random_state=1) if order == "shuffled" else frame
    found = by_name(frame.drop(columns="time") if order == "no time" else frame)
    assert [str(label) in name for label, name in zip(labels, found, strict=True)] == [True, True]
    assert_array_equal(list(found.values()), [data, 2 * data])


def test_value_picks_a_group(long, data):
    frame = pd.concat([long.assign(resource="doctor"), long.assign(resource="nurse", wait=2 * long["wait"])])
    for value in ("nurse", "wait,Nurse", "wait [nurse]"):
        assert_array_equal(only(frame, value=value), 2 * data)


def test_letter_case_makes_no_new_group(long, data):
    assert_array_equal(only(long.assign(resource=["Nurse", "nurse", "NURSE."] * 80)), data)


def test_repeated_run_numbers_are_refused(long):
    with pytest.raises(InputError, match=r"row 241, column 2 .*replication 1 starts again"):
        read(pd.concat([long, long.assign(wait=2 * long["wait"])]))


def test_settings_and_schedules_are_not_measures(long, data):
    dataset = read(long.assign(servers=3, shift=long["time"] // 80 % 3, stream=long["run"] * 77, note="x"))
    assert [measure.title for measure in dataset.measures] == ["wait"]
    assert "servers, shift" in str(dataset.warnings[0])


def test_a_gap_in_an_audit_is_named_and_a_missing_row_warned_of(long, save):
    assert "differ in their times" in " ".join(map(str, read(long.drop(index=70)).measures[0].warnings))
    long.loc[70, "wait"] = np.nan
    with pytest.raises(InputError, match=r"line 72, column 3 \(wait\): the value is missing"):
        read(save(long))


def test_a_summary_per_replication_is_refused(data):
    with pytest.raises(InputError, match="one row for each run"):
        read(pd.DataFrame({"run": range(60), "mean_wait": data[0], "utilisation": data[1]}))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"value": "wiat"}, "no column 'wiat'; give --value one of wait, run, time"),
        ({"time": "clock"}, "no column 'clock'; give --time"),
        ({"replication": "9"}, "give --replication"),
        ({"value": "time", "time": "time"}, "different column"),
        ({"layout": "tall"}, "unknown .*layout"),
        ({"interval": 0}, "interval must be above 0"),
        ({"interval": 1e6}, "longer than the runs"),
        ({"interval": 1e-9}, "too large"),
    ],
)
def test_bad_options(options, cause, long):
    with pytest.raises(InputError, match=cause):
        read(long, **options)
