import html
import re
from pathlib import Path

import pytest

from gpuwarm.cli.reproduce import _summary


@pytest.mark.ci
def test_a_small_run_writes_every_result_on_one_page(cli, tmp_path):
    result = cli("reproduce", "--out", tmp_path / "new" / "folder", "--experiments", 5, "--threads", 1, "--json").json
    page = Path(result["page"]).read_text()
    assert [path.name for path in (tmp_path / "new" / "folder").iterdir()] == ["index.html"]
    assert [link[:15] for link in re.findall(r'(?:src|href)="([^"]*)', page)] == ["data:image/png;"] * 10
    assert "verdicts may be noise" in page

    chapters, disagreements = page.split("Every disagreement")
    for finding in result["findings"]:
        row = "".join(f"<td[^>]*>{re.escape(html.escape(finding[key]))}</td>" for key in ("subject", "published"))
        assert re.search(row, chapters)
        assert bool(re.search(row, disagreements)) != finding["agrees"]

    # These hold at any size: they come from theory, or are far outside sampling error.
    verdicts = {finding["subject"]: finding["agrees"] for finding in result["findings"]}
    assert verdicts["Length of a replication with deletion"]
    assert verdicts["Figure 1: the mean from 19 customers"]
    assert verdicts["periodic, add"]
    assert not verdicts["Figure 2: damped, cuts above 250"]

    # Our own readings stand beside the methods as printed, and are counted apart.
    printed = {finding["subject"]: finding["computed"] for finding in result["findings"]}
    assert len(result["findings"]) == 102
    assert [each["reading"] for each in result["readings"]] == ["ksample", "ksample", "yucesan with correlation 0.05"]
    for each in result["readings"]:
        assert each["as_printed"] == printed[each["subject"]]
        assert f"Our reading: {each['reading']}" in chapters
    agree = sum(each["agrees"] for each in result["readings"])
    assert f"Counted apart: {agree} of 3" in page
    assert dict(_summary(result))["Our own readings, counted apart"] == f"{agree} of 3 results agree"


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["--experiments", "1"], "at least 5"),
        (["--seed", "-1"], "seed"),
        (["--backend", "abacus"], "abacus"),
        (["--threads", "0"], "threads"),
        (["--max-memory", "plenty"], "500MB"),
        (["--out", "taken"], "cannot make the folder"),
    ],
)
def test_bad_input_is_refused_before_any_work(cli, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "taken").write_text("mine")
    assert words in cli("reproduce", *arguments).refusal
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
