"""Results are small values that read well."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest

import gpuwarm as gw
from gpuwarm.report.text import model_time


def decaying(replications, observations, rate=0.8, seed=1):
    return 9 * rate ** np.arange(observations) + np.random.default_rng(seed).normal(size=(replications, observations))


@pytest.fixture
def table():
    runs, steps = np.indices((20, 400))
    columns = {"replication": runs, "time": 2.5 * steps, "wait": decaying(20, 400), "busy": decaying(20, 400, 0.9, 2)}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


def through_pickle(result):
    pickled = pickle.dumps(result)
    assert len(pickled) < 10**6
    copied = pickle.loads(pickled)
    assert copied == result
    assert repr(copied) == repr(result)
    return copied


@pytest.mark.parametrize("function", [gw.detect, gw.estimate])
def test_a_pickled_result_leaves_its_data_out_and_says_so(function):
    result = function(decaying(100, 10_000))
    with pytest.raises(gw.InputError, match="does not carry its data"):
        through_pickle(result).plot()
    assert copy.deepcopy(result).plot(kind="fan").axes


def test_a_result_from_a_lambda_pickles():
    result = gw.detect(lambda seed, observations: decaying(1, observations, seed=seed)[0], replications=9, threads=1)
    with pytest.raises(gw.InputError, match="does not carry its simulator"):
        through_pickle(result).plot()


def test_a_model_plots_after_pickling():
    queue = gw.model("mm1", rho=0.5)
    assert through_pickle(gw.detect(queue, seed=1)).plot(kind="fan").axes
    study = gw.study(queue, experiments=5, seed=1)
    assert through_pickle(study).score == study.score is not None


def test_a_file_plots_after_pickling_until_it_changes(tmp_path):
    np.save(tmp_path / "runs.npy", decaying(10, 300))
    result = gw.detect(tmp_path / "runs.npy")
    assert through_pickle(result).plot(kind="fan").axes
    np.save(tmp_path / "runs.npy", decaying(10, 300, seed=2))
    with pytest.raises(gw.InputError, match="has changed"):
        through_pickle(result).plot()
    (tmp_path / "runs.npy").unlink()
    with pytest.raises(gw.InputError, match="cannot be opened again"):
        through_pickle(result).plot()


@pytest.mark.parametrize("replications", [1, 10])
def test_changed_data_is_not_drawn_under_the_old_verdict(replications):
    data = decaying(replications, 300)
    result = gw.detect(data)
    data[0, 150] += 1
    with pytest.raises(gw.InputError, match="data has changed"):
        result.plot()


def test_measures_by_name_and_as_a_frame(table):
    result = through_pickle(gw.estimate(table, quantiles=0.9))
    assert isinstance(result.measures, tuple) and "wait" in result.measures
    assert result.measures["busy"] is result.measures[1]
    with pytest.raises(KeyError, match="did you mean wait"):
        result.measures["wiat"]
    frame = result.to_frame().set_index(["measure", "statistic"])
    assert list(frame.index) == [("wait", "mean"), ("wait", "q0.9"), ("busy", "mean"), ("busy", "q0.9")]
    assert frame.loc[("busy", "q0.9"), "value"] == result.measures["busy"].estimates[1].value
    alone = gw.detect(table, value="wait")
    assert alone.measures == () and alone.measures["wait"].truncation_point == alone.truncation_point


def test_the_repr_is_the_terminals_summary(table, cli, tmp_path, monkeypatch):
    monkeypatch.setenv("COLUMNS", "120")
    table.rename(columns={"busy": "<b>"}).to_csv(tmp_path / "runs.csv", index=False)
    result = gw.detect(tmp_path / "runs.csv")
    headline, wait, busy, *_ = lines = repr(result).splitlines()
    assert headline == f"Warm-up: {2.5 * result.truncation_point:g} time units ({result.truncation_point} observations)"
    assert (wait.split()[0], busy.split()[0]) == ("wait", "<b>")
    printed = cli("detect", tmp_path / "runs.csv").out.splitlines()
    assert printed[:-1] == lines[: len(printed) - 1]
    assert headline in result._repr_html_() and "<b>" not in result._repr_html_()


def test_every_result_has_a_summary_and_a_frame(tmp_path):
    queue = gw.model("mm1", rho=0.5)
    rows = {
        7: gw.study(queue, experiments=7, seed=1),
        2: gw.estimate(queue, experiments=2, quantiles=0.5, seed=1),
        3: gw.exact(queue, at=[1, 2, 3]),
        1: gw.sweep({"experiments": 2, "grid": {"model": queue}}, tmp_path),
    }
    for count, result in rows.items():
        assert len(result.to_frame()) == count
        assert "mm1" in repr(result) and "mm1" in result._repr_html_()
        assert max(map(len, repr(result).splitlines())) < 200


@pytest.mark.parametrize(
    ("time", "text"), [(279.61234, "280"), (112.5, "112.5"), (0.0123456, "0.0124"), (1700000123.4, "1,700,000,124")]
)
def test_a_cut_is_never_rounded_down(time, text):
    assert model_time(time) == text
