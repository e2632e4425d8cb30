"""Dates, durations, and the time from one clock to another."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import gpuwarm
from gpuwarm.core.errors import InputError
from gpuwarm.io import read

SPELLINGS = {
    "%b %Y": "MS",
    "%m/%d/%Y": "MS",
    "%d/%m/%Y": "D",
    "%d.%m.%y": "D",
    "%A, %B %d, %Y": "D",
    "%a %b %d %H:%M:%S %Y": "h",
    "%a, %d %b %Y %H:%M:%S GMT": "h",
    "%d/%b/%Y:%H:%M:%S +0000": "h",
    "%m/%d/%Y %I:%M %p": "h",
    "%d/%m/%Y %H:%M": "h",
    "Day %d %H:%M": "h",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_dates_order_shuffled_rows(spelling, long, data, save):
    moments = pd.date_range("2020-01-01", periods=60, freq=SPELLINGS[spelling])
    rows = long.assign(time=np.tile(moments.strftime(spelling), 4)).sample(frac=1, random_state=1)
    (measure,) = read(save(rows)).measures
    assert_array_equal(measure.values, data)
    assert measure.times[-1] == pytest.approx((moments[-1] - moments[0]).total_seconds(), rel=0.01)


def test_a_few_dates_that_read_both_ways_are_refused(save):
    with pytest.raises(InputError, match="the day from the month"):
        read(save("date,wait\n" + "".join(f"01/{day:02}/2024,{day % 5}.5\n" for day in range(1, 13))))


@pytest.mark.parametrize("spelling", ["%H:%M:%S", "%I:%M:%S %p", "%m/%d/%Y %H:%M:%S", "%Y-%m-%d %H:%M:%S %Z"])
@pytest.mark.parametrize("start", ["2024-03-04 06:00", "2024-10-26 06:00"])
def test_two_clocks_across_midnight_and_summer_time(spelling, start, queue, save):
    seconds = (600 * queue[["came", "left"]]).round()
    zone = "Europe/Berlin" if "%Z" in spelling else "UTC"
    came, left = ((pd.Timestamp(start, tz="UTC") + pd.to_timedelta(seconds[at], "s")) for at in seconds)
    arrival, departure = (each.dt.tz_convert(zone).dt.strftime(spelling) for each in (came, left))
    (measure,) = read(save(queue[["run"]].assign(arrival=arrival, departure=departure))).measures
    assert_allclose(measure.values.ravel(), seconds["left"] - seconds["came"])
    assert_allclose(np.concatenate(measure.records.times), seconds["came"] - seconds["came"].min())


@pytest.mark.parametrize("names", [("t_in", "t_out"), ("time_in", "time_out"), ("created", "closed")])
def test_two_clocks_under_other_names(names, queue):
    (measure,) = read(queue[["run", "id", "came", "left"]].set_axis(["run", "id", *names], axis=1)).measures
    assert_allclose(measure.values.ravel(), queue["left"] - queue["came"])


@pytest.mark.parametrize("mark", [0, -1, np.nan])
def test_an_end_that_never_came(mark, queue):
    rows = queue[["run"]].assign(arrival=queue["came"], departure=queue["left"].where(queue["id"] < 290, mark))
    found = read(rows)
    assert_allclose(found.measures[0].values, (queue["left"] - queue["came"]).to_numpy().reshape(3, -1)[:, :289])
    assert "33 of 900 rows as unfinished" in str(found.warnings[0])


def test_an_end_before_its_start_is_refused(queue):
    rows = queue[["run"]].assign(arrival=queue["came"], departure=queue["left"].where(queue["id"] != 9, 0.5))
    with pytest.raises(InputError, match=r"row 9, .* earlier than arrival"):
        read(rows)


@pytest.mark.parametrize(
    "spelled",
    [
        lambda s: f"{s // 3600}h {s // 60 % 60}m {s % 60}s",
        lambda s: f"{s * 1000}ms" if s < 60 else f"{s / 60} min",
        lambda s: f"PT{s // 60}M{s % 60}S",
        lambda s: f"{s // 60}:{s % 60:02}.0",
        lambda s: f"{s // 3600}:{s // 60 % 60:02}:{s % 60:02}".removeprefix("0:"),
        lambda s: str(pd.Timedelta(seconds=s)),
    ],
)
def test_durations_are_seconds(spelled, long, save):
    seconds = (300 * long["wait"]).astype(int)
    assert_allclose(read(save(long.assign(wait=seconds.map(spelled)))).measures[0].values.ravel(), seconds)


def test_durations_of_two_parts_say_how_they_were_read(long, save):
    found = read(save(long.assign(wait=[f"{at % 3}:{at % 60:02}" for at in range(240)])))
    assert "read as hours and minutes" in str(found.warnings[0])


def test_each_file_passes_its_own_midnights(queue, save, tmp_path):
    seconds = (500 * queue["came"]).round()
    rows = queue.assign(time=pd.to_datetime(seconds + 6 * 3600, unit="s").dt.strftime("%H:%M:%S"))
    for run, own in rows.assign(wait=queue["began"] - queue["came"]).groupby("run"):
        save(own[["time", "wait"]], f"run{run}.csv")
    assert_allclose(np.concatenate(read(tmp_path).measures[0].records.times), seconds - seconds.min())


@pytest.mark.parametrize(("name", "offset"), [("due_date", 50), ("birth_date", -50)])
def test_a_planned_date_is_no_end_of_a_stay(name, offset, queue):
    rows = queue[["run"]].assign(arrival=queue["came"], end=queue["left"], **{name: queue["came"] + offset})
    assert_allclose(read(rows).measures[0].values.ravel(), queue["left"] - queue["came"])


@pytest.mark.parametrize(
    ("index", "step"),
    [(pd.date_range("2024-01-01", periods=600, freq="h"), 3600), (pd.Index(0.5 * np.arange(600), name="time"), 0.5)],
)
def test_a_series_has_the_times_of_its_index(index, step):
    values = np.random.default_rng(1).normal(size=600) + 8 * (np.arange(600) < 50)
    timed, plain = (gpuwarm.detect(pd.Series(values, own), method="mser5") for own in (index, None))
    assert timed.truncation_point == plain.truncation_point >= 50
    assert (timed.truncation_time, plain.truncation_time) == (step * plain.truncation_point, None)
