"""Rows and runs that sum up the others, notes below a table, and marks for missing values."""

import shlex

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from gpuwarm.core.errors import InputError
from gpuwarm.io import read


def line(*cells):
    return ",".join(map(str, cells)) + "\n"


FOOTERS = {
    "total": lambda data: line("Total", *data.sum(axis=1)),
    "no label": lambda data: line("", *data.sum(axis=1)),
    "statistics": lambda data: (
        "\n" + line("Mean", *data.mean(axis=1)) + line("95% CI", 1, 1, 1, 1) + line("N", *[60] * 4)
    ),
    "notes": lambda data: "\nMade by Sim 2.1\nElapsed: 12.5 s\n",
    "count": lambda data: "(60 rows)\n",
}


@pytest.mark.parametrize("footer", FOOTERS)
def test_footers(footer, wide, data, save):
    found = read(save(wide.to_csv(index=False) + FOOTERS[footer](data)))
    assert_array_equal(found.measures[0].values, data)
    assert "was left out" in str(found.warnings[0])


@pytest.mark.parametrize("statistics", [["sum"], ["sum", "mean"], ["mean", "std", "max"]])
def test_formulas_below_bare_columns(statistics, wide, data, save):
    runs = wide.drop(columns="time")
    assert_array_equal(read(save(pd.concat([runs, runs.agg(statistics).round(3)]))).measures[0].values, data)


def test_a_bad_cell_in_the_last_row_is_no_footer(wide, save):
    with pytest.raises(InputError, match="line 62"):
        read(save(wide.to_csv(index=False) + line("6l0", 1, 2, 3, 4)))


def test_subtotals_and_an_average_run(long, data, save):
    text = "".join(
        rows.to_csv(index=False, header=False) + line(f"{run} Total", "", 9) for run, rows in long.groupby("run")
    )
    assert_array_equal(read(save("run,time,wait\n" + text)).measures[0].values, data)
    mean = long.groupby("time", as_index=False)["wait"].mean().assign(run=0)
    assert_array_equal(read(save(pd.concat([long, mean]))).measures[0].values, data)


def test_no_ordinary_row_is_taken_for_a_summary():
    random = np.random.default_rng(1)
    for columns in [1, 2, 3, 6] * 10:
        for values in (random.normal(size=(columns, 30)), random.poisson(2, (columns, 30))):
            frame = pd.DataFrame({f"rep{at + 1}": run for at, run in enumerate(values)})
            assert_array_equal(read(frame).measures[0].values, values)


@pytest.mark.parametrize("mark", [-999, -1, 99999, 2**31 - 1, 1e6, 9.96921e36, np.finfo(float).max])
def test_marks_are_refused_with_a_remedy_that_works(mark, queue, save):
    stays = (queue["left"] - queue["came"]).round(3)
    path = save(queue[["run"]].assign(arrival=queue["came"], stay=stays.where(queue["id"] % 50 > 0, mark)))
    with pytest.raises(InputError, match="may stand for a missing one") as refusal:
        read(path)
    advised = shlex.split(str(refusal.value).partition("--missing")[2].removeprefix("="))[0]
    assert_array_equal(read(path, missing=advised).measures[0].values.ravel(), stays[queue["id"] % 50 > 0])


def test_a_far_start_is_no_mark(long):
    assert read(long.assign(wait=long["wait"].where(long["time"] > 10, 1e6))).measures[0].values.max() == 1e6


def test_a_stay_worked_out_from_an_end_of_zero_is_refused(queue):
    stays = queue["left"].where(queue["id"] < 295, 0) - queue["came"]
    with pytest.raises(InputError, match="did not finish"):
        read(queue[["run"]].assign(arrival=queue["came"], stay=stays))
