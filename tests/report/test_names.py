"""Users' names are shown as text everywhere, and results keep them as they are."""

import html
import re
from dataclasses import replace
from xml.etree import ElementTree

import matplotlib
import pytest

import gpuwarm as gw
from gpuwarm.report.plots import style
from gpuwarm.report.plots.sweep import distributions
from gpuwarm.report.views.sweep import by_model

NAME, SHOWN = "\x1b[31m$a$  b\n\x07", r"\x1b[31m$a$  b\n\x07"
MODEL = f"""
import numpy as np
import gpuwarm as gw

@gw.jit
class Model:
    def __init__(self, label="plain"):
        self.label = label

    def init(self, replications, rng):
        return np.full(replications, 5.0)

    def step(self, state, rng):
        state = 0.5 * state + rng.normal(size=state.shape)
        return state, {{{NAME!r}: state, "other": -state}}
"""


@pytest.fixture(autouse=True)
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("COLUMNS", raising=False)
    monkeypatch.setattr("matplotlib.layout_engine.ConstrainedLayoutEngine.execute", lambda *_: None)
    (tmp_path / "model.py").write_text(MODEL)


def assert_is_text(*outputs):
    for output in outputs:
        assert SHOWN in output and not re.search("[\x00-\x09\x0b-\x1f]", output)


def drawn(picture):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        svg = ElementTree.fromstring(style.encode(picture, "svg"))
    return "\n".join(element.text or "" for element in svg.iter("{http://www.w3.org/2000/svg}text"))


def test_a_measures_name(cli, tmp_path):
    result = gw.detect("model.py:Model", observations=200, seed=1, report="page.html")
    command = "detect", "model.py:Model", "--observations", 200, "--seed", 1
    printed, page = cli(*command).out, html.unescape((tmp_path / "page.html").read_text())
    assert_is_text(printed, repr(result), result._repr_html_(), page, drawn(result.plot()))
    first, second = printed.splitlines()[1:3]
    assert first.startswith(f"  {SHOWN}  ") and re.match(r"  other +", second).end() == len(SHOWN) + 4
    assert result.measures[0].measure == cli(*command, "--json").json["measures"][0]["measure"] == NAME


def test_a_warning():
    result = replace(gw.detect("mm1", set={"rho": 0.5}, seed=1), warnings=(NAME,))
    assert_is_text(repr(result), result._repr_html_())


def test_a_scenarios_name():
    result = gw.compare("model.py:Model", vary={"label": [NAME, "b"]}, value="other", observations=200, seed=1)
    assert_is_text(repr(result), result._repr_html_(), drawn(result.plot()))


def test_a_sweeps_value(cli, tmp_path):
    grid = 'model = "model.py:Model"\nset.label = "\\u001b[31m$a$  b\\n\\u0007"'
    (tmp_path / "plan.toml").write_text(f"seed = 1\nexperiments = 2\n[[grid]]\n{grid}")
    printed = cli("sweep", "plan.toml", "--out", "out", "--report", "page.html").out
    result, page = gw.sweep("plan.toml", "out"), html.unescape((tmp_path / "page.html").read_text())
    (group,) = by_model(result.cells).items()
    assert_is_text(printed, repr(result), result._repr_html_(), page, drawn(distributions(dict([group]))))
    assert len({len(line) for line in printed.splitlines()[:2]}) == 1
    assert result.cells[0].setting["set"]["label"] == NAME
