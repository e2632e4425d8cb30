"""Periodic steady states, with `auto` and `tolerance`."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpuwarm as gw
from gpuwarm.stats.periods import find_cycle, round_period

HOURS = np.arange(168 * 12)
DAY, WEEKEND = 2 * np.sin(2 * np.pi * HOURS / 24), HOURS % 168 >= 120
DECAY = 4 * np.exp(-HOURS / 60)


def noise(replications, seed=1, observations=HOURS.size):
    return np.random.default_rng(seed).normal(size=(replications, observations))


def detect(source, **options):
    return gw.detect(source, threads=1, **options)


def exact_cut(distance):
    """A unit normal that is shifted by s is at a distance of 2 Phi(s / 2) - 1."""
    return (2 * stats.norm.cdf(DECAY / 2) - 1 > distance).sum()


def clinic(replications, swing, seed=1, days=30):
    """Patients who come by day. Their values follow the hour by `swing`, and the runs drift apart when counted."""
    rng, tables = np.random.default_rng(seed), []
    for run in range(replications):
        times = np.sort(rng.uniform(0, 1440 * days, rng.poisson(200 * days)))
        times = times[rng.random(times.size) < np.sin(2 * np.pi * times / 1440)]
        waits = rng.normal(swing * (times % 1440) / 720 - 4 * np.exp(-times / 1440))
        tables.append(pd.DataFrame({"run": run, "time": times, "wait": waits}))
    return pd.concat(tables)


@pytest.mark.parametrize("period", [24, "auto"])
@pytest.mark.parametrize("replications", [1, 5, 33])
def test_the_cut_is_at_a_whole_cycle_after_the_transient(replications, period):
    result = detect(noise(replications) + DAY + DECAY, period=period)
    assert (result.period, result.truncation_point % 24) == (24, 0)
    assert exact_cut(0.2) <= result.truncation_point <= HOURS.size / 4


@pytest.mark.parametrize("options", [{}, {"tolerance": 0.2}], ids=["auto", "tolerance"])
def test_without_the_option_the_longest_cycle_is_named(options):
    result = detect(noise(400) + DAY + WEEKEND, **options)
    assert (result.status, result.period, result.details["cycle"]) == ("no_steady_state", None, 168)
    assert "period=168" in result.details["summary"]


def test_a_day_within_a_week():
    data = noise(5) + DAY + WEEKEND + DECAY
    assert detect(data, period="auto").period == 168
    assert "a cycle of 168 observations remains" in detect(data, period=24).details["summary"]


@pytest.mark.parametrize(("replications", "options"), [(10, {}), (500, {"tolerance": 0.2})], ids=["auto", "tolerance"])
def test_growth_under_a_cycle_gets_no_cut(replications, options):
    assert detect(noise(replications) + DAY + HOURS / HOURS.size, period=24, **options).truncation_point is None


@pytest.mark.parametrize("period", [24.002, 23.999, "auto"])
def test_a_period_that_is_slightly_off_hides_no_growth(period):
    assert detect(noise(20) + DAY + DECAY + HOURS / HOURS.size, period=period).truncation_point is None


def test_counts_whose_ties_differ_by_phase():
    counts = np.random.default_rng(1).poisson(np.exp(DAY - 1), (10, HOURS.size))
    assert detect(counts, period="auto").truncation_point in (0, 24)


def test_a_period_that_is_not_whole():
    result = detect(noise(5) + 2 * np.sin(2 * np.pi * HOURS / 37.3) + DECAY, period="auto")
    assert result.status == "found" and result.period == pytest.approx(37.3, abs=0.1)


def test_the_period_is_in_model_time():
    rows = {"run": np.repeat(range(5), HOURS.size), "time": np.tile(60 * HOURS, 5)}
    table = pd.DataFrame(rows | {"census": (noise(5) + DAY + DECAY).ravel()})
    assert detect(table).details["cycle"] == 1440
    result = detect(table, period=1440)
    assert result.truncation_time == 60 * result.truncation_point and result.truncation_time % 1440 == 0


@pytest.mark.parametrize("replications", [1, 5])
def test_entities_are_compared_in_model_time(replications):
    table = clinic(replications, swing=2)
    assert detect(table).details["cycle"] == 1440
    result = detect(table, period="auto")
    assert result.period == 1440 and result.truncation_time in 1440 * np.arange(2, 9)


def test_a_cycle_in_the_arrivals_alone_is_none_in_the_values():
    assert detect(clinic(5, swing=0)).status == "found"


def test_a_trend_in_entities_is_no_cycle():
    table = clinic(20, swing=0, days=10).assign(time=lambda rows: np.arange(len(rows)) * 7919 % len(rows) / 3)
    result = detect(table.assign(wait=table.wait + table.time / 20).sort_values(["run", "time"]))
    assert result.status != "found" and "cycle" not in result.details


@pytest.mark.parametrize("options", [{}, {"tolerance": 0.2}], ids=["auto", "tolerance"])
def test_auto_without_a_cycle_says_so(options):
    result = detect(noise(400) + DECAY, period="auto", **options)
    assert (result.status, result.period) == ("found", None) and "found no cycle" in result.warnings[0]


def test_three_cycles_are_too_few():
    result = detect((noise(5) + DAY)[:, :72], period=24)
    assert result.status == "too_short" and result.details["observations_needed"] >= 96


@pytest.mark.parametrize(("period", "words"), [(0, "above 0"), ("daily", "or auto"), (1.5, "at least two")])
def test_bad_periods(period, words):
    with pytest.raises(gw.InputError, match=words):
        detect(noise(5), period=period)


@pytest.mark.parametrize("length", [HOURS.size, HOURS.size - 13])
@pytest.mark.parametrize("period", [24, "auto"])
def test_tolerance_against_theory(period, length):
    result = detect((noise(1500) + DAY + DECAY)[:, :length], tolerance=0.1, period=period)
    assert (result.period, result.truncation_point % 24) == (24, 0)
    assert exact_cut(0.1) <= result.truncation_point <= exact_cut(0.025) + 24


def test_tolerance_on_a_model_is_the_same_on_every_back_end(backend):
    sizes = {"tolerance": 0.3, "period": 12.5, "replications": 257, "seed": 1, "curve": True}
    model = gw.model("periodic", period=12.5)
    result, reference = detect(model, backend=backend, max_memory="16MB", **sizes), detect(model, **sizes)
    assert result.truncation_point == 0 and np.array_equal(result.curve.y, reference.curve.y)


def test_tolerance_asks_for_more_replications_with_few_cycles():
    needed = [detect(noise(5), tolerance=0.1, period=p).details["replications_needed"] for p in (24, 504)]
    assert needed[1] / needed[0] == pytest.approx((1 + 1 / 2) / 1.1, rel=0.01)


def test_tolerance_needs_samples_of_one_phase():
    with pytest.raises(gw.InputError, match="whole number"):
        detect(noise(400), tolerance=0.2, period=23.934)
    with pytest.raises(gw.InputError, match="entities"):
        detect(clinic(3, swing=2, days=5), tolerance=0.2, period=1440)


def test_a_resonance_in_phases_of_their_own_is_no_cycle():
    phases = np.random.default_rng(1).uniform(0, 2 * np.pi, (8, 1))
    assert find_cycle((noise(8) + np.sin(HOURS / 4 + phases))[None], 1e-3) is None


@pytest.mark.parametrize(
    ("period", "error", "step", "expected"),
    [(1441.2, 3, 0, 1440), (167.8, 0.4, 1, 168), (37.31, 0.02, 1, 37.3), (7.002, 0.0007, 1, 7), (4983.7, 400, 0, 5000)],
)
def test_periods_are_rounded_within_their_error(period, error, step, expected):
    assert round_period(period, error, step) == expected
