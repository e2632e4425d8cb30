"""Summaries fit the terminal, and lose nothing by it."""

import math
import os
import sys

import pytest

import gpuwarm as gw
from gpuwarm.cli.terminal import print_rows, show
from gpuwarm.report.layout import Histogram, Summary, Table, lines

UNSTEADY = "detect", "mm1", "--set", "rho=1.5", "--max-observations", 2000, "--replications", 20, "--seed", 1
STUDY = "study", "mm1", "--set", "rho=0.5", "--experiments", 50, "--seed", 1


@pytest.fixture(autouse=True)
def no_columns(monkeypatch):
    monkeypatch.delenv("COLUMNS", raising=False)


@pytest.mark.parametrize("width", [1, 9, 17, 33, math.inf])
def test_words_and_spaces_are_kept(width):
    text = "  raise --max-observations for /a/long-path/runs.csv, column 'two  spaces' no\xa0break "
    wrapped = lines(text, width)
    assert " ".join(wrapped) == text
    for whole in ("--max-observations", "/a/long-path/runs.csv,", "'two  spaces'", "no\xa0break"):
        assert any(whole in line for line in wrapped)
    assert width < 33 or max(map(len, wrapped)) <= width


def test_text_hangs_under_its_column_and_a_long_label_stands_alone():
    rows = [("Read", "one two three four"), ("a very long label", "five"), ("Levels", ["5%: 1", "50%: 2", "95%: 3"])]
    assert Summary("Head", rows).lines(22) == [
        "Head",
        "Read    one two three",
        "        four",
        "a very long label",
        "        five",
        "Levels  5%: 1   50%: 2",
        "        95%: 3",
    ]


def test_a_wide_table_repeats_the_columns_that_name_a_row():
    table = Table(
        ["model", "rho", "mean", "median"], [["mm1", "0.5", "4.8", "4"], ["mm1", "0.7", "12", "11"]], ["model"]
    )
    assert table.lines(24) == table.lines(math.inf) and len(table.lines(24)) == 3
    assert table.lines(23) == [
        *("model  rho  mean", "mm1    0.5   4.8", "mm1    0.7    12"),
        "",
        *("model  rho  median", "mm1    0.5       4", "mm1    0.7      11"),
    ]
    for width in range(-3, 24):
        narrow = table.lines(width)
        assert max(map(len, narrow)) <= max(width, 6)
        assert set(" ".join(narrow).split()) == {*table.header, *table.rows[0], *table.rows[1]}


def test_cells_are_measured_as_they_are_shown():
    rows = [["a\x1b", "1"], ["待ち", "2"], ["e\u0301", "3"]]
    expected = ["name   n", "a\\x1b  1", "待ち   2", "e\u0301      3"]
    assert Table(["name", "n"], rows, ["name"]).lines(80) == expected


def test_a_histograms_bars_shrink():
    histogram = Histogram({"0-9": 1000, "10-19": 500})
    assert histogram.lines(23) == ["  0-9 |########## 1,000", "10-19 |#####      500"]
    assert [line.count("#") for line in histogram.lines(math.inf)] == [40, 20]
    assert len(histogram.lines(0)) == 2


@pytest.mark.parametrize(
    "command",
    [
        UNSTEADY,
        STUDY,
        ("exact", "mm1", "--set", "rho=0.5", "--at", "1,10", "--quantiles", "0.1,0.5,0.9"),
        ("compare", "mm1", "--vary", "rho=0.3,0.5", "--observations", 500, "--seed", 1),
    ],
    ids=lambda command: command[0],
)
def test_commands_wrap_to_columns_but_not_in_a_pipe(cli, monkeypatch, command):
    piped = cli(*command)
    monkeypatch.setenv("COLUMNS", "56")
    narrow = cli(*command)
    assert max(map(len, piped.out.splitlines())) > 56 >= max(map(len, (narrow.out + narrow.err).splitlines()))
    assert narrow.err.split() == piped.err.split()


def test_a_warning_hangs_and_an_error_stays_one_line(cli, monkeypatch):
    assert len(cli(*UNSTEADY).err.splitlines()) == 1
    monkeypatch.setenv("COLUMNS", "40")
    first, *rest = cli(*UNSTEADY).err.splitlines()
    assert first.startswith("warning: ") and {len(line) - len(line.lstrip()) for line in rest} == {len("warning: ")}
    assert len(cli(*STUDY, "--plot-kind", "cdf").refusal) > 40


@pytest.mark.parametrize("columns", ["", "wide", "-5"])
def test_columns_that_is_no_width_is_ignored(capsys, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", columns)
    print_rows([("Label", "word " * 100)])
    assert capsys.readouterr().out.count("\n") == 1


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_warnings_fit_their_terminal_while_the_summary_is_piped(capsys, monkeypatch):
    import termios

    result = gw.detect("mm1", set={"rho": 1.5}, max_observations=2000, replications=20, seed=1)
    screen, terminal = os.openpty()
    termios.tcsetwinsize(terminal, (24, 50))
    with open(screen, "rb", 0) as reader, open(terminal, "w") as stream, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", stream)
        patch.setattr(sys, "__stdout__", sys.stdout)
        show(result, as_json=False)
        assert 40 < len(reader.readline().rstrip()) <= 50
    assert max(map(len, capsys.readouterr().out.splitlines())) > 80


def test_a_sweeps_table_is_no_headline_and_its_repr_has_120_columns(tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "40")
    grid = {"model": "mm1", "set": {"rho": [0.123456789012, 0.5], "initial": 3}, "test": "ks"}
    result = gw.sweep({"seed": 1, "experiments": 2, "grid": grid}, tmp_path)
    shown = repr(result).splitlines()
    assert 100 < max(map(len, shown)) <= 120
    assert [line.split()[:4] for line in shown if line.startswith("model")] == [
        ["model", "rho", "initial", "method"]
    ] * 2
    assert result._repr_html_().count("0.123456789012") == 1 and "></strong>" in result._repr_html_()
