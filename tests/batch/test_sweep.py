import csv
from collections import deque

import numpy as np
import pyarrow.parquet as pq
import pytest

import gpuwarm as gw
from gpuwarm import detectors
from gpuwarm.batch.cluster.backlog import Backlog, Work
from gpuwarm.batch.cluster.task import Done
from gpuwarm.batch.sweeps import columns
from gpuwarm.report.plots.sweep import distributions
from gpuwarm.report.views.sweep import by_model

TOML = """
seed = 1
experiments = 40
[[grid]]
model = ["linear-mean", "non-ergodic"]
set.length = 20
method = ["eickhoff", "mser5"]
observations = 600
"""


def study_of(cell, seed):
    setting = {key: value for key, value in cell.setting.items() if key != "method_version"}
    return gw.study(setting.pop("model"), experiments=cell.experiments, seed=seed, threads=1, **setting)


def test_every_method_gives_the_rows_and_figures_of_its_study(tmp_path, rows, small_shards):
    grid = {"model": "mm1", "set": {"rho": 0.4}, "method": list(detectors.catalogue()), "tolerance": 0.3}
    result = gw.sweep({"seed": 3, "experiments": 10, "grid": [grid | {"observations": 1000}]}, tmp_path, threads=1)
    table = rows(tmp_path).to_pylist()
    assert len(result.cells) == len(detectors.catalogue())
    for cell in result.cells:
        study, own = study_of(cell, 3), [row for row in table if row["cell"] == cell.cell]
        assert [row["truncation_point"] for row in own] == study.truncation_points.tolist(None)
        assert [row["observations"] for row in own] == study.observations.tolist()
        assert [row["status"] for row in own] == study.statuses.tolist()
        assert (own[0]["method"], own[0]["replications"]) == (study.method, study.replications)
        for name in ("found", "too_short", "mean", "mean_interval", "quantiles", "counts"):
            assert getattr(cell, name) == getattr(study, name)


def test_methods_see_common_random_numbers(tmp_path):
    grid = {"model": "mm1", "set": {"rho": 0.7}, "method": ["eickhoff", "mser5", "asd"], "observations": 800}
    gw.sweep({"seed": 9, "experiments": 1, "grid": [grid | {"replications": 40}]}, tmp_path, threads=1)
    data = gw.simulate(gw.model("mm1", rho=0.7), replications=40, observations=800, seed=9)
    for row in pq.read_table(tmp_path).to_pylist():
        assert row["truncation_point"] == gw.detect(data, method=row["method"], seed=9).truncation_point


def test_study_out_writes_the_same_rows(tmp_path, plan, rows):
    plan["seed"], plan["grid"][0]["set"]["rho"], plan["grid"][0]["method"] = 2**64 - 1, 0.5, "eickhoff"
    plan["grid"][0]["observations"] = 50
    gw.sweep(plan, tmp_path / "sweep", threads=1)
    swept = rows(tmp_path / "sweep")
    assert 0 < swept["truncation_point"].null_count < 60
    for name in ("a.parquet", "a.csv"):
        options = {"experiments": 60, "replications": 32, "observations": 50, "seed": 2**64 - 1}
        gw.study(gw.model("mm1", rho=0.5), out=tmp_path / name, **options)
    assert pq.read_table(tmp_path / "a.parquet").equals(swept)
    with open(tmp_path / "a.csv", newline="") as file:
        lines = list(csv.DictReader(file))
    assert list(lines[0]) == swept.column_names
    assert (lines[0]["seed"], lines[0]["format_version"], lines[0]["run_length"]) == (str(2**64 - 1), "1", "50")
    points = [int(line["truncation_point"]) if line["status"] == "found" else None for line in lines]
    assert points == swept["truncation_point"].to_pylist()


def test_rows_keep_their_numbers_across_row_groups(tmp_path, plan, rows, expected, monkeypatch):
    monkeypatch.setattr(columns, "GROUP", 11)
    monkeypatch.setattr(columns, "_nulls", lambda kind: columns.pa.nulls(11, kind))
    assert rows(gw.sweep(plan, tmp_path, threads=1).out).equals(expected)


def test_text_in_a_csv_file_cannot_be_a_formula(tmp_path):
    def noise(seed, observations, rho, colour):
        return np.random.default_rng(seed).normal(size=observations)

    noise.__name__ = "=1+1"
    options = {"set": {"rho": -0.5, "colour": "@red"}, "method": "mser5", "observations": 100, "threads": 1}
    gw.study(noise, experiments=2, seed=1, out=tmp_path / "a.csv", **options)
    with open(tmp_path / "a.csv", newline="") as file:
        line = next(csv.DictReader(file))
    assert line["model"].startswith("'=1+1")
    assert (line["rho"], line["colour"]) == ("-0.5", "'@red")


def test_the_command_prints_a_table_then_json_and_a_report(cli, tmp_path):
    (tmp_path / "plan.toml").write_text(TOML)
    command = "sweep", tmp_path / "plan.toml", "--out", tmp_path / "new" / "out", "--threads", 1
    assert "put it elsewhere" in cli(*command, "--report", tmp_path / "new" / "out" / "page.html").refusal
    assert "end it in .html" in cli(*command, "--report", tmp_path / "page.txt").refusal
    table = [line.split() for line in cli(*command).out.splitlines()[:5]]
    result = cli(*command, "--json", "--report", tmp_path / "page.html").json
    assert (result["experiments"], result["computed"], result["seed"]) == (160, 0, 1)
    first, unsteady = dict(zip(table[0], table[1], strict=False)), result["cells"][2]
    assert (first["model"], first["length"], first["method"]) == ("linear-mean", "20", "eickhoff")
    assert f"{result['cells'][0]['mean']:.1f}" in table[1]
    assert f"{result['cells'][0]['score']['mean_distance']:.3f}" == table[1][-1]
    assert (unsteady["found"], unsteady["mean"]) == (0, None)
    assert (tmp_path / "page.html").read_text().count("<img") == 2


def test_a_figure_shows_each_cells_median(tmp_path, plan):
    result = gw.sweep(plan, tmp_path, threads=1)
    title, lines = next(iter(by_model(result.cells).items()))
    (axes,) = distributions({title: lines}).axes
    assert axes.lines[-1].get_xdata()[0] == result.cells[0].score["exact_truncation_points"]["0.05"]
    dots = [line.get_xdata()[0] for line in axes.lines if line.get_marker() == "o"]
    assert (title, dots) == ("mm1, rho 0.3", [cell.quantiles["0.5"] for cell in result.cells[:2]])


def test_progress_follows_time_and_not_the_number_of_experiments():
    """One study costs 100 times as much as the other. Their tasks are timed by formula."""
    told, elapsed, costs = [], [0.0], (1e-4, 1e-2)
    backlog = Backlog([Work(None, {}, deque([range(5000)]), wave=10) for _ in costs], told.append)
    while task := backlog.take(slots=1):
        seconds = len(task.experiments) * costs[task.study]
        assert seconds <= 1
        elapsed.append(elapsed[-1] + seconds)
        backlog.record_completion(Done(task.study, task.experiments, None, seconds, "", "", wave=10))
    assert told == pytest.approx([time / elapsed[-1] for time in elapsed[1:]], abs=0.002)
    assert told[-1] == 1


@pytest.mark.parametrize(
    ("seconds", "last"),
    [(lambda count: count / 20, 32), (lambda count: 3.0 * -(-count // 4096), 4096)],
    ids=["slow experiments", "slow waves"],
)
def test_a_long_task_grows_only_while_that_costs_no_time(seconds, last):
    backlog = Backlog([Work(None, {}, deque([range(10**6)]), wave=4096)])
    for _ in range(12):
        experiments = backlog.take(slots=1).experiments
        backlog.record_completion(Done(0, experiments, None, seconds(len(experiments)), "", "", wave=4096))
    assert len(experiments) == last
