import json
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpuwarm as gw

KEYS = ["measure", "statistic", "first", "second", "value", "low", "high"]


def compare(source, **options):
    return gw.compare(source, **{"seed": 1, "threads": 1, **options})


def runs(levels, replications=8, observations=300, seed=1):
    """Each scenario's values. Replications of the same number share most of their noise."""
    rng = np.random.default_rng(seed)
    shared = rng.normal(size=(replications, observations))
    start = np.maximum(1 - np.arange(observations) / (15 * np.arange(1, len(levels) + 1)[:, None]), 0)
    return [x + 9 * s + shared + 0.3 * rng.normal(size=shared.shape) for x, s in zip(levels, start, strict=True)]


def table(values, labels=None):
    parts = [
        pd.DataFrame({"policy": "abcd"[k], "replication": label, "cost": run})
        for k, each in enumerate(values)
        for label, run in zip(labels[k] if labels else range(len(each)), each, strict=True)
    ]
    return pd.concat(parts)


def test_paired_data_against_scipy():
    values = runs([5, 5.2, 6])
    result = compare(table(values), scenario="policy")
    assert result.paired and result.scenarios == ("policy=a", "policy=b", "policy=c")
    assert result.truncation_point == max(each.truncation_point for each in result.measures) >= 35
    assert {each.deleted for each in result.measures} == {result.deleted}
    means = [each[:, result.deleted :].mean(axis=1) for each in values]
    for item, (i, j) in zip(result.differences, [(0, 1), (0, 2), (1, 2)], strict=True):
        assert (item.measure, item.first, item.second) == ("cost", result.scenarios[i], result.scenarios[j])
        assert (item.low, item.high) == pytest.approx(
            stats.ttest_rel(means[i], means[j]).confidence_interval(1 - 0.05 / 3)
        )
    own = result.measures[1].estimates[0]
    assert (own.low, own.high) == pytest.approx(stats.ttest_1samp(means[1], 0).confidence_interval())


def test_data_is_paired_by_label_and_only_where_labels_match():
    first, second = runs([5, 6])
    options = {"scenario": "policy", "warmup": 60}
    [paired] = compare(table([first, second]), **options).differences
    [reordered] = compare(table([first, second[::-1]], [range(8), range(7, -1, -1)]), **options).differences
    assert (reordered.low, reordered.high) == pytest.approx((paired.low, paired.high))
    apart = compare(table([first, second[:6]], [range(8), range(8, 14)]), **options)
    welch = stats.ttest_ind(first[:, 60:].mean(axis=1), second[:6, 60:].mean(axis=1), equal_var=False)
    width, least = apart.differences[0].high - apart.differences[0].low, np.ptp(welch.confidence_interval())
    assert apart.paired is False and least <= width < 1.2 * least and width > 2 * (paired.high - paired.low)


def test_the_best_and_the_replications_that_would_name_it():
    values = runs([5, 5, 7])
    result = compare(table(values), scenario="policy", best="min", warmup=60)
    assert result.contenders[0].scenarios == ("policy=a", "policy=b")
    gaps = (values[0] - values[1])[:, 60:].mean(axis=1)
    n = result.replications_needed
    power = stats.nct.sf(stats.t.ppf(1 - 0.05 / 6, n - 1), n - 1, abs(gaps.mean()) / gaps.std(ddof=1) * np.sqrt(n))
    assert [(item.first, item.second, item.replications) for item in result.unresolved] == [("policy=a", "policy=b", n)]
    assert power == pytest.approx(0.8, abs=0.03) and f"about {n:,} replications" in repr(result)
    largest = compare(table(values), scenario="policy", best="max")
    assert (largest.contenders[0].scenarios, largest.replications_needed) == (("policy=c",), None)


def test_joint_coverage_against_theory():
    loads, trials, covered = (0.4, 0.5, 0.55), 40, 0
    truths = {
        f"rho={rho}": {"mean": 1 / (1 - rho), "q0.9": np.log(10) / (1 - rho), "P(>4)": np.exp(-4 * (1 - rho))}
        for rho in loads
    }
    for seed in range(trials):
        options = {
            "quantiles": 0.9,
            "above": 4,
            "replications": 20,
            "observations": 1500,
            "method": "mser5",
            "warmup": 100,
        }
        result = compare("mm1", vary={"rho": loads}, seed=seed, **options)
        true = [truths[x.first][x.statistic] - truths[x.second][x.statistic] for x in result.differences]
        covered += all(x.low <= truth <= x.high for x, truth in zip(result.differences, true, strict=True))
    assert len(true) == 9 and covered >= stats.binom.ppf(0.001, trials, 0.95)


def test_a_model_is_paired_by_seed_and_extended_to_the_error():
    result = compare("mm1", vary={"rho": [0.7, 0.72]}, replications=20, relative_error=0.01)
    [item], own = result.differences, [each.estimates[0].error for each in result.measures]
    assert (
        result.error_met and item.high - item.value <= 0.01 * abs(item.value) and item.high - item.value < min(own) / 3
    )
    assert abs(item.value - (1 / 0.3 - 1 / 0.28)) < item.high - item.low
    data = gw.simulate(gw.model("mm1", rho=0.72), replications=20, observations=result.observations, seed=1)
    assert result.measures["rho=0.72"].estimates[0].value == pytest.approx(data[:, result.deleted :].mean(dtype=float))


def test_scenarios_with_different_intervals_share_a_cut_in_model_time():
    result = compare("mm1", set={"rho": 0.6, "output": "population", "initial": 30}, vary={"interval": [2, 5]})
    first, second = result.measures
    assert first.deleted_time == second.deleted_time >= result.truncation_time
    assert 2 * first.deleted == pytest.approx(5 * second.deleted, abs=5)
    assert 2 * first.observations == pytest.approx(5 * second.observations, abs=5)


def test_one_run_of_each_scenario():
    first, second = runs([5, 5.1], replications=1, observations=4000)
    result = compare(table([first, second]), scenario="policy", replication="replication", method="mser5")
    [item] = result.differences
    assert result.estimator == "spectral" and item.low < -0.1 < item.high < 0


def test_a_simulator_with_a_list_of_scenarios():
    def shop(seed, observations, level=0, scale=1):
        return (
            level + 9 * 0.8 ** np.arange(observations) + scale * np.random.default_rng(seed).normal(size=observations)
        )

    result = compare(shop, vary=[{"level": 1}, {"level": 3, "scale": 2}], replications=10)
    [item] = result.differences
    assert (item.first, item.second) == ("level=1", "level=3, scale=2") and item.low < -2 < item.high
    copy = pickle.loads(pickle.dumps(result))
    assert copy == result and len(copy.plot().axes) == 2
    with pytest.raises(gw.InputError, match="pickled"):
        copy.plot(kind="fan")


def test_scenarios_that_differ_by_rounding_or_not_at_all():
    [values] = runs([5])
    result = compare(table([values, values, (values + 0.1) - 0.1]), scenario="policy")
    assert not any(item.is_clear for item in result.differences)
    assert "policy=a and policy=b gave the same output" in result.warnings[-1]


def test_an_unstable_scenario_gives_no_differences(cli):
    result = cli("compare", "mm1", "--vary", "rho=0.5,1.3", "--max-observations", 2000, "--seed", 1, "--json")
    assert (result.status, result.json["status"], result.json["differences"]) == (3, "no_steady_state", [])
    assert "rho=1.3 gave no estimates" in result.json["warnings"][-1]


def test_the_command(cli, tmp_path):
    arguments = "compare", "mm1", "--vary", "rho=0.3,0.5", "--vary", "initial=0,5", "--best", "min", "--seed", 1
    arguments += "--observations", 500, "--threads", 1
    files = [
        word for name, end in {"out": "json", "plot": "svg"}.items() for word in (f"--{name}", tmp_path / f"x.{end}")
    ]
    result = cli(*arguments, "--json", *files)
    assert result.status == 0 and json.loads((tmp_path / "x.json").read_text()) == result.json
    assert [list(item) for item in result.json["differences"]] == [KEYS] * 6
    assert set(cli("detect", "mm1", "--set", "rho=0.3", "--json").json) <= set(result.json)
    assert "could be rho=0.3, initial=0 or rho=0.3, initial=5" in cli(*arguments).out


@pytest.mark.ci
def test_the_report_repeats_its_command(cli, tmp_path):
    arguments = "compare", "mm1", "--vary", "rho=0.3,0.5", "--above", "2.0", "--observations", 500, "--seed", 1
    assert cli(*arguments, "--report", tmp_path / "x.html").status == 0
    page = (tmp_path / "x.html").read_text()
    assert "rho=0.3 less rho=0.5" in page and "gpuwarm compare mm1 --vary rho=0.3,0.5 --above 2.0" in page


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("mm1", "--vary"),
        ("mm1 --vary rho", "servers=3,4,5"),
        ("mm1 --vary rho=0.5", "at least two"),
        ("mm1 --vary rho=0.5,0.5", "once"),
        ("mm1 --vary rho=0.5,0.6 --vary rho=0.7,0.8", "twice"),
        ("mm1 --vary roh=0.5,0.6", "rho"),
        ("mm1 --vary rho=0.5,-1", "above 0"),
        ("mm1 --vary rho=0.5,0.6 --best low", "min"),
        ("{file}", "nothing to compare; add another's runs"),
        ("{file} --vary rho=0.5,0.6", "--scenario"),
    ],
)
def test_refusals(cli, tmp_path, arguments, cause):
    np.save(tmp_path / "runs.npy", runs([1])[0])
    assert cause in cli("compare", *arguments.format(file=tmp_path / "runs.npy").split()).refusal


def test_staffing_levels_against_erlang_and_against_independent_runs():
    """With 0.2 arrivals and 0.1 services in a unit of time, the mean waits are 40/9, 20/23 and 40/201."""
    queue = gw.model("ggc", arrival_rate=0.2, service_rate=0.1, output="wait")
    truth = {"servers=3": 40 / 9, "servers=4": 20 / 23, "servers=5": 40 / 201}
    size = {"replications": 60, "observations": 1500}
    paired = compare(queue, vary={"servers": [3, 4, 5]}, best="min", confidence=0.999, **size)
    assert all(x.low < truth[x.first] - truth[x.second] < x.high for x in paired.differences)
    assert paired.contenders[0].scenarios == ("servers=5",) and isinstance(paired.differences[0], gw.Difference)
    values = [gw.simulate(queue, set={"servers": count}, seed=count, **size) for count in (3, 4, 5)]
    labels = [range(100 * k, 100 * k + 60) for k in range(3)]
    apart = compare(table(values, labels), scenario="policy", confidence=0.999)
    ratios = [(x.high - x.low) / (y.high - y.low) for x, y in zip(paired.differences, apart.differences, strict=True)]
    assert apart.paired is False and np.mean(ratios) < 1
