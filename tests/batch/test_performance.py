"""The performance table against a hand calculation from the rows, and its standard errors against repetition."""

import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import gpuwarm as gw
from gpuwarm.batch.performance.figures import pooled_mean
from gpuwarm.batch.sweeps.dataset import read_rows

TESTS = Path(__file__).parent.parent
MM1 = {"model": "mm1", "observations": 300, "replications": 3, "statistic": "mean"}
GRID = MM1 | {"set": {"rho": [0.5, 0.9]}, "method": ["none", "mser5", "fixed"], "share": [0.1, 0.3]}


def run(folder, *grids, experiments=6):
    return gw.sweep({"seed": 1, "experiments": experiments, "grid": list(grids)}, folder, threads=1)


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    return run(tmp_path_factory.mktemp("sweep"), GRID, experiments=80)


@pytest.fixture(scope="module")
def rows(sweep):
    rows = pd.read_parquet(sweep.out).assign(error=lambda x: x.estimate - x.truth)
    baseline = rows[rows.method == "mser5"][["rho", "experiment", "error"]]
    rows = rows.merge(baseline, on=["rho", "experiment"], suffixes=("", "_baseline"))
    return rows.assign(difference=rows.error**2 - rows.error_baseline**2)


def by_hand(rows):
    """Table 6 of Morris, White and Crowther (2019)."""
    kept = rows.dropna(subset="estimate")
    n, answered = len(kept), len(kept) / len(rows)
    coverage = ((kept.low <= kept.truth) & (kept.truth <= kept.high)).mean()
    means = {
        "mean_cut": kept.truncation_point,
        "mean_deleted": kept.deleted,
        "bias": kept.error,
        "mse": kept.error**2,
        "half_width": (kept.high - kept.low) / 2,
        "mse_difference": kept.difference.dropna(),
    }
    return {name: (values.mean(), values.sem()) for name, values in means.items()} | {
        "answered": (answered, np.sqrt(answered * (1 - answered) / len(rows))),
        "coverage": (coverage, np.sqrt(coverage * (1 - coverage) / n)),
        "empirical_se": (kept.error.std(), kept.error.std() / np.sqrt(2 * (n - 1))),
    }


def test_every_figure_equals_a_hand_calculation(sweep, rows):
    table = gw.summary(sweep.out, baseline="mser5")
    frame = table.to_frame().set_index("cell")
    assert len(frame) == 8 and frame.answered.min() < 1 and not table.warnings
    for cell, own in rows.groupby("cell"):
        expected = by_hand(own)
        assert expected.keys() == set(table.figures)
        assert frame.loc[cell, ["experiments", "pairs"]].tolist() == [80, own.difference.count()]
        for name, pair in expected.items():
            assert frame.loc[cell, [name, f"{name}_se"]].tolist() == pytest.approx(pair, abs=1e-12), name


def test_a_group_pools_its_rows_and_clusters_by_experiment(sweep, rows):
    table = gw.summary(sweep, "mser5", by="method")
    frame = table.to_frame().set_index("method")
    assert table.pooled == ("rho", "share") and frame.cells.to_dict() == {"none": 2, "mser5": 2, "fixed": 4}
    for method, own in rows.groupby("method"):
        for name, (value, _) in by_hand(own).items():
            assert frame.loc[method, name] == pytest.approx(value), name
    each_experiment = rows[rows.method == "fixed"].groupby("experiment").error.mean()
    assert frame.bias_se["fixed"] == pytest.approx(each_experiment.sem())


@pytest.mark.parametrize("processes, experiments, spreads", [(3, 40, (0, 1)), (60, 1, (2, 0)), (30, 30, (1, 1))])
def test_a_pooled_error_is_the_spread_over_repetitions(processes, experiments, spreads):
    """Few fixed processes with common random numbers; many drawn ones; and both at once."""
    rng, repetitions = np.random.default_rng(1), 600
    process, experiment = np.indices((processes, experiments)).reshape(2, -1)
    fixed, results = 5.0 * process * (spreads[0] == 0), []
    for _ in range(repetitions):
        shared = rng.normal(0, spreads[0], processes)[process] + rng.normal(0, spreads[1], experiments)[experiment]
        results.append(pooled_mean(fixed + shared + rng.normal(size=process.size), experiment, process))
    means, errors = np.array(results).T
    assert np.mean(errors**2) / means.var(ddof=1) == pytest.approx(1, abs=4 * np.sqrt(2 / repetitions))


def test_one_experiment_of_each_process_gives_a_warning(tmp_path):
    sweep = run(tmp_path, MM1 | {"method": "none", "set": {"rho": [0.3, 0.5]}}, experiments=1)
    assert gw.summary(sweep, by="method").warning_codes == ("pooled_single_experiments",)
    assert gw.summary(sweep).rows[0]["bias_se"] is None


def test_a_study_a_sweep_and_its_folder_agree(sweep):
    options = {key: value for key, value in MM1.items() if key != "model"}
    study = gw.study("mm1", set={"rho": 0.9}, method="mser5", experiments=80, seed=1, **options)
    (row,) = gw.summary(study).rows
    for source in (sweep, sweep.out):
        (same,) = (each for each in gw.summary(source).rows if each["cell"] == row["cell"])
        assert row.items() <= same.items()
    assert f"answered {row['answered']:.1%}" in next(line for line in repr(study).splitlines() if "coverage" in line)


def test_a_sweep_has_only_the_experiments_of_its_plan(tmp_path):
    run(tmp_path, MM1 | {"method": ["none", "fixed"]})
    smaller = run(tmp_path, MM1 | {"method": "none"}, experiments=4)
    assert [row["experiments"] for row in gw.summary(smaller).rows] == [4]
    assert [row["experiments"] for row in gw.summary(tmp_path).rows] == [6, 6]
    assert sum(rows.stop - rows.start for rows in read_rows(tmp_path, {smaller.cells[0].cell})) == 6
    for shard in tmp_path.glob("*.parquet"):
        shard.unlink()
    with pytest.raises(gw.InputError, match="no longer holds"):
        gw.summary(smaller)


@pytest.mark.parametrize("stored", ["batch/format-1", "release/sweep", "release/v0_2_0/sweep"])
def test_folders_of_earlier_releases_are_read_and_left_alone(stored, tmp_path):
    folder = shutil.copytree(TESTS / stored, tmp_path / "copy")
    before = {path: path.read_bytes() for path in folder.iterdir()}
    frame = gw.summary(folder).to_frame().set_index("cell").sort_index()
    assert {path: path.read_bytes() for path in folder.iterdir()} == before
    points = pd.read_parquet(folder).groupby("cell").truncation_point
    np.testing.assert_allclose(frame.mean_cut, points.mean())
    np.testing.assert_allclose(frame.answered, points.count() / points.size())
    assert "bias" not in frame


def test_a_damaged_shard_is_left_out_and_a_repeated_one_refused(tmp_path):
    folder = shutil.copytree(TESTS / "batch/format-1", tmp_path / "copy")
    (folder / "part-000009.parquet").write_bytes(b"PAR1")
    assert gw.summary(folder).warning_codes == ("shard_left_out",)
    shutil.copy(folder / "part-000001.parquet", folder / "part-000009.parquet")
    with pytest.raises(gw.InputError, match="repeats experiments"):
        gw.summary(folder)


def test_an_ambiguous_baseline_is_refused_with_a_remedy_that_works(sweep, cli):
    remedy = cli("summary", sweep.out, "--baseline", "fixed").refusal.split()[-2:]
    table = cli("summary", sweep.out, *remedy, "--json").json
    assert [row["mse_difference"] == 0 for row in table["rows"]] == [row["share"] == 0.3 for row in table["rows"]]


def test_a_baseline_has_the_same_replications_unless_both_have_their_defaults(tmp_path):
    defaults = {key: value for key, value in MM1.items() if key != "replications"}
    light = {"set": {"rho": 0.3}}
    grids = defaults | light | {"method": ["none", "eickhoff"]}, MM1 | light | {"method": "fixed"}
    table = gw.summary(run(tmp_path, *grids), baseline="none")
    assert [row["pairs"] > 0 for row in table.rows] == [True, True, False]
    assert table.rows[2]["mse_difference"] is None
    assert set(table.warning_codes) == {"cells_without_baseline", "baseline_has_other_replications"}


def test_statistics_and_versions_of_a_rule_are_never_pooled(tmp_path):
    for cut in (10, 20):
        (tmp_path / "rule.py").write_text(f"def rule(runs):\n    return {cut} + 0 * {cut**cut}\n")
        run(tmp_path / "out", MM1 | {"method": f"{tmp_path}/rule.py:rule", "statistic": ["mean", "sd"]}, experiments=2)
    (tmp_path / "rule.py").unlink()
    table = gw.summary(tmp_path / "out", by="method")
    assert table.keys == ("method", "statistic", "method_digest") and table.warning_codes == ("cells_kept_apart",) * 2
    assert sorted(row["mean_cut"] for row in table.rows) == [10, 10, 20, 20]
    with pytest.raises(gw.InputError, match="several values of method_digest"):
        gw.summary(tmp_path / "out", baseline="rule")


def test_an_unknown_truth_leaves_figures_unknown_in_its_whole_group(tmp_path):
    sweep = run(tmp_path, MM1 | {"method": "none", "set": {"rho": [0.5, 1.2]}})
    known, unknown = gw.summary(sweep, "none").rows
    assert known["coverage"] is not None and unknown["empirical_se"] > 0 and unknown["half_width"] > 0
    pooled = gw.summary(sweep, "none", by="method")
    assert pooled.warning_codes == ("summary_without_truth",)
    for row in (unknown, *pooled.rows):
        assert [row[name] for name in ("bias", "mse", "coverage", "mse_difference")] == [None] * 4


@pytest.mark.filterwarnings("error")
def test_open_intervals_are_counted_and_have_no_finite_width():
    study = gw.study("mm1", method="none", replications=3, observations=200, statistic="mean", experiments=4, seed=1)
    estimates = study._estimates.copy()
    estimates["high"][0] = np.inf
    table = gw.summary(replace(study, _estimates=estimates))
    assert (table.rows[0]["open_intervals"], table.rows[0]["half_width"]) == (0.25, np.inf)
    assert table.to_dict()["rows"][0]["half_width"] is None and table.warning_codes == ("summary_with_open_intervals",)
    table.plot(y="half_width")


def test_bad_input_gets_one_line(sweep, cli, tmp_path):
    for arguments, words in [
        ([tmp_path], "holds no rows"),
        ([tmp_path / "absent"], "cannot read the folder"),
        ([TESTS / "batch/format-1", "--baseline", "mser5"], "no cell has any"),
        ([sweep.out, "--baseline", "mser"], "did you mean mser5"),
        ([sweep.out, "--baseline", "fixed,share=0.2"], "choose from 0.1, 0.3"),
        ([sweep.out, "--by", "metod"], "did you mean method"),
        ([sweep.out, "--y", "mes", "--out", tmp_path / "t.csv"], "did you mean mse"),
        ([sweep.out, "--by", "method", "--x", "rho"], "choose from method"),
        ([sweep.out, "--out", f"{sweep.out}/t.csv"], "put it elsewhere"),
        ([sweep.out, "--out", tmp_path / "t.txt"], ".tex"),
    ]:
        assert words in cli("summary", *arguments).refusal
    assert not list(tmp_path.iterdir())
    with pytest.raises(gw.InputError, match="a Sweep or a Study"):
        gw.summary(3)


def test_the_default_confidence_is_stated(tmp_path):
    table = gw.summary(run(tmp_path, MM1 | {"method": "none", "confidence": [0.9, 0.95]}), by="method")
    assert [row["confidence"] for row in table.rows] == [0.9, 0.95] and table._method_keys == ("method",)


def test_doubts_about_the_truth_reach_the_table(tmp_path):
    rounded = {"model": "markov", "set": {"values": [[0.1, 0.3, 0.7]]}, "statistic": "q0.9"}
    sweep = run(tmp_path, MM1 | {"method": "none", "truth": 3}, MM1 | {"method": "none"} | rounded)
    for source in (sweep, sweep.out):
        assert {"truth_differs_from_theory", "markov_value_rounded"} <= set(gw.summary(source).warning_codes)
