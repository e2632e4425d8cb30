"""The manual against the product: its examples run, print what it shows, and its reference is current."""

import os
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
EXAMPLE = re.compile(r"^```(python|sh)\n((?:(?!^```).)*)^```\n(?:\n```text\n(.*?)^```$)?", re.MULTILINE | re.DOTALL)
MARK = "=== the next example ==="


def assert_shown(shown, printed):
    """Each line of a `text` block was printed, in order. Spacing may differ, and `...` stands for anything."""
    lines = iter(" ".join(line.split()) for line in printed.splitlines())
    for line in filter(None, (" ".join(line.split()) for line in shown.splitlines())):
        pattern = ".*".join(map(re.escape, line.split("...")))
        assert line == "..." or any(re.fullmatch(pattern, other) for other in lines), f"{line}\nis not in\n{printed}"


@pytest.mark.ci
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_examples_run_and_print_what_is_shown(page, tmp_path):
    """A page's python and sh blocks run in order, in an empty folder."""
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    examples = EXAMPLE.findall(page.read_text("utf-8"))
    shell = "__import__('subprocess').run(['bash', '-euc', {!r}], check=True)"
    blocks = [code if language == "python" else shell.format(code) for language, code, _ in examples]
    (tmp_path / "page.py").write_text(f"\nprint({MARK!r})\n".join(blocks), "utf-8")
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    streams = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
    done = subprocess.run([sys.executable, "-u", "page.py"], cwd=tmp_path, env=os.environ | {"PATH": path}, **streams)
    assert done.returncode == 0, done.stdout
    for (_, _, shown), printed in zip(examples, done.stdout.split(MARK), strict=bool(examples)):
        assert_shown(shown, printed)


@pytest.mark.ci
def test_the_main_job_prints_what_the_readme_shows(cli):
    found = re.search(r"bin/gpuwarm (study .*?)\n```\n\n```text\n(.*?)```", (ROOT / "README.md").read_text(), re.DOTALL)
    assert_shown(found[2], cli(*found[1].split()).out)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)(?:#([^)]+))?\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings], file


def test_the_reference_is_current():
    for name, page in runpy.run_path(ROOT / "scripts" / "reference.py")["PAGES"].items():
        assert (ROOT / name).read_text("utf-8") == page(), "run python scripts/reference.py"
