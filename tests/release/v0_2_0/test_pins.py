"""Release 0.2.0's seeded observations hold bit for bit, its interface is all still there, and its sweep resumes."""

import json
import shutil

import pytest

import gpuwarm as gw
from tests.release import pins as earlier
from tests.release.v0_2_0 import pins

PINNED = json.loads((pins.HERE / "pins.json").read_text())


@pytest.mark.parametrize("precision", [32, 64])
def test_seeded_observations(precision, backend):
    digests = {case: pins.observations(case, precision, backend) for case in pins.MODELS}
    assert digests == {case: pinned[str(precision)] for case, pinned in PINNED["observations"].items()}


def test_names_and_their_members():
    assert set(PINNED["names"]["all"]) <= set(gw.__all__)
    for name, members in PINNED["members"].items():
        assert set(members) <= set(pins.members(name)), name


@pytest.mark.parametrize("name", PINNED["arguments"])
def test_arguments(name):
    (positional, keywords), (pinned_positional, pinned_keywords) = pins.arguments(name), PINNED["arguments"][name]
    assert positional[: len(pinned_positional)] == pinned_positional
    assert set(pinned_keywords) <= {*positional, *keywords}


@pytest.mark.parametrize("command", pins.COMMANDS)
def test_flags(command):
    assert set(PINNED["flags"][command]) <= set(earlier.flags(command))


@pytest.mark.parametrize("call", pins.JSON_CALLS)
def test_json_keys(call):
    assert set(PINNED["json_keys"][call]) <= set(earlier.json_keys(pins.JSON_CALLS[call]))


@pytest.mark.parametrize("stored", [True, False])
def test_the_sweep_keeps_its_cells_and_their_rows(stored, tmp_path, monkeypatch):
    """Resumed or run afresh. A method whose version was raised since has cells of its own."""
    monkeypatch.chdir(pins.HERE.parents[2])
    if stored:
        shutil.copytree(pins.HERE / "sweep", tmp_path / "sweep")
    sweep = gw.sweep(pins.PLAN, tmp_path / "sweep")
    cells = zip(sweep.cells, PINNED["cells"].items(), strict=True)
    same = [(x, pin) for x, pin in cells if x.setting.get("method_version") == {"auto": 2}.get(x.setting["method"])]
    assert sweep.computed == pins.PLAN["experiments"] * (len(sweep.cells) - stored * len(same))
    for cell, (name, answers) in same:
        assert [cell.setting["method"], [list(pair) for pair in cell.counts.items()]] == answers
        assert cell.cell == name or not stored


def test_a_stored_warning_is_not_repeated_beside_the_same_fresh_one(tmp_path):
    shutil.copytree(pins.HERE / "sweep", tmp_path / "sweep")
    grid = {"model": "ggc", "replications": 9, "max_observations": 600}
    stored, extended = (gw.sweep({"experiments": n, "grid": grid}, tmp_path / "sweep").cells[0] for n in (4, 6))
    assert (stored.warning_codes, extended.warning_codes) == (("stored_warning",), ("test_is_weak",))
    assert stored.warnings == extended.warnings
