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
from gpuwarm.detectors.own import calls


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


@pytest.mark.parametrize("module", ["near", "package.near"])
@pytest.mark.parametrize(
    "text",
    ["from {} import CUT\ndef rule(runs):\n    return CUT", "def rule(runs):\n    from {} import CUT\n    return CUT"],
    ids=["at the top", "in the rule"],
)
def test_each_file_has_its_own_neighbours(cuts, write, module, text):
    rules = [f"{write(f'{folder}/rules.py', text.format(module))}:rule" for folder in "ab"]
    for folder, cut in (("a", 3), ("b", 7)):
        write(f"{folder}/{module.replace('.', '/')}.py", f"CUT = {cut}")
    assert cuts(method=rules) == [3, 7]
    write(f"a/{module.replace('.', '/')}.py", "CUT = 55")
    assert cuts(method=rules) == [55, 7]


FILE = """
import numpy as np

def rule(runs):
    return {cut}

def lazy(runs):
    import near
    return near.CUT

def simulator(seed, observations):
    return {cut} + np.random.default_rng(seed).random(observations)
"""


@pytest.mark.parametrize("name", ["rule", "lazy", "simulator"])
def test_an_edit_during_a_sweep_stores_no_rows_under_the_old_digest(cuts, write, name):
    def save(cut):
        write("near.py", f"CUT = {cut}")
        return write("code_in_use.py", FILE.format(cut=cut))

    def editor(runs):
        save(77)
        return 0

    code = f"{save(3)}:{name}"
    grid = {"model": code, "method": [editor, lambda runs: int(runs[0, 0])]} if name == "simulator" else {}
    with pytest.raises(gw.InputError) as raised:
        cuts(**{"method": [editor, code], "timeout": 60 if name == "rule" else None} | grid)
    assert raised.value.code == "code_edited"


@pytest.fixture
def configured(write):
    """A rule that reads a setting from another module, which the program has changed. Most runs do not need it."""
    write("setting.py", "CUT = 3")
    write("reader.py", "import setting\ndef rule(runs):\n    return setting.CUT if runs[0, 0] < 0.5 else 0")
    import_module("setting").CUT = 7
    return import_module("reader").rule


def test_workers_see_what_the_program_changed_in_its_modules(configured, monkeypatch, caplog):
    monkeypatch.setattr(calls, "_START_SECONDS", -1)
    size = {"replications": 1, "observations": 50, "experiments": 40, "seed": 1}
    one, two = (gw.study("mm1", method=configured, threads=threads, **size) for threads in (1, 2))
    assert one.counts == two.counts and set(one.counts) == {0, 7} and one.truncation_points[0] == 0
    assert "one core" not in caplog.text


@pytest.mark.ci
def test_so_do_those_of_dask(cuts, configured):
    import distributed

    with distributed.Client(n_workers=1, threads_per_worker=1, dashboard_address=None) as client:
        assert cuts(method=configured, experiments=40, machine={"scheduler": client}) == [0, 7]


def test_traits_may_be_on_an_instances_call(cuts):
    class Rule:
        @gw.method(batched=True)
        def __call__(self, runs):
            return np.full(len(runs), runs.ndim)

    assert cuts(method=Rule()) == [3]
