"""Text as people save it gives the clean file's values, by the plain reader and by Arrow alike."""

import gzip
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gpuwarm.core.errors import InputError
from gpuwarm.io import read
from gpuwarm.io.tables import text


@pytest.fixture(autouse=True, params=["plain", "arrow"])
def route(request, monkeypatch):
    monkeypatch.setattr(text, "ARROW_FROM", 0 if request.param == "arrow" else 10**12)


def insert(csv, at, line):
    lines = csv.split("\n")
    return "\n".join([*lines[:at], line, *lines[at:]])


def continental(csv):
    return csv.replace(",", ";").replace(".", ",")


SAVED = {
    "bom": lambda csv: csv.encode("utf-8-sig"),
    "utf16": lambda csv: csv.replace(",", "\t").encode("utf-16"),
    "utf16 without a mark": lambda csv: csv.encode("utf-16-be"),
    "utf32": lambda csv: csv.encode("utf-32"),
    "cp1252": lambda csv: ("Résultats\n" + csv).encode("cp1252"),
    "shift-jis": lambda csv: ("結果\n" + csv).encode("shift_jis"),
    "gzip": lambda csv: gzip.compress(csv.encode()),
    "crlf": lambda csv: csv.replace("\n", "\r\n"),
    "cr": lambda csv: csv.replace("\n", "\r"),
    "doubled cr": lambda csv: csv.replace("\n", "\r\r\n"),
    "no last line end": str.rstrip,
    "semicolons": lambda csv: csv.replace(",", ";"),
    "decimal commas": continental,
    "decimal commas with tabs": lambda csv: continental(csv).replace(";", "\t"),
    "decimal commas in quotes": lambda csv: re.sub("([^;\n]+)", r'"\1"', continental(csv)).replace(";", ","),
    "bars": lambda csv: csv.replace(",", "|"),
    "aligned": lambda csv: re.sub("([^,\n]+),?", lambda cell: cell[1].rjust(14), csv),
    "spaces": lambda csv: csv.replace(",", " , "),
    "capitals": str.upper,
    "units in names": lambda csv: csv.replace("time", "Time (min)"),
    "sep line": lambda csv: "sep=;\n" + continental(csv),
    "title": lambda csv: "Clinic model, March\n\nSeed,42\n" + csv,
    "padded title": lambda csv: "Clinic model,,\nSeed,42,\n,,\n" + csv,
    "comments": lambda csv: "# made by a script\n" + insert(csv, 9, "# halfway"),
    "commented header": lambda csv: "# " + csv,
    "units row": lambda csv: insert(csv, 1, ",".join(["min"] * (csv.split("\n")[0].count(",") + 1))),
    "blank rows": lambda csv: insert(insert(insert(csv, 30, "  "), 20, ",,"), 1, "") + "\n\n",
    "empty rows": lambda csv: insert(csv, 20, "") + "\n\n",
    "trailing separator": lambda csv: csv.replace("\n", ",\n"),
    "empty first column": lambda csv: "," + csv.replace("\n", "\n,"),
    "footer": lambda csv: csv + "Average,1.5,2.5\n",
    "code fence": lambda csv: f"```csv\n{csv}```\n",
}


@pytest.mark.parametrize("layout", ["wide", "long"])
@pytest.mark.parametrize("way", SAVED)
def test_saved_forms_give_the_clean_result(way, layout, data, save, request):
    clean = request.getfixturevalue(layout).to_csv(index=False, lineterminator="\n")
    (measure,) = read(save(SAVED[way](clean))).measures
    assert_array_equal(measure.values, data)
    assert_array_equal(measure.times, 10.0 * np.arange(1, 61))


@pytest.mark.parametrize("header", ["", "wait\n", "time\n", "Waiting time\n"])
@pytest.mark.parametrize("mark", ".,")
def test_one_column(header, mark, data, save):
    lines = "".join(f"{value}\n" for value in data.ravel()).replace(".", mark)
    assert_array_equal(read(save(header + lines)).measures[0].values, data.reshape(1, -1))


def test_two_whole_columns_are_not_decimal_commas(save):
    counts = np.random.default_rng(2).poisson(20, 50)
    path = save("".join(f"{i},{count}\n" for i, count in enumerate(counts)))
    assert_array_equal(read(path).measures[0].values, [counts])


@pytest.mark.parametrize(
    "cells", [["1,234.5", "0.25", "-7"], ["1.234,5", "0,25", "-7"], ["1 234,5", "25%", "\N{MINUS SIGN}7"]]
)
def test_spellings_of_numbers(cells, save):
    path = save("wait\tnote\n" + "".join(f"{cell}\tx\n" for cell in cells))
    assert_array_equal(read(path).measures[0].values, [[1234.5, 0.25, -7]])


def test_a_mark_that_may_be_either_is_not_guessed(save):
    with pytest.raises(InputError, match="1,234 has a decimal mark or a thousands"):
        read(save("wait\tnote\n987\tx\n1,234\tx\n2,001\tx\n"))


def test_decimal_commas_that_appear_late(save):
    values = np.r_[np.zeros(400), 0.5, np.zeros(9)]
    frame = pd.DataFrame({"rep1": values, "rep2": values * 3})
    path = save(frame, sep=";", decimal=",", float_format="%g")
    assert_array_equal(read(path).measures[0].values, frame.T)


@pytest.mark.parametrize("row", [0, 1, 30, 58])
@pytest.mark.parametrize("cell", ["", "NaN", "n/a", "inf", "#DIV/0!", "about 3", "1_0"])
def test_a_bad_cell_is_named(cell, row, wide, save):
    wide = wide.astype(str)
    wide.loc[row, "rep2"] = cell
    with pytest.raises(InputError, match=rf"out\.csv, line {row + 4}, column 3 \(rep2\): "):
        read(save("Title\n" + insert(wide.to_csv(index=False, lineterminator="\n"), 1, "")))


def test_a_row_of_na_is_not_a_blank_row(wide, save):
    csv = wide.drop(columns="time").to_csv(index=False, lineterminator="\n")
    with pytest.raises(InputError, match=r"line 6, column 1 .*missing"):
        read(save(insert(csv, 5, "NA,NA,NA,NA")))


def test_a_bad_cell_in_one_column_is_not_a_header(save):
    with pytest.raises(InputError, match="line 3, column 1: 'oops' is not a number"):
        read(save("1.5\n0.5\noops\n2.5\n1.25\n4.5\n0.75\n"))


@pytest.mark.parametrize("header", ["", "wait\n"])
@pytest.mark.parametrize("cell", ["NaN", "#DIV/0!", "about 2.5", "2.5 min"])
def test_a_bad_first_cell_is_not_a_header(header, cell, save):
    with pytest.raises(InputError, match=f"line {2 if header else 1}, column 1"):
        read(save(f"{header}{cell}\n2.5\n1.25\n4.5\n0.75\n"))


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "is empty"),
        (" \n\n", "is empty"),
        ("time,rep1,rep2\n", "no rows of data"),
        ("name,colour\nant,black\nbee,yellow\n", "no column of numbers"),
        ("a,b\n1.5,2\n1,234.5,3\n2.5,1\n0.5,1\n", "line 3, column 3: the row has 3 cells"),
        ('a,b\n1,"2\n' + "3,4\n" * 40, "line 2: a quotation mark is never closed"),
        (bytes(range(256)), "not text"),
    ],
)
def test_unusable_text(content, cause, save):
    with pytest.raises(InputError, match=cause) as caught:
        read(save(content))
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    "form", ["%Y-%m-%d %H:%M:%S", "%Y-%m-%dT%H:%M:%SZ", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p", "%H:%M:%S"]
)
def test_timestamps_are_seconds_from_the_first(form, long, data, save):
    long["time"] = (pd.Timestamp("2024-03-05 08:00") + pd.to_timedelta(long["time"], "min")).dt.strftime(form)
    (measure,) = read(save(long.sample(frac=1, random_state=1))).measures
    assert_array_equal(measure.values, data)
    assert_array_equal(measure.times, 600.0 * np.arange(60))


def test_day_and_month_are_not_guessed(save):
    with pytest.raises(InputError, match="cannot tell the day from the month"):
        read(save("date,wait\n01/02/2024,1.5\n02/02/2024,2.5\n03/02/2024,0.5\n"))


@pytest.mark.parametrize("labelled", [False, True])
def test_long_rows_of_different_lengths(labelled, save):
    runs = [np.random.default_rng(seed).normal(size=2500 + seed) for seed in range(5)]
    lines = [",".join([f"run {i}"] * labelled + list(map(str, run))) for i, run in enumerate(runs)]
    assert_array_equal(read(save("\n".join(lines))).measures[0].values, [run[:2500] for run in runs])
