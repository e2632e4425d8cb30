"""`out`, `plot` and `report`: what is refused, and what survives a failure."""

import json
import os
import shutil

import numpy as np
import pytest

import gpuwarm as gw
from gpuwarm.core.files import atomic

QUEUE = "mm1", "--set", "rho=0.5", "--method", "eickhoff", "--seed", 1


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--out", "a.csv"], "end it in .json"),
        (["--out", ""], "end it in .json"),
        (["--plot", "a.jpg"], ".png, .svg or .pdf"),
        (["--report", "a.pdf"], ".html"),
        (["--plot", "absent/a.png"], "no folder"),
        (["--plot", "folder.png"], "it is a folder"),
        (["--plot", "a" * 300 + ".png"], "cannot write"),
        (["--plot", "link.png", "--out", "a.json"], "same file"),
        (["--plot", "a.png", "--plot-kind", "heat"], "did you mean heatmap?"),
        (["--plot", "a.png", "--plot-kind", "cdf"], "choose from fan"),
        (["--plot-kind", "fan"], "add --plot"),
    ],
)
def test_refused_before_the_work(cli, monkeypatch, arguments, words):
    monkeypatch.setattr("gpuwarm.analysis.executor.Executor.run", lambda *_: pytest.fail("the work began"))
    os.mkdir("folder.png")
    os.symlink("a.json", "link.png")
    assert words in cli("detect", *QUEUE, *arguments).refusal
    assert sorted(os.listdir()) == ["folder.png", "link.png"]


def test_no_spelling_of_an_input_is_overwritten(cli, folder):
    text = json.dumps(np.random.default_rng(1).normal(size=(30, 100)).tolist())
    (folder / "data.json").write_text(text)
    os.mkdir("sub")
    os.symlink("data.json", "soft.png")
    os.link("data.json", "hard.html")
    os.symlink(folder, "here")
    outs = "data.json", folder / "data.json", "sub/../data.json", "here/data.json"
    for arguments in [*(("--out", out) for out in outs), ("--plot", "soft.png"), ("--report", "hard.html")]:
        assert "overwrite an input" in cli("detect", "data.json", *arguments).refusal
    with pytest.raises(gw.InputError, match="overwrite an input"):
        gw.detect("data.json").plot("soft.png")
    assert (folder / "data.json").read_text() == text


def test_files_hold_the_result(cli, folder):
    printed = cli("detect", *QUEUE, "--json", "--out", "a.JSON").json
    assert json.loads((folder / "a.JSON").read_text()) == printed and printed["format_version"] == 1
    assert cli("study", *QUEUE, "--experiments", 7, "--out", "a.csv").status == 0
    assert len((folder / "a.csv").read_text().splitlines()) == 8


@pytest.mark.parametrize(("suffix", "start"), [("png", b"\x89PNG"), ("svg", b"<?xml"), ("pdf", b"%PDF")])
def test_picture_formats(cli, folder, suffix, start):
    assert cli("detect", *QUEUE, "--plot", f"a.{suffix}", "--plot-kind", "heatmap").status == 0
    assert (folder / f"a.{suffix}").read_bytes().startswith(start)


def test_result_outlives_a_failed_write(cli, folder, monkeypatch):
    os.mkdir("gone")
    with pytest.raises(gw.InputError, match="cannot write") as caught:
        gw.study("mm1", experiments=3, seed=1, out="gone/a.json", progress=lambda _: shutil.rmtree("gone", True))
    assert caught.value.result.found == 3

    monkeypatch.setattr("gpuwarm.report.views.detection.picture", lambda *_: 1 / 0)
    outcome = cli("detect", *QUEUE, "--json", "--plot", "a.png", "--out", "a.json")
    assert outcome.status == 2 and outcome.json == json.loads((folder / "a.json").read_text())
    assert outcome.err.count("\n") == 1 and "a.png" in outcome.err
    assert "Warm-up: " in cli("detect", *QUEUE, "--plot", "a.png").out


def test_every_failed_write_is_named_in_one_error(monkeypatch):
    for part in ("picture", "page"):
        monkeypatch.setattr(f"gpuwarm.report.views.detection.{part}", lambda *_: 1 / 0)
    with pytest.raises(gw.InputError, match=r"make a\.png: ZeroDivisionError.*; cannot make a\.html") as caught:
        gw.detect("mm1", set={"rho": 0.5}, seed=1, plot="a.png", report="a.html")
    assert caught.value.code == "output_failed"


def test_interrupted_write_leaves_the_old_file(folder):
    (folder / "a.json").write_text("old")
    with pytest.raises(KeyboardInterrupt), atomic("a.json") as file:
        file.write(b"new")
        raise KeyboardInterrupt
    assert os.listdir() == ["a.json"] and (folder / "a.json").read_text() == "old"
