"""Tables as pandas, Ciw and print statements leave them."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gpuwarm.core.errors import InputError
from gpuwarm.io import read


def check(source, expected, **options):
    dataset = read(source, **options)
    [measure] = dataset.measures
    assert_allclose(measure.values, expected, strict=True)
    return dataset.warnings


@pytest.mark.parametrize("names", [[0], [0, 0, 0], [42, 7], [42, 123, 7, 999]])
@pytest.mark.parametrize("index", [False, True])
def test_a_header_of_whole_numbers(names, index, data, save):
    data = data[: len(names)]
    warnings = check(save(pd.DataFrame(data.T, columns=names), index=index), data)
    assert ["taken for a header" in str(warning) for warning in warnings] == [True] * (not index)


def test_a_first_zero_among_whole_numbers_is_data(data, save):
    data[0, [0, 5]] = 0
    [warning] = check(save("".join(f"{value:.9g}\n" for value in data[0])), data[:1])
    assert "line 1 was read as data" in str(warning)


def test_a_first_record_at_time_zero_is_data(data, save):
    text = "0,0\n" + "".join(f"{at + 0.5},{value}\n" for at, value in enumerate(data[0]))
    assert read(save(text)).measures[0].values.shape == (1, 61)


def test_files_share_a_warning(data, save, tmp_path):
    for number, run in enumerate(data):
        save(pd.DataFrame(run), f"run{number}.csv")
    [warning] = check(tmp_path, data)
    assert "likewise in 3 more" in str(warning)
    check(tmp_path / "run[01].csv", data[:2])


@pytest.mark.parametrize("keys", [None, range(4), ["run a1", "run a2", "run a3", "run a4"]])
def test_concatenated_frames(keys, data, save):
    frame = pd.concat([pd.DataFrame({"wait": run}) for run in data], keys=keys)
    check(frame, data)
    check(save(frame, index=True), data)


def test_concatenated_stretches_of_one_run(data, long):
    long["time"] = np.arange(240.0)
    check(long[["time", "wait"]].set_axis(np.tile(np.arange(60), 4)), data.reshape(1, -1))


def test_stacked_frames(data):
    check(pd.DataFrame(data).stack().reset_index(), data)
    check(pd.DataFrame(data.T).stack().reset_index(), data)


@pytest.mark.ci
def test_lists_in_a_lazy_polars_frame(data):
    check(pytest.importorskip("polars").DataFrame({"wait": data.tolist()}).lazy(), data)


def test_frames_in_a_list_and_lists_in_a_frame(data, save):
    check([pd.DataFrame({"wait": run}) for run in data], data)
    frame = pd.DataFrame({"seed": [5, 6, 7, 8], "wait": data.tolist()})
    check(frame, data)
    with pytest.raises(InputError, match=r"line 2, column 2 .*holds a list"):
        read(save(frame))


def test_pivot_tables_and_merged_cells(data, long, save, tmp_path):
    pivot = long.assign(cost=2 * long.wait).pivot(index="time", columns="run")
    pivot.to_excel(tmp_path / "pivot.xlsx")
    for path in (save(pivot, index=True), tmp_path / "pivot.xlsx"):
        check(path, 2 * data, value="cost")
    long.set_index(["run", "time"]).to_excel(tmp_path / "merged.xlsx")
    check(tmp_path / "merged.xlsx", data)


def test_rows_of_describe(data, save):
    frame = pd.DataFrame(data.T)
    check(save(pd.concat([frame, frame.describe()]), index=True), data)


@pytest.mark.parametrize("title", ["# run {}", "Replication {}", "--- Run {} (seed 42) ---", "Run {} of 4:"])
@pytest.mark.parametrize("header", ["", "wait\n"])
def test_a_title_above_each_run(title, header, data, save):
    blocks = [f"{title.format(at)}\n{header}" + "\n".join(map(str, run)) for at, run in enumerate(data, 1)]
    check(save("\n".join(blocks)), data)


def test_blocks_between_blank_lines_are_noticed(data, save):
    [warning] = check(save("\n\n".join("\n".join(map(str, run)) for run in data)), data.reshape(1, -1))
    assert "4 blocks" in str(warning)


def test_printed_lines(data, long, save):
    check(save("".join(f"Run {run} time {time} wait: {wait}\n" for run, time, wait in long.values)), data)


def test_a_time_in_the_system_is_no_clock(data, save):
    arrivals = np.random.default_rng(2).exponential(1, data.shape).cumsum(axis=1)
    check(pd.DataFrame({"run": np.repeat(range(4), 60), "arrival": arrivals.ravel(), "time": data.ravel()}), data)
    check(save(pd.DataFrame(data.T).add_prefix("time_")), data)


def test_run_numbers_under_another_name_are_no_measure(long, save):
    table = long[["run", "wait"]]
    for path in (save(table, "bare.csv", header=False), save(table.rename(columns={"run": "exp"}), index=True)):
        with pytest.raises(InputError, match="may number the replications"):
            read(path)
    assert "--replication experiment" in str(read(table.rename(columns={"run": "experiment"})).warnings[0])


def test_settings_beside_each_run(data, save, tmp_path):
    for number, run in enumerate(data):
        save(pd.DataFrame({"wait": run}), f"seed{number}/out.csv")
        save('{"rho": 0.8}', f"seed{number}/config.json")
    assert "config.json" in str(check(tmp_path, data)[0])


def test_concatenated_ciw_records(data):
    """Ciw lists the customers who are still inside first."""
    arrivals = np.random.default_rng(2).exponential(1, data.shape).cumsum(axis=1)
    frames = [
        pd.DataFrame(
            {"id_number": range(60), "node": 1, "arrival_date": at, "waiting_time": run, "exit_date": at + run}
        )
        for at, run in zip(arrivals, data, strict=True)
    ]
    frames = [frame.iloc[np.roll(range(60), 3)].reset_index(drop=True) for frame in frames]
    check(pd.concat(frames), data)
    check(frames[0], data[:1])
    with pytest.raises(InputError, match="of several runs"):
        read(pd.concat(frames, ignore_index=True))


def test_a_column_with_the_other_decimal_mark_is_noticed(data, long, save):
    long["cost"] = [f"{value:.2f}" for value in long.wait]
    long["time"] += 0.5
    [warning] = check(save(long, sep=";", decimal=","), data)
    assert "left out cost" in str(warning)


def test_units_and_a_subtitle_are_no_pivot(data, wide, save):
    header, rest = wide.to_csv(index=False).split("\n", 1)
    path = save(f"{header}\ns,s,s,s,s\nBase case\n{rest}")
    check(path, data)
    assert "columns rep1" in read(path).description
