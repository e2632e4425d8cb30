"""Estimates from a file's original rows, against the same sums written out plainly."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpuwarm as gw
from gpuwarm.analysis.estimation.cut import Cut, Cycle
from gpuwarm.analysis.estimation.intervals import Statistics, intervals, phase_estimates
from gpuwarm.analysis.estimation.rows import totals_of_rows
from gpuwarm.core.records import Records


def customers(rng, until, rate=0.7):
    """Arrival times and waits of M/M/1 with a mean service of 1, by Lindley's recursion."""
    gaps = rng.exponential(1 / rate, int(2 * rate * until) + 50)
    walk = np.append(0, np.cumsum(rng.exponential(size=gaps.size - 1) - gaps[1:]))
    times = gaps.cumsum()
    return times[times < until], (walk - np.minimum.accumulate(walk))[times < until]


def log(replications, until, seed=1):
    rng = np.random.default_rng(seed)
    runs = [customers(rng, until) for _ in range(replications)]
    return pd.concat(pd.DataFrame({"replication": r, "time": t, "wait": w}) for r, (t, w) in enumerate(runs))


def found(records, cut, estimator="replications", **statistics):
    totals = totals_of_rows(records, records.ends, cut, Statistics(**statistics), estimator)
    return totals and [each.estimate for each in intervals(totals, Statistics(**statistics), 0.95)]


@pytest.mark.parametrize("options", [{}, {"interval": 10}, {"interval": 40}], ids=str)
def test_the_interval_is_only_for_detection(options):
    table = log(10, 6000)
    result = gw.estimate(table, quantiles=[0.2, 0.9], above=5, warmup=300, **options)
    kept = table.wait[table.time >= 300]
    expected = [kept.mean(), *np.quantile(kept, [0.2, 0.9], method="inverted_cdf"), (kept > 5).mean()]
    assert [item.value for item in result.estimates] == pytest.approx(expected)
    assert (result.rows, result.deleted_time) == (kept.size, 300)


def test_a_detected_cut_is_applied_in_model_time():
    table = log(20, 3000)
    table["wait"] += 20 * np.exp(-table.time / 40)
    result = gw.estimate(table, interval=10)
    assert result.deleted_time == 2 * result.truncation_time > 0
    assert result.estimates[0].value == pytest.approx(table.wait[table.time >= result.deleted_time].mean())
    cuts, means = next(line for line in result.plot(kind="cut").axes[0].lines if line.get_label() == "mean").get_data()
    assert means == pytest.approx([table.wait[table.time >= cut].mean() for cut in cuts])


def test_no_row_is_lost_where_nothing_is_deleted():
    table = log(5, 1000)
    table["wait"] = np.random.default_rng(2).normal(size=len(table))
    result = gw.estimate(table, method="mser5", warmup=0)
    assert result.rows == len(table)


def test_unequal_replications_against_the_jackknife():
    rng = np.random.default_rng(3)
    values = [rng.exponential(size=n) for n in (5, 50, 400, 0, 90)]
    records = Records("tally", [np.linspace(1, 9, v.size) for v in values], values, np.full(5, 10.0))
    [mean] = found(records, Cut(1, 0.5))
    others = [np.concatenate(values[:i] + values[i + 1 :]).mean() for i in range(5)]
    assert mean.value == pytest.approx(np.concatenate(values).mean())
    assert mean.error == pytest.approx(stats.t.ppf(0.975, 4) * np.sqrt(4 * np.var(others)))


def test_a_level_is_weighted_by_time():
    # From time 2 on, the first holds 1, 5 and 0 for 1, 1 and 6; the second holds 2 and 3 for 4 each.
    times, values = (
        [np.array([0.0, 3, 4]), np.array([0.0, 1, 1, 6, 10])],
        [np.array([1.0, 5, 0]), np.array([9.0, 8, 2, 3, 99])],
    )
    records = Records("level", times, values, np.nextafter([10.0, 10], 11))
    mean, median, upper, busy = found(records, Cut(2, 2.0), quantiles=(0.5, 0.95), above=(0,))
    assert (mean.value, median.value, upper.value, busy.value) == pytest.approx((26 / 16, 2, 5, 10 / 16))


@pytest.mark.parametrize(("estimator", "replications", "until"), [("replications", 10, 4000), ("spectral", 1, 40_000)])
def test_coverage_on_a_queue(estimator, replications, until):
    rng, trials, covered = np.random.default_rng(4), 120, np.zeros(3)
    truths = 0.5 / 0.5, np.log(5) / 0.5, 0.5 * np.exp(-0.5 * 2)
    for _ in range(trials):
        times, values = zip(*(customers(rng, until, 0.5) for _ in range(replications)), strict=True)
        records = Records("tally", times, values, np.full(replications, float(until)))
        items = found(records, Cut(50, 100.0), estimator, quantiles=(0.9,), above=(2,))
        covered += [item.low <= truth <= item.high for item, truth in zip(items, truths, strict=True)]
    assert covered.min() >= stats.binom.ppf(0.001, trials, 0.95)


def test_too_few_rows_give_no_interval():
    times = [np.arange(99.0)]
    assert found(Records("tally", times, times, np.array([99.0])), Cut(1, 0.0), "spectral") is None
    assert (
        found(Records("tally", [*times, times[0][:9]], [*times, times[0][:9]], np.full(2, 99.0)), Cut(1, 20.0)) is None
    )


@pytest.mark.parametrize(("estimator", "replications"), [("replications", 4), ("batch_means", 1)])
def test_a_level_over_whole_cycles_and_by_phase(estimator, replications):
    # It is 4 from 6.5 to 18 o'clock, and 1 otherwise. The run ends in the middle of a day.
    times = (24 * np.arange(9)[:, None] + [0, 6.5, 18]).ravel()
    records = Records(
        "level", [times] * replications, [np.tile([1.0, 4, 1], 9)] * replications, np.full(replications, 204.0)
    )
    totals = totals_of_rows(records, records.ends, Cut(1, 24.0, Cycle(24, 0, 24)), Statistics(), estimator)
    assert intervals(totals, Statistics(), 0.95)[0].estimate.value == pytest.approx(1 + 3 * 11.5 / 24)
    phases = phase_estimates(totals, 24, 0.95)
    assert [item.phase for item in phases] == list(range(24))
    assert [item.value for item in phases] == pytest.approx([1] * 6 + [2.5] + [4] * 11 + [1] * 6)
