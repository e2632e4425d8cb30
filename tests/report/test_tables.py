"""Tables of figures in files and pictures, and the pictures and the report of a sweep."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import gpuwarm as gw
from gpuwarm.report.tables import write_table
from gpuwarm.report.text import with_error
from gpuwarm.report.views import sweep as views

pytestmark = pytest.mark.filterwarnings("error")
NAME = "=a|b_{c} & 5% $x$ \\ <i>\n"


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    grid = {"model": "mm1", "set": {"rho": [0.9, 0.5, 0.7], "initial": [0, 30]}, "method": ["fixed", "mser5"]}
    grid |= {"share": [0.1, 0.3], "observations": 300, "replications": 3, "statistic": "mean"}
    return gw.sweep({"seed": 1, "experiments": 30, "grid": grid}, tmp_path_factory.mktemp("sweep"), threads=1)


@pytest.mark.parametrize(
    "figure, text",
    [
        ((0.51349, 0.0213), "0.513 (0.021)"),
        ((12345.6, 432.1), "12,346 (432)"),
        ((-1e-5, 0.1), "0.00 (0.10)"),
        ((1.234e-9, 5.6e-11), "1.234e-09 (5.6e-11)"),
        ((0.9999, 0.0001, True), "99.9% (0.0)"),
        ((60.0, 0.0), "60 (0)"),
        ((np.inf, None), "inf"),
    ],
)
def test_a_figure_has_the_digits_that_its_error_allows(figure, text):
    assert with_error(*figure) == text


def test_the_command_writes_every_digit_a_picture_and_a_page(sweep, cli, tmp_path):
    files = "--out", tmp_path / "t.csv", "--plot", tmp_path / "p.svg", "--report", tmp_path / "r.html"
    printed = cli("summary", sweep.out, "--by", "method,rho", "--x", "rho", *files).out
    expected = gw.summary(sweep.out, by=["method", "rho"]).to_frame()
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "t.csv"), expected)
    figure = with_error(expected.mse[0], expected.mse_se[0])
    assert figure in printed and figure in (tmp_path / "r.html").read_text() and (tmp_path / "p.svg").exists()


def test_a_narrow_terminal_repeats_the_share_answered_beside_the_coverage(sweep, cli, monkeypatch):
    monkeypatch.setenv("COLUMNS", "80")
    (header,) = (line for line in cli("summary", sweep.out).out.splitlines() if "coverage" in line)
    assert "answered" in header


def test_any_figures_and_any_names_stay_text(sweep, tmp_path):
    row = {"method": NAME, "gain": -1.0, "gain_se": 0.25}
    table = replace(gw.summary(sweep), keys=("method",), figures=("gain",), rows=(row,), _counts=())
    for suffix in ("csv", "md", "tex"):
        write_table(table, tmp_path / f"t.{suffix}")
    assert pd.read_csv(tmp_path / "t.csv").values.tolist() == [[f"'{NAME}", -1, 0.25]]
    assert (tmp_path / "t.md").read_text().splitlines()[2:] == [
        r"| =a\|b\_{c} \& 5% \$x\$ \\ \<i\>\\n | -1.00 (0.25) |"
    ]
    assert (tmp_path / "t.tex").read_text().splitlines()[4] == (
        r"=a\textbar{}b\_\{c\} \& 5\% \$x\$ \textbackslash{} \textless{}i\textgreater{}\textbackslash{}n"
        r" & $-$1.00 (0.25) \\"
    )
    table.plot(tmp_path / "p.png")


def test_a_plot_has_a_line_for_each_method_and_the_share_answered_below(sweep):
    table = gw.summary(sweep)
    figure, frame = table.plot(x="rho", y="bias"), table.to_frame().sort_values("rho")
    assert [text.get_text() for text in figure.legends[0].texts] == ["fixed, share 0.1", "fixed, share 0.3", "mser5"]
    assert [axes.get_ylabel() for axes in figure.axes] == ["bias", "answered"] * 2
    line, _, (bars,) = figure.axes[0].containers[2]
    rows = frame[(frame.method == "mser5") & (frame.initial == 0)]
    np.testing.assert_allclose(line.get_xydata(), rows[["rho", "bias"]])
    np.testing.assert_allclose(np.ptp(bars.get_segments(), axis=1)[:, 1] / 2, norm.ppf(0.975) * rows.bias_se)


def test_a_method_without_the_option_is_a_level_line(sweep):
    table = gw.summary(sweep, by=["method", "share"])
    levels = [list(line.get_ydata()) for line in table.plot(x="share", y="mse").axes[0].lines]
    assert [table.rows[2]["mse"]] * 2 in levels


def test_a_sweeps_plot_has_each_ecdf_in_its_band(sweep):
    (axes,) = sweep.plot(cells=(cells := sweep.cells[3:6])).axes
    cell, line, band = cells[2], axes.lines[2], axes.collections[2].get_paths()[0].vertices
    assert cell.found < 30 and f"no cut: {1 - cell.found / 30:.1%}" in line.get_label()
    points = np.repeat(list(cell.counts), list(cell.counts.values()))
    assert line.get_ydata() == pytest.approx([(points <= x).sum() / 30 for x in line.get_xdata()])
    assert band[band[:, 0] < 0, 1].max() == pytest.approx(np.sqrt(np.log(2 / 0.05) / (2 * 30)))
    with pytest.raises(gw.InputError, match="some of the sweep's cells"):
        sweep.plot(cells=[])


def test_the_report_of_many_cells_has_an_overview_and_folds_its_table(tmp_path):
    grid = {"model": "linear-mean", "set": {"length": list(range(10, 40))}, "method": ["none", "fixed"]}
    gw.sweep({"seed": 1, "experiments": 2, "grid": grid}, tmp_path / "out", report=tmp_path / "r.html", threads=1)
    page = (tmp_path / "r.html").read_text()
    assert "Show the table of 60 rows" in page and "By length" in page and page.count("<img") == 2


def test_cells_that_differ_only_in_their_estimates_are_one_curve(tmp_path):
    grid = {"model": "mm1", "method": "fixed", "observations": 200, "replications": 2}
    grids = [grid | {"statistic": ["mean", "sd"]}, grid | {"experiments": 3}]
    sweep = gw.sweep({"seed": 1, "experiments": 2, "grid": grids}, tmp_path, threads=1)
    assert views.by_model(sweep.cells) == {"mm1": [("fixed, p 2", sweep.cells[2])]}


def test_a_table_of_many_cells_does_not_consult_theory(sweep, monkeypatch):
    monkeypatch.setattr(views, "MAX_SCORED", len(sweep.cells) - 1)
    fresh = replace(sweep, cells=tuple(map(replace, sweep.cells)))
    assert "distance" not in repr(fresh) and not any("score" in vars(cell) for cell in fresh.cells)
    assert fresh.to_dict()["cells"][0]["score"]["mean_distance"] > 0
