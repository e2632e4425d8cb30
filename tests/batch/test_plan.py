from pathlib import Path

import numpy as np
import pytest

import gpuwarm as gw
from gpuwarm import detectors, models
from gpuwarm.batch.sweeps.columns import flatten
from gpuwarm.batch.sweeps.plan import read_plan
from gpuwarm.batch.sweeps.settings import completed

MACHINE = {"threads": 1}


def cells(*grids, **top):
    return [flatten(cell.setting) for cell in read_plan({**top, "grid": grids}, MACHINE).cells.values()]


def test_every_list_is_crossed():
    grid = {"model": "mm1", "set": {"rho": np.array([0.8, 0.9]), "initial": [0, 100]}, "replications": (30, 40)}
    found = [(cell["rho"], cell["initial"], cell["replications"]) for cell in cells(grid)]
    assert found == [(rho, initial, p) for rho in (0.8, 0.9) for initial in (0, 100) for p in (30, 40)]


def test_a_key_is_crossed_only_with_the_methods_and_models_that_have_it():
    grid = {"model": ["mm1", "periodic"], "set.rho": [0.5, 0.6], "method": ["add", "mser5"], "test": ["ks", "ad"]}
    found = [(cell.get("rho"), cell.get("test")) for cell in cells(grid)]
    assert found == [(rho, test) for rho in (0.5, 0.6, None) for test in ("ks", "ad", None)]


def test_one_cell_spelled_two_ways_is_one_cell_with_the_larger_count():
    spelled_out = {"model": "MM1", "set": {"rho": "0.95", "service-rate": 1}, "test": "AD", "replications": 1e2}
    grids = [{"model": gw.model("mm1"), "experiments": 30}, spelled_out | {"ratio": 10.0, "experiments": 20}]
    [cell] = read_plan({"grid": grids}, MACHINE).cells.values()
    assert cell.experiments == 30


def test_keys_at_the_top_are_defaults_for_every_grid():
    found = cells({"model": "mm1"}, {"model": "arma", "alpha": 0.2}, {"model": "mm1", "method": "mser5"}, alpha=0.1)
    assert [cell.get("alpha") for cell in found] == [0.1, 0.2, None]


def test_a_tolerance_implies_its_method():
    assert cells({"model": "mm1", "tolerance": 0.3})[0]["method"] == "tolerance"


@pytest.mark.parametrize(
    ("written", "meant", "doubtful"),
    [([0.5, 0.25], [[0.5], [0.25]], True), ([[0.5, 0.25]], [[0.5, 0.25]], False), ([[], [0.5]], [[], [0.5]], False)],
)
def test_the_outer_list_is_always_the_one_that_is_crossed(written, meant, doubtful):
    plan = read_plan({"grid": [{"model": "arma", "set": {"ar": written}}]}, MACHINE)
    assert [cell.setting["set"]["ar"] for cell in plan.cells.values()] == meant
    assert bool(plan.warnings) == doubtful


def test_every_setting_can_be_stored_and_read_back():
    grids = [{"model": list(models.catalogue())}, {"model": "mm1", "method": list(detectors.catalogue())}]
    for cell in read_plan({"grid": grids}, MACHINE).cells.values():
        assert completed(cell.setting) == cell.setting


def test_the_example_plan():
    plan = read_plan(Path(__file__).parents[2] / "examples/plan.toml", MACHINE)
    assert (plan.seed, len(plan.cells), plan.warnings) == (1, 2 * 2 * 3 + 2 * 2, [])


GOOD = '[[grid]]\nmodel = "mm1"\n'


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("", "no [[grid]]"),
        ("grid = 3", "no [[grid]]"),
        ("[[grid]\n", "not valid TOML"),
        ("\udcff", "not valid TOML"),
        ("[[grid]]\nmethod = 'add'", "there is no model"),
        ("[[grid]]\nmodel = 'mm2'", "did you mean mm1"),
        ("[[grid]]\nmodel = 'shop.py:run'", "no file shop.py"),
        (f"seed = -1\n{GOOD}", "seed must be at least 0"),
        (f"experiment = 5\n{GOOD}", "did you mean experiments"),
        (f"experiments = 0\n{GOOD}", "experiments must be at least 1"),
        (f"safety = 0.1\n{GOOD}", "none of the methods uses safety"),
        (f"set.period = 3\n{GOOD}", "none of the models has the parameter period"),
        (f"{GOOD}seed = 1", "top of the plan"),
        (f"{GOOD}threads = 1", "give --threads"),
        (f"{GOOD}rho = 0.5", "write set.rho"),
        (f"{GOOD}set = 0.5", "set.rho = 0.9"),
        (f"{GOOD}set.roh = 0.5", "did you mean rho"),
        (f"{GOOD}set.rho = []", "empty list"),
        (f"{GOOD}set.rho = [[0.5, 0.6]]", "rho must be a finite number"),
        (f"{GOOD}set.rho = 2020-01-01", "rho must be a finite number"),
        (f"{GOOD}method = 'mser5'\nratio = 5", "none of the methods uses ratio"),
        (f"{GOOD}replications = [100, 1]", "needs at least 2"),
        (f"{GOOD}precision = 16", "unknown precision"),
        (f"{GOOD}{GOOD}set.rho = [0.5, -1]", "grid 2: eickhoff on mm1: rho must be above 0"),
        (f"{GOOD}[[grid]]\nmodel = 'arma'\nmethod = 'relaxation'", "grid 2: relaxation on arma"),
        (f"{GOOD}set.initial = {list(range(400))}\nratio = {list(range(1, 400))}", "more than 100,000 cells"),
    ],
    ids=lambda value: value[-30:],
)
def test_a_bad_plan_is_refused_before_anything_is_made(cli, tmp_path, text, words):
    (tmp_path / "plan.toml").write_text(text, errors="surrogateescape")
    assert words in cli("sweep", tmp_path / "plan.toml", "--out", tmp_path / "out", "--threads", 1).refusal
    assert not (tmp_path / "out").exists()


def test_a_plan_that_is_not_there(cli, tmp_path):
    assert "cannot read the plan" in cli("sweep", tmp_path / "plan.toml", "--out", tmp_path / "out").refusal
