"""Binary formats, JSON, OMNeT++, DataFrames, several files, and what is refused."""

import json
import os
import pickle
import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal

from gpuwarm.core.errors import InputError
from gpuwarm.io import is_table, limits, read, write
from gpuwarm.io.writing import FORMULA_START

WRITERS = {
    "parquet": lambda frame, path: frame.to_parquet(path),
    "feather": lambda frame, path: frame.to_feather(path),
    "xlsx": lambda frame, path: frame.to_excel(path, startrow=2, startcol=1),
    "json": lambda frame, path: frame.to_json(path),
    "records.json": lambda frame, path: frame.to_json(path, orient="records"),
    "split.json": lambda frame, path: frame.to_json(path, orient="split"),
    "lists.json": lambda frame, path: path.write_text(json.dumps(frame.to_dict("list"))),
    "jsonl": lambda frame, path: frame.to_json(path, orient="records", lines=True),
    "npy": lambda frame, path: np.save(path, frame.to_records(index=False)),
}


@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize("suffix", WRITERS)
def test_formats(suffix, layout, data, tmp_path, request):
    path = tmp_path / f"out.{suffix}"
    WRITERS[suffix](request.getfixturevalue(layout), path)
    found = read(path)
    assert_array_equal(found.measures[0].values, data)
    assert (len(found.measures), found.measures[0].times[1], found.paths) == (1, 20, (path,))


@pytest.mark.parametrize(
    "form", ["index", "arrow", "text", "dates", "categories", pytest.param("polars", marks=pytest.mark.ci)]
)
def test_frames(form, long, data):
    frame = {
        "index": lambda: long.set_index(["run", "time"]),
        "arrow": lambda: pa.concat_tables([pa.table(long[:7]), pa.table(long[7:])]),
        "text": lambda: long.astype(str),
        "dates": lambda: long.assign(time=pd.to_datetime(long["time"], unit="s", utc=True)),
        "categories": lambda: long.astype({"run": "category"}),
        "polars": lambda: pytest.importorskip("polars").from_pandas(long),
    }[form]()
    (measure,) = read(frame).measures
    assert is_table(frame) and not is_table(data)
    assert_array_equal(measure.values, data)
    assert_array_equal(np.diff(measure.times), 10)


def test_arrays_in_files(data, save, tmp_path):
    np.save(tmp_path / "a.npy", data.T)
    assert_array_equal(read(tmp_path / "a.npy", layout="wide").measures[0].values, data)
    np.savez(tmp_path / "a.npz", wait=data, queue=2 * data, time=np.arange(60) / 2)
    (measure,) = read(tmp_path / "a.npz", value="queue").measures
    assert_array_equal(measure.values, 2 * data)
    assert measure.times[1] == 0.5
    runs = [*data[:3].tolist(), data[3, :50].tolist()]
    for document in (runs, {"seed": 1, "wait": runs}, [{"seed": 1, "wait": run} for run in runs]):
        assert_array_equal(read(save(json.dumps(document), "a.json")).measures[0].values, data[:, :50])


def test_sheets_are_replications(long, data, tmp_path):
    with pd.ExcelWriter(tmp_path / "a.xlsx") as book:
        pd.DataFrame({"Notes": ["made on Monday"]}).to_excel(book, sheet_name="About", index=False)
        for run, rows in long.groupby("run"):
            rows.drop(columns="run").to_excel(book, sheet_name=f"Run {run}", index=False)
    assert_array_equal(read(tmp_path / "a.xlsx").measures[0].values, data)


@pytest.mark.parametrize("name", ["run{}.csv", "rho0.8_seed{}.csv", "{}.tsv", "run{}/out.csv", "{}.npy"])
def test_a_file_per_replication_in_natural_order(name, data, save, tmp_path):
    for number, run in zip((2, 9, 10, 11), data, strict=True):
        path = save(pd.DataFrame({"wait": run}), name.format(number))
        if name.endswith("npy"):
            np.save(path, run)
    for stray in ("README.txt", ".hidden.csv", "~$lock.xlsx", "plot.png"):
        save("1\n2\n", stray)
    found = read(tmp_path)
    assert_array_equal(found.measures[0].values, data)
    assert not found.warnings
    assert_array_equal(read(sorted(map(str, found.paths))).measures[0].values, data)


def test_strays_in_a_folder_are_named(long, data, save, tmp_path):
    for run, rows in long.groupby("run"):
        save(rows if run % 2 else rows.iloc[:, ::-1], f"run{run}.csv")
    save(long, "all.csv"), save("nothing of use\n", "notes.txt")
    found = read(tmp_path)
    assert_array_equal(found.measures[0].values, data)
    assert "notes.txt" in str(found.warnings[0]) and "left out all" in str(found.warnings[1])
    assert len(found.paths) == 6
    save("time,wait\n1,2.5\n2,3.5\n", "run5.csv")
    with pytest.raises(InputError, match=r"run5\.csv has the columns time, wait, but"):
        read(tmp_path)


def test_a_bad_cell_is_named_in_its_own_file(data, save, tmp_path):
    for number, run in enumerate(data):
        save(pd.DataFrame({"wait": [*run[:9], "oops" if number == 2 else 1, *run[9:]]}), f"run{number}.csv")
    with pytest.raises(InputError, match=r"run2\.csv, line 11, column 1 \(wait\)"):
        read(tmp_path)


def test_headerless_files_have_a_column_per_measure(data, save, tmp_path):
    for name, run in zip(("ant", "bee", "cat", "dog"), data, strict=True):
        save(pd.DataFrame([run, 2 * run]).T, f"{name}.txt", header=False, sep="\t")
    assert_array_equal([measure.values for measure in read(tmp_path).measures], [data, 2 * data])
    assert read(tmp_path, value="2").measures[0].title == "column 2"


@pytest.mark.parametrize("name", ["rho0.{}_run{}.csv", "scenario{}_rep{}.csv"])
def test_scenarios_in_file_names_stay_apart(name, data, save, tmp_path):
    for scale in (1, 2):
        for number, run in enumerate(data):
            save(pd.DataFrame({"wait": scale * run}), name.format(scale, number))
    assert_array_equal([measure.values for measure in read(tmp_path).measures], [data, 2 * data])


def test_pooling_files_that_may_be_scenarios_is_warned_of(data, save, tmp_path):
    for number, run in enumerate(data):
        save(pd.DataFrame({"wait": run}), f"out_{80 + 10 * (number // 2)}_{number % 2}.csv")
    assert "if their names mark scenarios" in str(read(tmp_path).warnings[0])


def test_files_of_several_replications(long, data, save):
    twice = long.assign(wait=2 * long["wait"])
    apart = read([save(long, "base.csv"), save(twice, "more staff.csv")])
    assert [measure.title for measure in apart.measures] == ["wait [base]", "wait [more staff]"]
    joined = read([save(long, "batch1.csv"), save(twice, "batch2.csv")])
    assert_array_equal(joined.measures[0].values, [*data, *2 * data])


def test_omnetpp_vec(data, save, tmp_path):
    for number, run in enumerate(data):
        lines = [f"version 3\nrun General-{number}\nattr configname General\nconfig **.rate 2\n"]
        lines += ['vector 0 Net.sink "life time:vector" ETV', "vector 7 Net.queue length:vector TV"]
        lines += ["attr interpolationmode sample-hold", "7\t0\t2", "7\t0.5\t4", "7\t2\t0", "7\t2.25\t9"]
        lines += [f"0\t{9 * t}\t{t}\t{x}" for t, x in enumerate(run)]
        save("\n".join(lines) + "\n", f"General-#{number}.vec")
    save("index", "General-#0.vci")
    assert_array_equal(read(tmp_path, value="life time").measures[0].values, data)
    assert_array_equal(read(tmp_path, value="Net.queue.length", interval=1).measures[0].values, [[3, 4]] * 4)
    with pytest.raises(InputError, match=r"a\.vec, line 4: '0 1 x'"):
        read(save("version 3\nrun a\nvector 0 m n TV\n0 1 x\n", "a.vec"))


def test_scavetool_with_cells_past_the_usual_limit(save):
    values = np.random.default_rng(1).normal(size=(4, 8000))
    lines = ["run,type,module,name,attrname,attrvalue,vectime,vecvalue"]
    for number, run in enumerate(values):
        lines += [f"G-{number},runattr,,,iterationvars,$load={number // 2},,"]
        lines += [
            f"G-{number},vector,Net.sink,delay:vector,,,{' '.join(map(str, range(8000)))},{' '.join(map(str, run))}"
        ]
    first, second = read(save("\n".join(lines))).measures
    assert second.title == "delay [$load=1]"
    assert_array_equal([*first.values, *second.values], values)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def test_nothing_is_unpickled(save, tmp_path):
    objects = np.array([Trap(tmp_path / "sprung")])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", objects)
    for path in (tmp_path / "a.npy", tmp_path / "a.npz", save(pickle.dumps(objects), "b.npy")):
        with pytest.raises(InputError, match="pickle"):
            read(path)
    assert not (tmp_path / "sprung").exists()


@pytest.mark.parametrize("suffix", ["npy", "parquet", "xlsx", "json"])
def test_a_file_cut_short_is_refused(suffix, long, save, tmp_path):
    WRITERS[suffix](long, path := tmp_path / f"a.{suffix}")
    with pytest.raises(InputError, match=r"damaged|not valid JSON"):
        read(save(path.read_bytes()[:300], path.name))


def test_missing_and_oversized_sources(long, save, tmp_path, monkeypatch):
    for source, cause in ((tmp_path, "no data files"), (tmp_path / "a", "no file or folder"), ([], "a path")):
        with pytest.raises(InputError, match=cause):
            read(source)
    for limit in ("MAX_CELLS", "MAX_BYTES"):
        monkeypatch.setattr(limits, limit, 100)
        with pytest.raises(InputError, match=r"too large.*the limit is 100"):
            read(save(long))


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (30, 1), (2, 2), (3, 50), (300, 4)])
@pytest.mark.parametrize("suffix", [".npy", ".csv", ".PARQUET"])
@pytest.mark.parametrize("kind", ["float32", "float64", "rising"])
def test_write_round_trips(shape, suffix, kind, tmp_path):
    values = np.random.default_rng(1).exponential(size=shape)
    values = values.cumsum(axis=1).round() if kind == "rising" else values.astype(kind)
    write(tmp_path / f"a{suffix}", values)
    assert_array_equal(read(tmp_path / f"a{suffix}").measures[0].values, values)


def test_write_refuses_cleanly(data, tmp_path):
    (tmp_path / "folder.csv").mkdir()
    for name in ("a.xlsx", "absent/a.csv", "folder.csv"):
        with pytest.raises(InputError, match="cannot"):
            write(tmp_path / name, data)
    assert [path.name for path in tmp_path.iterdir()] == ["folder.csv"]


@pytest.mark.parametrize("suffix", [".npz", ".csv", ".parquet"])
def test_several_measures_round_trip(suffix, data, tmp_path):
    measures = {"station1": data, "station2": data[::-1] + 1, "file": data**2}
    write(tmp_path / f"a{suffix}", measures)
    np.testing.assert_equal({each.name: each.values for each in read(tmp_path / f"a{suffix}").measures}, measures)


@pytest.mark.parametrize("name", ["=1+1", "+wait", "-wait", "@wait", "-1", "'=1+1"])
def test_a_name_that_starts_like_a_formula_is_written_as_text(name, data, tmp_path):
    measures = {name: data, "'plain": data + 1, "a-b": data**2}
    write(path := tmp_path / "a.csv", measures)
    assert path.read_text().partition("\n")[0] == f'''"replication","observation","'{name}","'plain","a-b"'''
    np.testing.assert_equal({each.name: each.values for each in read(path).measures}, measures)


def test_a_repeated_header_with_a_formula_is_not_data(data, tmp_path):
    write(path := tmp_path / "a.csv", {"=1+1": data})
    header, *rows = path.read_text().splitlines(keepends=True)
    path.write_text("".join([header, *rows[:120], header, *rows[120:]]))
    assert_array_equal(read(path).measures[0].values, data)


def test_arrow_and_re_find_the_same_formulas():
    from pyarrow import compute

    formulas, others = ["=1", " +1", "-x", "@x", "\tx", "\rx"], ["", "x=1", "'=1", " x"]
    expected = [True] * len(formulas) + [False] * len(others)
    assert [bool(re.match(FORMULA_START, text)) for text in formulas + others] == expected
    assert compute.match_substring_regex(formulas + others, FORMULA_START).to_pylist() == expected


def test_a_warning_that_several_files_share_is_given_once(data, save, tmp_path):
    for at, run in enumerate(data):
        save("".join(["n,wait\n", *(f"{n},{x}\n" for n, x in enumerate(run)), "Total,1\n"]), f"run{at}.csv")
    (warning,) = read(tmp_path).warnings
    assert warning.code == "summary_rows_left_out" and str(warning).endswith("(likewise in 3 more)")


def test_a_format_that_lacks_a_column_has_a_remedy_that_works(long, data):
    with pytest.raises(InputError, match="no column 'RunId', which its format needs; give --format table"):
        read(long, format="mesa")
    assert_array_equal(read(long, format="table").measures[0].values, data)
