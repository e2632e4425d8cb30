"""Studies with a statistic, the standard deviation, and plain batch means."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpuwarm as gw

QUEUE = gw.model("mm1", rho=0.5, initial=20)
ASKED = {"mean": {}, "q0.9": {"quantiles": 0.9}, "P(>4)": {"above": 4}, "sd": {"sd": True}}
SCORES = ["estimate", "low", "high", "deleted", "observations"]


def tenth(runs):
    return runs.shape[1] // 10


class Decay:
    def init(self, replications, rng):
        return np.full(replications, 20.0)

    def step(self, value, rng):
        value = 0.5 * value + rng.standard_normal(len(value))
        return value, value


def visits(seed, until):
    """Each row's value is its own time, so an estimate shows which rows it kept."""
    times = np.random.default_rng(seed).exponential(size=int(2 * until) + 50).cumsum()
    return {"time": times[times < until], "wait": times[times < until] + np.cos(1e3 * times[times < until])}


def daily(seed, observations):
    rng = np.random.default_rng(seed)
    return 3 * np.sin(np.arange(observations) * np.pi / 6) + rng.normal(size=observations)


def row_of(result):
    last = result.estimates[-1]
    return [last.value, last.low, last.high, result.deleted, result.observations]


@pytest.mark.parametrize("statistic", ASKED)
@pytest.mark.parametrize(
    "options",
    [
        {"method": "auto", "relative_error": 0.03},
        {"method": "eickhoff", "observations": 777, "replications": 17, "confidence": 0.9},
        {"method": "mser5", "absolute_error": 0.2},
        {"method": tenth, "replications": 3, "observations": 1001, "estimator": "batch_means"},
        {"method": "eickhoff", "estimator": "batch_means", "warmup": 50, "relative_error": 0.1},
    ],
    ids=["auto", "fixed", "spectral", "own", "warmup"],
)
def test_the_first_experiment_is_estimate(statistic, options):
    frame = gw.study(QUEUE, statistic=statistic, experiments=3, seed=2, **options).to_frame()
    assert frame.loc[0, SCORES].tolist() == row_of(gw.estimate(QUEUE, seed=2, **ASKED[statistic], **options))
    truth = {"mean": 2, "q0.9": 2 * np.log(10), "P(>4)": np.exp(-2), "sd": 2}[statistic]
    assert (frame.statistic == statistic).all() and np.allclose(frame.truth, truth)


@pytest.mark.parametrize(
    ("source", "options"),
    [
        (gw.jit(Decay), {"method": "auto"}),
        (Decay, {"method": "mser5", "observations": 500}),
        (visits, {"method": "fixed", "observations": 300, "value": "wait"}),
        (visits, {"method": "none", "observations": 300, "value": "wait", "warmup": 40.5}),
        (daily, {"method": "auto", "period": "auto", "observations": 600}),
    ],
)
def test_own_sources(source, options):
    options = options | {"seed": 3, "replications": 4, "threads": 1}
    study = gw.study(source, statistic="sd", experiments=2, **options)
    assert study.to_frame().loc[0, SCORES].tolist() == row_of(gw.estimate(source, sd=True, **options))
    assert study.truth is None and "truth_unknown" in study.warning_codes
    assert gw.study(source, statistic="mean", truth=0, experiments=1, **options).truth == 0


def test_a_truth_that_theory_contradicts_is_used_with_a_warning():
    options = {"method": "none", "statistic": "mean", "observations": 200, "experiments": 1, "seed": 1}
    close, other = (gw.study(QUEUE, truth=truth, **options) for truth in (2.001, 3))
    assert not close.warnings and (other.truth, other.warning_codes) == (3, ("truth_differs_from_theory",))


def test_every_experiment_against_its_own_data():
    options = {"seed": 4, "replications": 5, "observations": 400}
    for row in gw.study(QUEUE, method="mser5", statistic="mean", experiments=6, **options).to_frame().itertuples():
        means = gw.simulate(QUEUE, experiment=row.experiment, **options)[:, int(row.deleted) :].mean(1, np.float64)
        assert (row.low, row.high) == pytest.approx(stats.t.interval(0.95, 4, means.mean(), stats.sem(means)))


def test_entities_are_cut_at_their_own_experiments_time():
    options = {"method": "fixed", "share": 0.5, "replications": 1, "observations": 400, "value": "wait", "threads": 1}
    frame = gw.study(visits, statistic="q0.001", experiments=4, seed=1, **options).to_frame()
    assert frame.truncation_time.std() > 3
    np.testing.assert_allclose(frame.estimate, frame.truncation_time, atol=2)


def test_rows_are_the_same_everywhere(backend):
    options = {"method": "auto", "replications": 9, "statistic": "sd", "experiments": 5, "seed": 1}
    expected = gw.study(QUEUE, backend="numpy", **options).to_frame()
    assert gw.study(QUEUE, backend=backend, threads=2, max_memory="16MB", **options).to_frame().equals(expected)


def test_a_coverage_study_counts_the_same_rows():
    options = {"method": "mser5", "observations": 500, "experiments": 50, "seed": 1}
    frame = gw.study(QUEUE, statistic="sd", **options).to_frame().dropna()
    item = gw.estimate(QUEUE, sd=True, **options).coverage[-1]
    assert item.covered == ((frame.low <= 2) & (frame.high >= 2)).sum()
    assert item.mean_value == pytest.approx(frame.estimate.mean())


def test_no_estimate_and_an_open_end():
    options = {"method": "none", "replications": 1, "experiments": 2, "seed": 1}
    short = gw.study(QUEUE, statistic="mean", observations=50, **options)
    assert short.found == 2 and short.to_frame()[SCORES[:4]].isna().all(axis=None)
    assert "cut_leaves_too_little" in short.warning_codes
    assert (gw.study(QUEUE, statistic="q0.9999", observations=200, **options).to_frame().high == np.inf).all()
    unstable = gw.study(
        "mm1", set={"rho": 1.5}, method="auto", statistic="mean", observations=500, experiments=2, seed=1
    )
    assert unstable.truth is None and unstable.to_frame().estimate.isna().all()


@pytest.mark.parametrize(
    ("source", "options", "code"),
    [
        (QUEUE, {"confidence": 0.95}, "option_needs_statistic"),
        (QUEUE, {"truth": 0}, "option_needs_statistic"),
        (QUEUE, {"statistic": "median"}, "bad_value"),
        (QUEUE, {"statistic": "q90"}, "bad_value"),
        (QUEUE, {"statistic": "P(>x)"}, "bad_value"),
        (QUEUE, {"statistic": "mean", "truth": np.nan}, "bad_value"),
        (QUEUE, {"statistic": "mean", "method": "mser5", "estimator": "replications"}, "estimator_needs_replications"),
        ("network", {"statistic": "mean"}, "statistic_needs_value"),
    ],
)
def test_bad_input(source, options, code):
    with pytest.raises(gw.InputError) as error:
        gw.study(source, experiments=1, **options)
    assert error.value.code == code


@pytest.mark.parametrize("origin", [0, 1e12])
def test_sd_by_hand(origin):
    data = np.random.default_rng(1).exponential(size=(7, 257)) + origin
    item = gw.estimate(data, method="none", sd=True).estimates[-1]
    squares = ((data - origin - (data - origin).mean()) ** 2).mean(axis=1)
    factor = np.exp(stats.t.ppf(0.975, 6) * stats.sem(squares) / squares.mean() / 2)
    assert (item.value, item.low, item.high) == pytest.approx(squares.mean() ** 0.5 * factor ** np.array([0, -1, 1]))


def test_sd_of_a_constant_and_of_values_too_large_to_square():
    item = gw.estimate(np.full((3, 200), 0.1), method="none", sd=True).estimates[-1]
    assert (item.value, item.low, item.high) == (0, 0, 0)
    with pytest.raises(gw.InputError, match="another unit"):
        gw.estimate(1e200 * np.random.default_rng(1).normal(size=(3, 200)), method="none", sd=True)


def test_sd_of_rows():
    rng = np.random.default_rng(2)
    log = pd.concat(
        pd.DataFrame({"replication": r, "time": rng.exponential(size=n).cumsum(), "wait": 1e9 + rng.normal(size=n)})
        for r, n in enumerate([300, 320, 340])
    )
    result = gw.estimate(log, method="none", sd=True, value="wait")
    assert result.rows == len(log) and result.estimates[-1].value == pytest.approx(np.std(log.wait - 1e9), rel=1e-12)


@pytest.mark.parametrize("options", [{"replications": 20}, {"estimator": "spectral"}, {"estimator": "batch_means"}])
def test_sd_covers_the_truth(options):
    model, count = gw.model("arma", ar=[0.5], ma=[]), 600
    options = {"replications": 1, "method": "fixed", "observations": 4000} | options
    frame = gw.study(model, statistic="sd", experiments=count, seed=1, **options).to_frame()
    truth = (1 / 0.75) ** 0.5
    assert abs(((frame.low <= truth) & (truth <= frame.high)).mean() - 0.95) < 3 * (0.95 * 0.05 / count) ** 0.5


def test_compare_sd():
    result = gw.compare("mm1", vary={"rho": [0.5, 0.75]}, sd=True, seed=1)
    difference = result.differences[-1]
    assert difference.statistic == "sd" and difference.low < 2 - 4 < difference.high < 0


@pytest.mark.parametrize(("replications", "length"), [(1, 20), (1, 2000), (1, 4097), (3, 257)])
def test_batch_means_by_hand(replications, length):
    data = np.random.default_rng(length).exponential(size=(replications, length))
    result, used = gw.estimate(data, method="none", estimator="batch_means"), length // 20 * 20
    means, [item] = data[:, :used].mean(axis=0).reshape(20, -1).mean(axis=1), result.estimates
    assert (result.estimator, result.observations) == ("batch_means", used)
    assert (item.low, item.high) == pytest.approx(stats.t.interval(0.95, 19, means.mean(), stats.sem(means)))


def test_batch_means_needs_twenty_observations():
    result = gw.estimate(np.random.default_rng(1).normal(size=(1, 19)), method="none", estimator="batch_means")
    assert result.status == "too_short" and "20 observations" in result.warnings[0]
