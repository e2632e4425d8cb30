"""The public functions' signatures, docstrings, types and messages."""

import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import gpuwarm as gw

FUNCTIONS = [name for name in gw.__all__ if inspect.isfunction(getattr(gw, name))]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_argument_is_typed_and_documented(name):
    function = getattr(gw, name)
    text = inspect.getdoc(function)
    assert all(f"\n{section}:\n" in text for section in ("Args", "Returns", "Raises", "Example"))
    for parameter in inspect.signature(function).parameters.values():
        assert parameter.annotation is not parameter.empty
        assert parameter.kind != parameter.VAR_KEYWORD or name == "model"
        assert re.search(rf"^    \**{parameter.name}: ", text, re.MULTILINE), parameter.name


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_runs(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(inspect.getdoc(getattr(gw, name)), {}, name, None, 0)
    outcome = doctest.DocTestRunner().run(example)
    assert outcome.attempted and not outcome.failed


def test_a_misspelled_keyword_gets_the_nearest():
    with pytest.raises(gw.InputError, match="did you mean replications"):
        gw.detect("mm1", replicatons=3)
    with pytest.raises(TypeError, match="did you mean observations"):
        gw.simulate("mm1", obervations=3)


def test_a_remedy_names_the_keyword_in_python_and_the_flag_in_the_terminal(cli):
    with pytest.raises(gw.InputError, match='use method="mser5" on one run'):
        gw.detect(np.zeros(100), method="eickhoff")
    assert "raise `max_observations`" in gw.detect("non-ergodic", method="eickhoff", max_observations=99).warnings[-1]
    printed = cli("detect", "non-ergodic", "--method", "eickhoff", "--max-observations", 99, "--json")
    assert "raise --max-observations" in printed.json["warnings"][-1]


@pytest.mark.ci
def test_mypy_rejects_mistakes_and_accepts_the_rest(tmp_path):
    program = """
import numpy as np
import gpuwarm as gw

x = np.zeros((3, 100))
result: gw.Detection = gw.detect(x, replications=3, method="add", period="auto", out="result.json")
kept = result.truncation_point if result.status == "found" else None
wait: gw.Estimation = gw.estimate(x, quantiles=[0.5, 0.9]).measures["wait"]
coverage: gw.CoverageStudy = gw.estimate(gw.model("mm1"), experiments=10)
gw.detect(x, replicatons=3)  # rejected
gw.estimate(x, quantiles="a")  # rejected
result.status == "fuond"  # rejected
gw.study("mm1", seed="one")  # rejected
gw.detcet(x)  # rejected
"""
    (tmp_path / "program.py").write_text(program)
    command = [sys.executable, "-m", "mypy", "--strict-equality", "--follow-imports=silent", tmp_path / "program.py"]
    printed = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True).stdout
    rejected = {number for number, line in enumerate(program.splitlines(), 1) if line.endswith("# rejected")}
    assert {int(number) for number in re.findall(r"program.py:(\d+): error", printed)} == rejected, printed
