"""A cell's rows come from the code that its digest describes, in whichever process they are computed."""

import subprocess
import sys
from dataclasses import dataclass
from fractions import Fraction
from functools import cache, partial
from importlib import import_module, reload

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import gpuwarm as gw


@pytest.fixture
def cuts(tmp_path):
    """The cuts in each cell of a sweep."""

    def run(model="mm1", machine=(), **grid):
        plan = {"seed": 1, "experiments": 4, "replications": 2, "observations": 100, "grid": {"model": model, **grid}}
        result = gw.sweep(plan, tmp_path / "rows", **{"threads": 1, **dict(machine)})
        return [cut for cell in result.cells for cut in cell.counts]

    return run


@pytest.fixture
def write(tmp_path, monkeypatch):
    """Writes a file into a folder whose modules can be imported."""

    def run(name, text):
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
        return tmp_path / name

    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield run
    for file in tmp_path.glob("*.py"):
        sys.modules.pop(file.stem, None)


@dataclass(slots=True)
class Slotted:
    cut: int

    def __call__(self, runs):
        return self.cut


def mean_of(runs, given):
    return given.mean()


def cached(cut):
    value = cache(lambda: cut)
    return lambda runs: value()


LAMBDAS = [lambda runs: 3, lambda runs: 7]


@pytest.mark.parametrize(
    "grid",
    [
        {"method": LAMBDAS},
        {"method": [Slotted(3), Slotted(7)]},
        {"method": [cached(3), cached(7)]},
        {"method": [partial(mean_of, given=pd.Series([cut])) for cut in (3, 7)]},
        {"method": mean_of, "options": {"given": [stats.norm(3), stats.norm(7)]}},
        {"method": lambda runs, x: int(10 * x), "options": {"x": [Fraction(3, 10), Fraction(7, 10)]}},
        {"method": lambda runs, x: 3 if x is None else 7, "options": {"x": [None, np.inf]}},
        {"method": lambda runs, x: 3 if x[0] > 0 else 7, "options": {"x": [[np.inf], [-np.inf]]}},
    ],
    ids=["lambdas", "slots", "cached", "pandas", "scipy", "fraction", "infinity", "infinities"],
)
def test_rules_that_differ_are_different_cells(cuts, grid):
    assert cuts(**grid) == [3, 7]


def test_a_rule_that_holds_libraries_objects_has_one_digest_in_every_process(write):
    script = """
import logging, re, threading
import pandas as pd
from scipy import stats
from gpuwarm.detectors import resolved

HELD = stats.norm(3), stats.ks_2samp, pd.DataFrame({"a": ["x"]}), logging.getLogger(), re.compile("a"), threading.Lock()
print(resolved(lambda runs: len(HELD)).digest)
"""
    first, second = (subprocess.check_output([sys.executable, write("script.py", script)]) for _ in range(2))
    assert first == second


def test_an_edit_to_an_imported_module_counts_once_it_is_reloaded(cuts, write):
    write("imported.py", "def rule(runs):\n    return 3\n")
    module = import_module("imported")
    write("imported.py", "def rule(runs):\n    return 77\n")
    assert cuts(method=module.rule) == [3]
    assert cuts(method=reload(module).rule) == [77]
