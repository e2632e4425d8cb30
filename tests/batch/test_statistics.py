"""Sweeps whose cells have a statistic."""

import shutil
from pathlib import Path

import pyarrow.parquet as pq
import pytest

import gpuwarm as gw

RELEASE = Path(__file__).parents[1] / "release"
SCORES = ["experiment", "status", "observations", "statistic", "estimate", "low", "high", "deleted", "truth"]
CELL = {"method": "mser5", "observations": 400}


def plan_of(**keys):
    return {"seed": 5, "experiments": 20, "grid": {"model": "mm1", "set": {"rho": 0.5}, **CELL, **keys}}


def test_cells_have_the_rows_of_studies(tmp_path, rows, small_shards):
    plan = plan_of(statistic=["mean", "q0.999"], estimator=["spectral", "batch_means"], confidence=0.9)
    result = gw.sweep(plan, tmp_path / "out")
    frame = rows(result.out).to_pandas()
    assert len(result.cells) == 4 and frame.other.isna().all() and (frame.confidence == 0.9).all()
    for cell in result.cells:
        options = {"statistic": cell.setting["statistic"], **cell.setting["estimation"], **CELL}
        study = gw.study("mm1", set={"rho": 0.5}, experiments=20, seed=5, out=tmp_path / "one.parquet", **options)
        stored = frame[frame.cell == cell.cell].reset_index(drop=True)
        assert stored[SCORES].astype({"deleted": float}).equals(study.to_frame()[SCORES])
        assert pq.read_table(tmp_path / "one.parquet").to_pandas().estimate.equals(stored.estimate)
    assert gw.sweep(plan, result.out).computed == 0
    assert gw.sweep(plan_of(statistic="MEAN", estimator="spectral", confidence="0.90"), result.out).computed == 0


def test_a_period_is_each_experiments_own(tmp_path, rows, small_shards):
    def wave(seed, observations):
        import numpy as np

        rng = np.random.default_rng(seed)
        return 3 * np.sin(2 * np.pi * np.arange(observations) / (12 + seed % 2 * 5)) + rng.normal(size=observations)

    options = {"method": "auto", "period": "auto", "replications": 1, "observations": 600, "statistic": "mean"}
    result = gw.sweep({"seed": 1, "experiments": 9, "grid": {"model": wave, **options}}, tmp_path, threads=1)
    frame = gw.study(wave, seed=1, experiments=9, threads=1, **options).to_frame()
    assert rows(result.out).to_pandas().estimate.equals(frame.estimate)
    assert {595, 600} <= set(frame.observations)


def test_replications_that_were_given_make_another_cell(tmp_path):
    grid = {"model": "mm1", "method": "eickhoff", "set": {"rho": 0.3}, "statistic": "mean", "estimator": "spectral"}
    plan = {"seed": 1, "experiments": 1, "observations": 300, "grid": [grid, grid | {"replications": 100}]}
    assert [cell.setting["estimation"].get("replications") for cell in gw.sweep(plan, tmp_path).cells] == [1, None]


@pytest.mark.parametrize("stored", ["sweep", "v0_2_0/sweep"])
def test_a_released_folder_gains_the_columns_when_it_needs_them(tmp_path, rows, stored):
    out = shutil.copytree(RELEASE / stored, tmp_path / "out")
    seed = rows(out)["seed"][0].as_py()
    gw.sweep(plan_of() | {"seed": seed}, out)
    before = rows(out)
    assert "estimate" not in before.column_names
    [cell] = gw.sweep(plan_of(statistic="mean") | {"seed": seed}, out).cells
    after = rows(out).to_pandas()
    old = after[after.cell != cell.cell].reset_index(drop=True)
    assert old[before.column_names].equals(before.to_pandas()) and old[SCORES[3:]].isna().all(axis=None)
    assert (after[after.cell == cell.cell].truth == 2).all()


def test_scores_outlive_the_code_and_further_widening(tmp_path, rows):
    code = tmp_path / "own.py"
    code.write_text(
        "import numpy as np\n\ndef run(seed, observations, low=0, warmup=0, size=1):\n"
        "    return low + np.random.default_rng(seed).normal(size=observations)\n"
    )
    grid = {"model": f"{code}:run", **CELL, "statistic": "q0.999", "truth": 6.1, "set": {"low": 3, "warmup": 1}}
    plan, out = {"seed": 1, "experiments": 3, "grid": grid}, tmp_path / "out"
    [cell] = gw.sweep(plan, out, threads=1).cells
    before = rows(out).to_pandas()
    assert (before.set_low == 3).all() and (before.truth == 6.1).all() and before.warmup.isna().all()
    gw.sweep(plan | {"grid": grid | {"set": {"size": 2}}}, out, threads=1)
    code.unlink()
    assert len(gw.sweep(plan, out).cells) == 2
    after = rows(out).to_pandas()
    assert after[after.cell == cell.cell].reset_index(drop=True)[SCORES].equals(before[SCORES])


def test_options_apply_only_where_there_is_a_statistic(tmp_path):
    plain, scored = plan_of()["grid"], plan_of(statistic="mean")["grid"]
    plan = {"seed": 1, "experiments": 2, "confidence": [0.8, 0.9]}
    assert len(gw.sweep(plan | {"grid": [plain, scored]}, tmp_path).cells) == 3
    with pytest.raises(gw.InputError, match='add statistic = "mean"'):
        gw.sweep(plan | {"grid": plain}, tmp_path)


def test_a_warmup_that_leaves_nothing_is_refused_before_any_work(tmp_path):
    with pytest.raises(gw.InputError, match="leaves nothing"):
        gw.sweep(plan_of(statistic="mean", warmup=[10, 400]), tmp_path / "out")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("keys", [{"statistic": ["mean", "sd"], "truth": 2}, {"statistic": "mean", "truth": [2, 5]}])
def test_a_truth_is_never_crossed(tmp_path, keys):
    with pytest.raises(gw.InputError, match="of its own"):
        gw.sweep(plan_of(**keys), tmp_path)
