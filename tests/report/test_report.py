"""The HTML page: names stay text, nothing is fetched, and its command repeats the result."""

import shlex
from html.parser import HTMLParser
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pytest

import gpuwarm as gw
from gpuwarm.report.command import command
from gpuwarm.report.page import Page
from gpuwarm.report.plots import style
from gpuwarm.report.views.detection import headline

NAMES = "<b>x</b>", "$a_", "=1+1", r"$\frac$"


class Parsed(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def table(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng, name = np.random.default_rng(1), "it's <i>$HOME & more.csv"
    values = rng.normal(size=(20, 150, len(NAMES))) + 5 * np.exp(-np.arange(150) / 3)[:, None]
    rows = [",".join(map(str, [run, *row])) for run in range(20) for row in values[run]]
    (tmp_path / name).write_text("\n".join([",".join(["replication", *NAMES]), *rows]))
    return name


@pytest.fixture(autouse=True)
def no_layout(monkeypatch):
    """Laying figures out takes most of the time, and nothing here depends on it."""
    monkeypatch.setattr("matplotlib.layout_engine.ConstrainedLayoutEngine.execute", lambda *_: None)


@pytest.mark.ci
def test_names_stay_text_in_the_page(table, tmp_path):
    result = gw.estimate(table, value=list(NAMES[:2]), report="page.html")
    page = Parsed((tmp_path / "page.html").read_text())
    assert not page.tags & {"b", "i", "script", "link"}
    assert {*NAMES[:2], headline(result), command(result)} <= set(page.texts)
    assert f"{result.estimates[0].high:.6g}" in page.texts
    assert len(page.links) == 14 and all(link.startswith("data:image/png;base64,") for link in page.links)


def test_names_stay_text_in_pictures(table):
    with matplotlib.rc_context({"svg.fonttype": "none"}):
        svg = ElementTree.fromstring(style.encode(gw.detect(table).plot(), "svg"))
    assert set(NAMES) <= {element.text for element in svg.iter("{http://www.w3.org/2000/svg}text")}


def test_every_part_of_a_page_is_escaped():
    name = '"><b>x</b>'
    page = Page(name, name)
    for add in (page.heading, page.paragraph, page.code):
        add(name)
    page.callout(name, headline=name)
    page.facts([(name, name)])
    page.table([name], [[name]])
    page.figure(style.figure(1, 1), name)
    parsed = Parsed(page.html())
    assert "b" not in parsed.tags and parsed.texts.count(name) == 13


@pytest.mark.parametrize(
    "make",
    [
        lambda table: gw.detect(table, value=list(NAMES[:2]), method="add", ratio=3, cautious=True),
        lambda _: gw.detect(gw.model("arma", ar=[0.5, -0.2], ma=[]), method="eickhoff", test="ks", threads=1),
        lambda _: gw.study("mm1", set={"rho": 0.5}, experiments=5, replications=40),
        lambda _: gw.estimate(gw.model("mm1", rho=0.5), quantiles=[0.5, 0.9], absolute_error=0.2, confidence=0.9),
    ],
    ids=["file", "model", "study", "estimate"],
)
def test_command_repeats_the_result(table, cli, make):
    result = make(table)
    program, *arguments = shlex.split(command(result))
    again, first = cli(*arguments, "--json").json, result.to_dict()
    assert program == "gpuwarm"
    for key in first.keys() - {"seconds", "device", "measures"}:
        assert again[key] == first[key], key


def test_an_object_is_repeated_in_python():
    source = np.random.default_rng(1).normal(size=(30, 100))
    assert command(gw.detect(source, method="asd")) == "gpuwarm.detect(source, method='asd', seed=0)"


def test_study_page(tmp_path):
    path = tmp_path / "page.html"
    study = gw.study("mm1", set={"rho": 0.5}, experiments=20, seed=1, report=path)
    assert f"Mean warm-up: {study.mean:.1f} observations, in 20 experiments" in Parsed(path.read_text()).texts
