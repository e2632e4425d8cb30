"""Sweeps over the user's own code, and over methods whose answers have changed."""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import gpuwarm as gw

RELEASE = Path(__file__).parents[1] / "release"
SIMULATOR = """
import os
import numpy as np

def run(seed, observations, start=5.0):
    if start > 8 and os.environ.get("BROKEN") and seed % 16 == 0:
        raise RuntimeError("no beds")
    return start * 0.8 ** np.arange(observations) + np.random.default_rng(seed).normal(size=observations)
"""
PLAN = """
seed = 3
experiments = {experiments}
[[grid]]
model = "decay.py:run"
set.start = {starts}
method = "mser5"
replications = 3
observations = 200
"""


@pytest.fixture
def project(tmp_path):
    """Writes a plan beside a simulator, away from the working folder, and sweeps it."""
    (tmp_path / "decay.py").write_text(SIMULATOR)

    def sweep(experiments=4, starts="[3, 6]"):
        (tmp_path / "plan.toml").write_text(PLAN.format(experiments=experiments, starts=starts))
        return gw.sweep(tmp_path / "plan.toml", tmp_path / "rows", threads=1)

    return sweep


def test_a_cell_has_the_rows_of_its_study_and_resumes(project, tmp_path):
    first = project()
    options = {"method": "mser5", "replications": 3, "observations": 200, "experiments": 4, "seed": 3, "threads": 1}
    assert first.cells[1].counts == gw.study(f"{tmp_path}/decay.py:run", set={"start": 6}, **options).counts
    assert "start" in repr(first)
    assert (first.computed, project().computed, project(experiments=5).computed) == (8, 0, 2)


def test_an_edited_simulator_is_a_new_cell(project, tmp_path, rows):
    project()
    (tmp_path / "decay.py").write_text(SIMULATOR.replace("0.8", "0.95"))
    assert project().computed == 8
    stored = rows(tmp_path / "rows")
    assert (len(stored), len(set(stored["cell"].to_pylist())), len(set(stored["digest"].to_pylist()))) == (16, 4, 2)


def test_a_simulator_that_raises_loses_no_row(project, tmp_path, rows, monkeypatch):
    project()
    before = rows(tmp_path / "rows")
    monkeypatch.setenv("BROKEN", "1")
    with pytest.raises(gw.InputError, match="no beds"):
        project(experiments=40, starts="[9]")
    assert set(before["cell"].to_pylist()) <= set(rows(tmp_path / "rows")["cell"].to_pylist())
    assert project().computed == 0


def test_stored_rows_open_without_their_simulator(project, tmp_path):
    project()
    (tmp_path / "decay.py").unlink()
    result = gw.sweep({"experiments": 2, "grid": {"model": "white-noise"}}, tmp_path / "rows")
    assert "also holds 8 rows" in result.warnings[0]


def test_a_function_in_a_plan(tmp_path):
    def noise(seed, observations):
        return np.random.default_rng(seed).normal(size=observations)

    plan = {"seed": 1, "experiments": 3, "grid": {"model": noise, "method": "mser5", "observations": 100}}
    assert [gw.sweep(plan, tmp_path, threads=1).computed for _ in range(2)] == [3, 0]


def test_the_released_sweep_keeps_its_rows_apart_from_a_changed_method(tmp_path, rows):
    shutil.copytree(RELEASE / "sweep", tmp_path / "rows")
    old = rows(RELEASE / "sweep").to_pylist()
    result = gw.sweep(RELEASE / "sweep.toml", tmp_path / "rows")
    now = rows(tmp_path / "rows").to_pylist()
    assert [row for row in now if row in old] == old
    added = [row for row in now if row not in old]
    assert [row["method"] for row in added] == ["auto"] * 4
    assert not {row["cell"] for row in added} & {row["cell"] for row in old}
    assert [cell.experiments for cell in result.cells] == [4, 4]
    assert any("keeps 4 rows from another version of auto" in warning for warning in result.warnings)
    assert gw.sweep(RELEASE / "sweep.toml", tmp_path / "rows").computed == 0


@pytest.mark.parametrize("depth", [25, 5000])
def test_a_plan_that_nests_too_deeply(cli, tmp_path, depth):
    (tmp_path / "plan.toml").write_text(f'[[grid]]\nmodel = "arma"\nset.ar = {"[" * depth}0.5{"]" * depth}\n')
    assert "more than 20 deep" in cli("sweep", tmp_path / "plan.toml", "--out", tmp_path / "rows").refusal


def test_a_sweep_answers_in_model_time_for_the_measure_that_warms_up_last(tmp_path, rows):
    """The busy measure has more observations in its warm-up, but the sparse one's lasts longer."""
    calls = Counter()

    def model(seed, until):
        calls[seed, until] += 1
        gaps, marks, audit = np.random.default_rng(seed).spawn(3)
        times, days = gaps.exponential(0.1, 12 * until + 50).cumsum(), np.arange(0, until, 2)
        times = times[times < until]
        return {
            "wait": (times, marks.normal(size=len(times)) + 9 * (times < 20)),
            "stock": (days, audit.normal(size=len(days)) + 9 * (days < 100)),
        }

    options = {"method": "mser5", "replications": 50, "until": 600}
    study = gw.study(model, experiments=3, seed=1, threads=1, **options)
    assert study.truncation_times.tolist() == (2 * study.truncation_points).tolist() and 100 <= study.mean_time < 150
    assert sum(calls.values()) < 1.1 * 150 and "time units" in str(study)
    waits = gw.study(model, experiments=1, seed=1, threads=1, value="wait", **options)
    assert waits.mean_time == gw.detect(model, seed=1, threads=1, value="wait", **options).truncation_time
    calls.clear()
    plan = {"seed": 1, "experiments": 3, "grid": [{"model": model, **options}]}
    assert gw.sweep(plan, tmp_path / "rows", threads=1).cells[0].mean_time == pytest.approx(study.mean_time)
    assert sorted(rows(tmp_path / "rows")["truncation_time"].to_pylist()) == sorted(study.truncation_times)
    calls.clear()
    resumed = gw.sweep(plan, tmp_path / "rows", threads=1)
    assert not resumed.computed and resumed.cells[0].mean_time == pytest.approx(study.mean_time)
