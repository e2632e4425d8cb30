"""What is drawn is what the data says."""

from dataclasses import replace

import matplotlib
import numpy as np
import pytest
from scipy.stats import ecdf, norm

import gpuwarm as gw
from gpuwarm.report.plots import style
from gpuwarm.report.plots.overview import subjects

pytestmark = pytest.mark.filterwarnings("error")
EVERY_KIND = "fan,heatmap,welch,curve"


def settling(replications, observations):
    noise = np.random.default_rng(1).normal(size=(replications, observations))
    return noise + 6 * np.exp(-np.arange(observations) / 10)


def line(axes, name):
    return next(line for line in axes.lines if line.get_label().startswith(name)).get_data()


def test_fan_against_theory():
    (subject,) = subjects(gw.detect(settling(2000, 700), method="eickhoff"))
    survey = subject.overview
    assert survey.focus < survey.length == 700 and survey.edges[1] == 1
    early = survey.quantiles(0.95)[0, :50] - 6 * np.exp(-np.arange(50) / 10)
    assert np.abs(early - norm.ppf(0.95)).max() < 4 * (0.05 * 0.95 / 2000) ** 0.5 / norm.pdf(norm.ppf(0.95))


def test_a_model_is_drawn_from_the_runs_that_were_judged(backend):
    queue = gw.model("mm1", rho=0.5)
    survey = subjects(gw.detect(queue, method="eickhoff", seed=3, backend=backend))[0].overview
    data = gw.simulate(queue, observations=survey.length, seed=3)
    assert survey.means == pytest.approx(data.mean(axis=0, dtype=float))


def test_cut_curve_and_welch_against_the_result():
    data = settling(50, 3000)
    result = gw.detect(data, method="eickhoff")
    welch, curve = result.plot(kind=["welch", "curve"]).axes
    assert f"cut at {result.truncation_point}" in [text.get_text() for text in welch.texts]
    x, y = curve.lines[0].get_data()
    assert (x[-1], y[-1]) == (result.truncation_point, 0) and y[:-1].min() > 0
    window = int(welch.lines[2].get_label().split("\N{PLUS-MINUS SIGN}")[1])
    x, y = welch.lines[2].get_data()
    assert y[1] == pytest.approx(data[:, :3].mean())
    assert y[40] == pytest.approx(data[:, 40 - window : 41 + window].mean())


def test_a_cycle_is_not_averaged_away():
    x, median = line(gw.detect("periodic", method="eickhoff", max_observations=30_000, seed=1).plot().axes[0], "median")
    assert np.ptp(median[x > 15_000]) > 0.8 * np.ptp(median[x < 400]) > 1


def test_heat_map_of_whole_numbers_has_a_row_for_each():
    data = np.random.default_rng(1).binomial(3, 0.5, (400, 200))
    mesh = gw.detect(data).plot(kind="heatmap").axes[0].collections[0]
    assert mesh.get_coordinates()[:5, 0, 1].tolist() == [-0.5, 0.5, 1.5, 2.5, 3.5]
    assert np.asarray(mesh.get_array()).mean(axis=1)[:4] == pytest.approx(np.array([1, 3, 3, 1]) / 8, abs=0.007)


def test_model_time_is_on_the_axis():
    result = gw.detect("mm1", set={"rho": 0.5, "output": "population", "interval": 2.5}, seed=1)
    axes = result.plot(kind="fan").axes[0]
    times = [float(label.get_text().replace(",", "")) for label in axes.get_xticklabels()]
    assert axes.get_xlabel() == "model time" and len(times) > 2 and times == pytest.approx(2.5 * axes.get_xticks())


@pytest.mark.parametrize(
    "data",
    [settling(1, 800), np.full((30, 100), 1e9), settling(3, 2), np.arange(500) + settling(20, 500) * 1e-12],
    ids=["one run", "constant", "too short", "trend"],
)
@pytest.mark.ci
def test_awkward_data_draws(data):
    figure = gw.detect(data).plot(kind=EVERY_KIND)
    figure.set_layout_engine(None)
    assert style.encode(figure, "png", dpi=30).startswith(b"\x89PNG")
    low, high = figure.axes[0].get_ylim()
    assert low < np.median(data) < high and figure.axes[0].get_xlim() == (0, data.shape[1])


def test_estimates_are_drawn():
    result = gw.estimate(settling(30, 500))
    assert line(result.plot(kind="fan").axes[0], "estimates")[1][0] == result.estimates[0].value


def test_study_against_scipy():
    study = gw.study("mm1", set={"rho": 0.7}, experiments=200, seed=1)
    bars, steps = study.plot().axes
    points = study.truncation_points.compressed()
    for bar in bars.patches:
        assert bar.get_height() == (abs(points - bar.get_center()[0]) < bar.get_width() / 0.9 / 2).sum()
    assert sum(bar.get_height() for bar in bars.patches) == 200
    x, y = steps.lines[0].get_data()
    assert y == pytest.approx(ecdf(points).cdf.evaluate(x))


def test_cdf_stops_short_by_the_experiments_that_found_nothing():
    study = replace(gw.study("mm1", set={"rho": 0.5}, experiments=4, seed=1), found=3, counts={5: 1, 12: 2})
    (axes,) = study.plot(kind="cdf").axes
    assert axes.lines[0].get_ydata().tolist() == [0, 0.25, 0.75, 0.75]
    nothing = gw.study("non-ergodic", experiments=2, max_observations=100, seed=1).plot()
    assert "2 no steady state" in nothing.axes[0].texts[0].get_text()


def test_notebooks_show_it_and_settings_are_left_alone():
    before = matplotlib.rcParams.copy()
    figure = gw.detect(settling(30, 200)).plot(kind="fan")
    assert figure._repr_png_().startswith(b"\x89PNG") and figure.canvas.manager is None
    assert dict.items(matplotlib.rcParams) == dict.items(before)


def test_the_mean_against_the_cut():
    data = settling(30, 500)
    cuts, means = line(gw.estimate(data).plot().axes[-1], "mean")
    assert cuts[0] == 0 and means == pytest.approx([data[:, cut:].mean() for cut in cuts])


def test_the_fan_begins_where_the_runs_do():
    data = np.random.default_rng(1).poisson(20 * (1 - 0.97 ** np.arange(2000)), (5, 2000))
    x, median = line(gw.detect(data).plot(kind="fan").axes[0], "median")
    assert (x[0], median[0]) == (0, 0) and median[1] > 0


def test_differences_are_drawn():
    result = gw.compare("mm1", vary={"rho": [0.3, 0.5]}, observations=500, seed=1)
    [item] = result.differences
    assert list(result.plot(kind="differences").axes[0].lines[0].get_xdata()) == [item.low, item.high]
