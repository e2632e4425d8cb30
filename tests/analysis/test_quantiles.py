"""The quantiles of a study's cuts, and their intervals."""

import copy

import numpy as np
import pytest
from scipy import stats

import gpuwarm as gw
from gpuwarm.stats.order import quantile_ranks

STUDY = {"set": {"rho": 0.8}, "experiments": 200, "seed": 1}


@pytest.mark.parametrize("size", [1, 5, 6, 17, 100, 4097, 10**7])
def test_ranks_are_the_binomial_laws(size):
    for level in (1e-6, 0.05, 0.5, 0.999):
        low, high = stats.binom.ppf([0.025, 0.975], size, level)
        assert quantile_ranks(size, level) == (low, high + 1)


def test_intervals_equal_scipys():
    study = gw.study("mm1", quantiles=[0.999, 0.1], **STUDY)
    points = study.truncation_points.compressed()
    assert list(study.quantiles) == ["0.05", "0.1", "0.25", "0.5", "0.75", "0.95", "0.999"]
    assert study.quantiles == study.overall_quantiles
    for level, interval in study.quantile_intervals.items():
        expected = stats.quantile_test(points, p=float(level)).confidence_interval()
        assert interval == tuple(None if np.isnan(end) else end for end in expected)
        assert study.quantiles[level] == np.quantile(points, float(level), method="inverted_cdf")


def test_experiments_without_a_cut_lie_beyond_the_end():
    plain, study = (gw.study("mm1", max_observations=380, quantiles=q, **STUDY) for q in (None, [0.3, 0.5, 0.9]))
    points = np.sort(study.truncation_points.astype(float).filled(np.inf))
    assert 110 < study.found < 170 and plain.quantiles["0.75"] == study.quantiles["0.75"] is not None
    assert study.quantiles["0.3"] == points[59] and study.quantiles["0.9"] is None
    assert plain.quantiles["0.5"] < study.quantiles["0.5"] == plain.overall_quantiles["0.5"] == points[99]
    assert f"50%: {plain.quantiles['0.5']} " in repr(study)
    assert study.quantile_intervals["0.5"] == (points[85], points[114])
    assert study.quantile_intervals["0.9"] == (None, None) and "beyond the end" in repr(study)
    assert f"no cut: {1 - study.found / 200:.1%}" in study.plot(kind="cdf").axes[0].texts[0].get_text()


def test_the_flag(cli, tmp_path):
    command = "study", "non-ergodic", "--experiments", 2, "--max-observations", 100, "--seed", 1, "--quantiles"
    result = cli(*command, "0.5,0.999", "--json", "--report", tmp_path / "r.html").json
    assert result["quantiles"] == {"0.5": None, "0.999": None} and result["quantile_intervals"]["0.5"] == [0, None]
    assert "--quantiles 0.5,0.999" in (tmp_path / "r.html").read_text()
    assert "0.9" in cli(*command, "90").refusal


def test_the_scores_bias_is_named_as_the_worst_observations():
    assert "bias of the worst kept observation" in gw.study("mm1", **STUDY).score["summary"]


def test_a_study_that_release_0_2_0_pickled_has_them_too():
    study = gw.study("mm1", **STUDY)
    old = copy.copy(study)
    for name in ("overall_quantiles", "quantile_intervals", "_levels", "statistic", "truth", "_estimates"):
        vars(old).pop(name, None)
    assert old.to_dict() == study.to_dict() and old.plot()
