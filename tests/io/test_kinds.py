"""Whether a column is a tally or a level rests on its values, under any name."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from gpuwarm.core.errors import InputError
from gpuwarm.io import read


@pytest.fixture
def changes(queue):
    """The number in the system, in a row for each change."""
    steps = [queue[["run"]].assign(time=queue[name], step=step) for name, step in (("came", 1), ("left", -1))]
    rows = pd.concat(steps).sort_values(["run", "time"], ignore_index=True)
    return rows[["run", "time"]].assign(n=rows.groupby("run")["step"].cumsum())


@pytest.mark.parametrize("name", ["length_of_stay", "queue_time", "system_time", "WIP_time", "los", "W"])
def test_stays_are_tallies(name, queue):
    stays = queue["left"] - queue["came"]
    (measure,) = read(queue[["run"]].assign(time=queue["left"], **{name: stays})).measures
    assert measure.records.kind == "tally"
    assert_allclose(np.concatenate(measure.records.values), stays)


@pytest.mark.parametrize("name", ["n", "customers", "patients waiting", "Anzahl", "queue_time_series"])
@pytest.mark.parametrize("unit", [1, 1500])
def test_a_number_present_is_weighted_by_time(name, unit, changes, queue):
    (measure,) = read(changes[["run", "time"]].assign(**{name: unit * changes["n"]})).measures
    first, end = queue[queue["run"] == 1], measure.interval * measure.values.shape[1]
    area = (first["left"].clip(upper=end) - first["came"].clip(upper=end)).sum()
    assert measure.values[0].mean() == pytest.approx(unit * area / end, rel=0.01)


def test_doubt_that_would_change_the_mean_is_refused(changes):
    with pytest.raises(InputError, match="--aggregate mean or --aggregate time-average"):
        read(changes[["run", "time"]].assign(flag=(changes["n"] > 0).astype(int)))


def test_changes_without_their_times_are_warned_of(changes):
    assert any("moves by one in each row" in str(warning) for warning in read(changes[["run", "n"]]).warnings)


def test_a_fractional_level_under_an_unknown_name_is_not_averaged_by_rows():
    """A store that is drawn on more often when it is full, so that its rows overstate it."""
    random, level, rows = np.random.default_rng(1), 0.0, []
    for _ in range(4000):
        level = 0.95 * level + random.normal(0, 0.3)
        rows.append((random.exponential(np.exp(-level)), level))
    lasts, levels = np.array(rows).T
    frame = pd.DataFrame({"time": np.cumsum(lasts) - lasts, "x": levels})
    with pytest.raises(InputError, match="--aggregate mean or --aggregate time-average"):
        read(frame)


@pytest.mark.parametrize("name", ["x", "queue", "stock_level"])
def test_stays_that_end_in_turn_are_a_tally_under_any_name(name):
    random = np.random.default_rng(1)
    came, left = np.cumsum(random.exponential(1, 3000)), random.exponential(0.8, 3000)
    for at in range(3000):
        left[at] += max(came[at], left[at - 1] if at else 0)
    dataset = read(pd.DataFrame({"time": left, name: left - came}).round(3))
    assert dataset.measures[0].records.kind == "tally" and not dataset.warnings


@pytest.mark.parametrize("power", [1, -0.5])
def test_a_rough_level_is_refused_unless_the_rows_are_entities(power):
    """Each level is drawn afresh, and sets how long it lasts."""
    random = np.random.default_rng(1)
    levels = random.gamma(3, size=4000)
    lasts = random.exponential(levels**power)
    frame = pd.DataFrame({"time": np.cumsum(lasts) - lasts, "x": levels})
    with pytest.raises(InputError, match="--aggregate mean or --aggregate time-average"):
        read(frame)
    (measure,) = read(frame, aggregate="time-average").measures
    assert measure.values.mean() == pytest.approx(np.average(levels, weights=lasts), rel=0.01)
    assert read(frame.assign(customer=range(4000))).measures[0].records.kind == "tally"


@pytest.mark.parametrize("servers", [2, 3, 10])
def test_stays_that_overtake_are_a_tally_under_an_unknown_name(servers):
    random, free = np.random.default_rng(1), np.zeros(servers)
    came, left = np.cumsum(random.exponential(1, 10_000)), random.exponential(0.6 * servers, 10_000)
    for at in range(10_000):
        left[at] = free[free.argmin()] = left[at] + max(came[at], free.min())
    frame = pd.DataFrame({"time": left, "x": left - came}).sort_values("time")
    (measure,) = read(frame).measures
    assert measure.records.kind == "tally"
    assert_allclose(measure.values[0], frame["x"])
