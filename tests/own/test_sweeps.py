"""The user's rules and tests in sweeps and on Dask."""

import shutil
import time
from pathlib import Path

import pandas as pd
import pytest

import gpuwarm as gw
from gpuwarm.batch.cluster import backlog
from gpuwarm.batch.sweeps import dataset, folder
from tests.own import BATCHED_MSER, ks, mser, outcomes
from tests.release.v0_2_0 import pins

RULES = """
import os
from tests.own import ks, mser

def rule(runs, m=5, label="a"):
    if os.environ.get("BROKEN") and runs[0, 0] > 5:
        raise RuntimeError("no cut")
    return mser(runs, m)
"""
PLAN = """
seed = 3
experiments = {experiments}
replications = 12
observations = 200
[[grid]]
model = "mm1"
set.rho = 0.6
method = ["rules.py:rule", "mser5", "eickhoff"]
options.m = [5, 10]
batch_size = [5, 10]
test = ["ks", "rules.py:ks"]
"""
SIZE = {"replications": 3, "observations": 200}


@pytest.fixture
def sweep(tmp_path):
    (tmp_path / "rules.py").write_text(RULES)

    def run(experiments=10):
        (tmp_path / "plan.toml").write_text(PLAN.format(experiments=experiments))
        return gw.sweep(tmp_path / "plan.toml", tmp_path / "rows", threads=1)

    return run


def read(path):
    return pd.read_parquet(path).sort_values(["cell", "experiment"], ignore_index=True)


def test_own_cells_have_the_built_in_rows_and_columns_of_their_own(sweep, tmp_path):
    result, rows = sweep(), read(tmp_path / "rows")
    cuts = rows.fillna({"truncation_point": -1}).groupby("cell").truncation_point.agg(list)
    five, ten, built_in_five, built_in_ten, built_in_ks, own_ks = (cuts[cell.cell] for cell in result.cells)
    assert (five, ten, own_ks) == (built_in_five, built_in_ten, built_in_ks) and five != ten
    own = rows[rows.method == "rules.py:rule"]
    assert (set(own.m), set(own.label), own.method_digest.nunique()) == ({5, 10}, {"a"}, 1)
    assert rows.other.isna().all() and set(rows.test.dropna()) == {"ks", "rules.py:ks"}
    assert "rules.py:rule" in repr(result) and "method_digest" not in repr(result)
    assert list(result.to_frame().m[:2]) == [5, 10]


def test_an_edit_makes_new_cells_and_a_comment_does_not(sweep, tmp_path):
    sweep()
    (tmp_path / "rules.py").write_text(RULES + "# A comment.\n")
    assert sweep().computed == 0
    (tmp_path / "rules.py").write_text(RULES.replace("mser(runs, m)", "0"))
    assert sweep().computed == 30
    assert read(tmp_path / "rows").groupby("method").cell.nunique().to_dict() == {
        "rules.py:rule": 4,
        "mser5": 2,
        "eickhoff": 3,
    }


def test_traits_are_part_of_a_cell(tmp_path):
    rules = [mser, gw.method(extend=True)(mser), gw.method(version=2)(mser)]
    result = gw.sweep({"seed": 1, "experiments": 2, "grid": {"model": "mm1", "method": rules, **SIZE}}, tmp_path)
    assert len(result.cells) == 3 and sorted(read(tmp_path).method_version) == [1, 1, 1, 1, 2, 2]


def test_a_folder_resumes_and_summarises_without_the_code(sweep, tmp_path):
    before = {cell.cell: cell for cell in sweep().cells}
    (tmp_path / "rules.py").unlink()
    after = sweep(15)
    assert after.computed == 15 and after.warning_codes.count("code_absent") == 2
    assert sorted(cell.experiments for cell in after.cells) == [10, 10, 10, 15, 15, 15]
    assert all(cell == before[cell.cell] for cell in after.cells if cell.experiments == 10) and repr(after)
    other = gw.sweep({"experiments": 2, "grid": {"model": "arma"}}, tmp_path / "rows", report=tmp_path / "r.html")
    assert other.computed == 2
    shutil.rmtree(tmp_path / "rows")
    with pytest.raises(gw.InputError, match=r"grid 1: there is no file rules\.py"):
        sweep()


def test_a_failure_keeps_the_rows_that_were_finished(sweep, tmp_path, monkeypatch):
    monkeypatch.setattr(backlog, "MAX_IN_A_TASK", 4)
    monkeypatch.setenv("BROKEN", "1")
    with pytest.raises(gw.InputError, match=r"rules\.py:rule\(m=5, label='a'\) failed with experiment \d+, .*no cut"):
        sweep(200)
    kept = len(read(tmp_path / "rows"))
    monkeypatch.delenv("BROKEN")
    assert kept and sweep(200).computed == 1200 - kept


def test_parameters_that_clash_or_change_type_still_get_columns(tmp_path):
    def model(seed, observations, m=1, rho=0.5, status=0):
        return gw.simulate("white-noise", replications=1, observations=observations, seed=seed)[0]

    def grid(m):
        parameters = {"m": 7, "rho": "high", "status": [[1, 2]]}
        options = {"m": m, "seed": 2, "deep": {"a": 1}, "flag": True}
        return {"model": model, "set": parameters, "method": lambda runs, **_: 0, "options": options, **SIZE}

    for m in (5, "wide"):
        gw.sweep({"seed": 1, "experiments": 1, "grid": grid(m)}, tmp_path, threads=1)
    rows = pd.read_parquet(tmp_path).sort_values("m")
    first = rows.iloc[0][["set_m", "rho", "set_status", "m", "option_seed", "deep", "flag"]]
    assert list(first) == [7, "high", "[1, 2]", 5, 2, '{"a": 1}', True]
    assert rows.m_text.iloc[1] == "wide" and rows.other.isna().all()


def test_a_studys_rows_have_the_columns_too(tmp_path):
    gw.study("mm1", method=mser, options={"m": 4}, experiments=2, out=tmp_path / "rows.csv", **SIZE)
    assert list(pd.read_csv(tmp_path / "rows.csv").m) == [4, 4]


@pytest.mark.parametrize("release", ["sweep", "v0_2_0/sweep"])
def test_a_released_folder_gains_columns_and_keeps_its_rows_through_a_kill(release, tmp_path, monkeypatch):
    shutil.copytree(pins.HERE.parent / release, tmp_path / "rows")
    before, publish, written = read(tmp_path / "rows"), folder.publish, []
    plan = {"experiments": 3, "grid": {"model": "mm1", "method": mser, **SIZE}}

    def killed_at_the_second(path, content):
        if written:
            raise KeyboardInterrupt
        written.append(publish(path, content))

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(dataset.folder, "publish", killed_at_the_second)
        gw.sweep(plan, tmp_path / "rows")
    assert gw.sweep(plan, tmp_path / "rows").computed == 3
    after = read(tmp_path / "rows")
    old = after[after.method != "mser"].reset_index(drop=True)
    same = [name for name in before if name != "other"]
    pd.testing.assert_frame_equal(old[same], before[same])
    assert list(after.m.dropna()) == [5, 5, 5]
    if release != "sweep":
        assert (
            set(old.start_number.dropna()) == {5, 8}
            and before.other[before.digest.notna()].notna().any()
            and old.other[old.digest.notna()].isna().all()
        )
        monkeypatch.chdir(Path(__file__).parents[2])
        assert gw.sweep(pins.PLAN, tmp_path / "rows").experiments == len(before)


@pytest.mark.ci
def test_on_dask_the_code_travels_and_gives_the_built_in_cuts(sweep, tmp_path):
    import distributed

    from gpuwarm.batch.cluster import remote

    sweep(40)
    size = {"replications": 20, "observations": 300, "experiments": 40, "seed": 1}
    with remote.local_cluster(2) as cluster, distributed.Client(cluster, set_as_default=False) as client:
        gw.sweep(tmp_path / "plan.toml", tmp_path / "there", scheduler=client)
        assert read(tmp_path / "there").equals(read(tmp_path / "rows"))
        cases = [({"method": x}, {"method": "mser5"}) for x in (mser, BATCHED_MSER, f"{tmp_path}/rules.py:rule")]
        for own, built_in in [*cases, ({"test": ks}, {"test": "ks"})]:
            there = gw.study("mm1", scheduler=client, **size, **own)
            assert outcomes(there) == outcomes(gw.study("mm1", **size, **built_in))
        with pytest.raises(gw.InputError, match=r"on a worker: <lambda> returned -1 for experiment \d+"):
            gw.study("mm1", scheduler=client, method=lambda runs: -1, **size)


def test_a_remedy_suits_the_cell_that_failed_and_not_the_others(tmp_path):
    grids = [{"method": lambda runs: time.sleep(600), "timeout": 0.05}, {"method": "mser5"}]
    with pytest.raises(gw.InputError, match="raise `timeout`"):
        gw.sweep({"model": "mm1", "grid": grids, **SIZE}, tmp_path)


def test_an_option_with_the_name_of_a_figure_stays_in_the_tables(tmp_path):
    grid = {"model": "mm1", "method": lambda runs, mean, distance: 1, "options": {"mean": 9, "distance": ["ks", "w1"]}}
    result = gw.sweep({"experiments": 2, "grid": grid | SIZE}, tmp_path / "rows")
    assert result.to_frame()[["option_mean", "mean"]].values.tolist() == [[9, 1]] * 2 and "w1" in repr(result)
