"""`rank`, against a calculation from its rows and the exact laws."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import gpuwarm as gw
from gpuwarm.batch.performance.ranking import FIGURES
from tests.own import EXAMPLES, mser

SIZE = {"replications": [1, 4], "processes": 14, "first": 3, "experiments": 3, "seed": 2}


@pytest.fixture(scope="module")
def ranking(tmp_path_factory):
    return gw.rank(["auto", "mser5", mser, "none"], out=tmp_path_factory.mktemp("rows"), **SIZE)


def judged(folder):
    """Each row with a column for each figure, which is NaN where the row does not count towards it."""
    rows = pd.read_parquet(folder)
    settles, cut = rows.family != "unsettled", rows.truncation_point
    for (family, number), part in rows[settles].groupby(["family", "number"]):
        model = gw.model("testbed", family=family, number=number)
        for name, tolerance in (("needed", 0.2), ("enough", 0.05)):
            rows.loc[part.index, name] = gw.exact(model, tolerance=tolerance).truncation_point
        assert set(part.truth) == {gw.exact(model).steady_state["mean"]}
    answered = settles & cut.notna()
    return rows.assign(
        wrong=np.where(settles, cut.isna() | (cut < rows.needed), cut.notna()).astype(float),
        answered=cut.notna().astype(float).where(settles),
        early=(cut < rows.needed).astype(float).where(answered),
        wasted=((cut - rows.enough).clip(lower=0) / 2000).where(answered),
        cut_unsettled=cut.notna().astype(float).where(~settles),
        coverage=rows.truth.between(rows.low, rows.high).astype(float).where(answered),
    )


def test_the_figures_equal_a_hand_calculation(ranking):
    rows = judged(ranking.out)
    numbers = rows.groupby("family").number.agg(["min", "max"]).to_numpy().tolist()
    assert numbers == [[3, 6], [3, 6], [3, 5], [3, 5]]
    for table, keys in ((ranking, []), (ranking.by_family, ["family"])):
        keys = [*keys, "replications", "method"]
        frame = table.to_frame().set_index(keys).sort_index()
        pd.testing.assert_frame_equal(frame[list(FIGURES)], rows.groupby(keys)[list(FIGURES)].mean(), atol=1e-3)


def test_the_standard_error_is_that_between_processes(ranking):
    rows = judged(ranking.out).query("method == 'mser5' and replications == 1")
    between = rows.groupby(["family", "number"]).wrong.mean().sem()
    row = next(row for row in ranking.rows if (row["method"], row["replications"]) == ("mser5", 1))
    assert row["wrong_se"] == pytest.approx(between) and between > rows.wrong.sem()


def test_more_experiments_do_not_make_up_for_few_processes():
    size = {"replications": 1, "experiments": 40, "seed": 1}
    (row,) = gw.rank("fixed", processes=4, **size).rows
    assert row["wrong"] == 0.5 and row["wrong_se"] == pytest.approx(np.std([0, 0, 1, 1], ddof=1) / 2)
    assert row["cut_unsettled"] == 1 and row["cut_unsettled_se"] is None


def test_two_rules_of_one_name_can_be_told_apart():
    def cutting(cut):
        return lambda runs: cut

    ranking = gw.rank([cutting(0), cutting(900), "none"], replications=1, processes=4, experiments=1, seed=1)
    late, early = (row["method_digest"] for row in ranking.rows if row["method"] == "<lambda>")
    (note,) = ranking.warnings
    assert ranking.warning_codes == ("rules_share_name",) and note.index(early) < note.index(late)


def test_a_method_that_never_cuts_gets_a_warning_and_a_shared_option_no_column():
    ranking = gw.rank(["yucesan", "mser5"], replications=1, processes=4, experiments=1, seed=1)
    assert ranking.warning_codes == ("method_never_cuts",) and ranking.warnings[0].startswith("yucesan")
    assert ranking.keys == ("replications", "method")


def test_methods_that_always_answer_get_a_report(tmp_path):
    gw.rank(["none", "fixed"], replications=1, processes=4, experiments=1, seed=1, report=tmp_path / "r.html")
    assert "By family" in (tmp_path / "r.html").read_text()


def test_a_method_has_one_colour_in_every_picture(ranking):
    worst_first = replace(ranking, rows=ranking.rows[::-1])
    legends = [table.plot().legends[0].get_texts() for table in (ranking, ranking.by_family, worst_first)]
    assert len({tuple(text.get_text() for text in legend) for legend in legends}) == 1


def test_the_best_comes_first_and_an_own_rule_meets_the_same_runs(ranking):
    frame = ranking.to_frame()
    assert frame.groupby("replications").wrong.is_monotonic_increasing.all()
    assert list(frame.method[frame.replications == 4])[::3] == ["auto", "none"]
    own, built_in = (frame[frame.method == name][list(FIGURES)].to_numpy() for name in ("mser", "mser5"))
    assert np.array_equal(own, built_in)
    assert (frame[frame.method == "none"][["cut_unsettled", "wasted"]] == [1, 0]).all(axis=None)


def test_it_resumes_and_describes_only_what_was_asked(tmp_path):
    size = {"replications": 2, "experiments": 2, "out": tmp_path}
    first, more = (gw.rank("mser5", processes=n, **size) for n in (4, 8))
    again = gw.rank("mser5", processes=4, **size)
    assert (first.computed, more.computed, again.computed) == (8, 8, 0) and again.rows == first.rows != more.rows
    assert len(gw.summary(tmp_path, by="family").rows) == 4


def test_a_rule_alone_meets_the_built_in_ones_and_gets_a_report(cli, tmp_path):
    files = {"table": tmp_path / "t.tex", "plot": tmp_path / "p.svg", "report": tmp_path / "r.html"}
    flags = [word for name, path in files.items() for word in (f"--{name}", path)]
    size = "--processes", 4, "--experiments", 1, "--replications", 3, "--seed", 1
    outcome = cli("rank", f"{EXAMPLES}/own_rule.py:enters_band", "--option", "width=2", *size, *flags, "--json")
    assert {row["method"] for row in outcome.json["rows"]} > {"own_rule.py:enters_band", "auto", "mser5", "none"}
    assert outcome.json["out"] is None and len(outcome.json["by_family"]["rows"]) == 4 * len(outcome.json["rows"])
    assert r"enters\_band" in files["table"].read_text() and "By family" in files["report"].read_text()


def test_methods_get_the_options_and_the_replications_that_they_take():
    size = {"replications": "1,3", "processes": 1, "experiments": 1, "seed": 1}
    ranking = gw.rank(["eickhoff", "mser5"], search=["half", "whole"], **size)
    named = {(row["method"], row["search"], row["replications"]) for row in ranking.rows}
    assert named == {("eickhoff", None, 3), *(("mser5", x, p) for x in ("half", "whole") for p in (1, 3))}
    assert ranking.warning_codes == ("method_needs_more_runs",) and ranking.rows[0]["cut_unsettled"] is None


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ("msre5", "did you mean mser5"),
        ("mser5 --replications 0", "at least 1"),
        ("mser5 --replications=", "replications must be"),
        ("mser5 --first 1000000", "at most 1,000,000"),
        ("eickhoff --replications 1", "needs at least 2"),
        ("relaxation", "--load"),
        ("auto coupling", "does not depend on the time"),
        ("mser5 --table t.doc", ".tex"),
        ("mser5 --alpha 0.1", "none of the methods uses alpha"),
    ],
)
def test_refusals(cli, arguments, words):
    assert words in cli("rank", *arguments.split(), "--processes", 8).refusal


@pytest.mark.ci
def test_on_dask(ranking):
    assert gw.rank(["auto", "mser5", mser, "none"], scheduler="local", threads=2, **SIZE).rows == ranking.rows
