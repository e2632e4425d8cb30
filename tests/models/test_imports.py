"""A model with a hand-written kernel runs without the cost of importing the tracer."""

import subprocess
import sys

import pytest

STUDY = """
import sys
from gpuwarm.cli import run

assert run("study mm1 --experiments 10 --backend native".split()) == 0
print(*sorted(name for name in sys.modules if name.startswith("gpuwarm.compiler.")))
"""


def test_a_plain_study_imports_only_what_describes_a_kernel():
    pytest.importorskip("_gpuwarm_native")
    done = subprocess.run([sys.executable, "-c", STUDY], capture_output=True, text=True, check=True)
    imported = done.stdout.splitlines()[-1].split()
    assert imported == [f"gpuwarm.compiler.{name}" for name in ("kernel", "program", "variates")]
