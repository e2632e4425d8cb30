"""Each way to install gpuwarm, into a fresh virtual environment, then run from another folder."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gpuwarm as gw

pytestmark = pytest.mark.ci

ROOT = Path(__file__).resolve().parent.parent
STUDY = ["study", "mm1", "--set", "rho=0.95", "--seed", "1", "--json", "--experiments"]


def run(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def install(folder, *arguments, **options):
    run(sys.executable, "-m", "venv", folder / "venv")
    run(folder / "venv/bin/pip", "install", *arguments, **options)
    return folder / "venv/bin"


def study(programs, experiments, backend, cwd):
    done = run(programs / "gpuwarm", *STUDY, experiments, cwd=cwd)
    printed = json.loads(done.stdout)
    assert (printed["backend"], printed["mean"]) == (backend, gw.study("mm1", experiments=experiments, seed=1).mean)
    return done.stderr


def test_a_wheel_built_from_the_sdist(tmp_path):
    run(sys.executable, "-m", "build", "--outdir", tmp_path, ROOT)
    programs = install(tmp_path, next(tmp_path.glob("*.whl")))
    assert not study(programs, 10_000, "native", tmp_path)
    run(programs / "gpuwarm", "detect", "quadratic", "--report", "report.html", cwd=tmp_path)
    no_compiler = os.environ | {"PATH": str(programs)}
    ward = f"{ROOT}/examples/jit_models.py:Ward"
    printed = json.loads(run(programs / "gpuwarm", "study", ward, "--experiments", 9, "--json", env=no_compiler).stdout)
    assert (printed["backend"], printed["mean"]) == ("native", gw.study(ward, experiments=9, seed=printed["seed"]).mean)
    assert list(tmp_path.glob("venv/lib/*/site-packages/gpuwarm/kernels/cuda/*.cu"))
    # In a checkout, Python imports the package from there, and must still find the extension.
    assert json.loads(run(programs / "python", "-m", "gpuwarm", *STUDY, 1, cwd=ROOT).stdout)["backend"] == "native"


def test_a_git_url_and_the_lane_count_of_avx512(tmp_path):
    """The extra level checks the code for 64-byte vectors on processors that have none."""
    programs = install(tmp_path, f"git+{ROOT.as_uri()}", "pytest", "-Ccmake.define.GPUWARM_WIDE_LEVEL=ON")
    assert not study(programs, 10_000, "native", tmp_path)
    shutil.copytree(ROOT / "tests", tmp_path / "tests")
    checks = "tests/backends/test_contract.py", "tests/engine/test_memory.py"
    run(programs / "pytest", "--import-mode=importlib", *checks, "-k", "wide", cwd=tmp_path)


def test_no_compiler(tmp_path):
    programs = install(tmp_path, ROOT, env=os.environ | {"CXX": "false", "CC": "false"})
    notice = study(programs, 20, "numpy", tmp_path)
    assert notice.count("\n") == 1 and "running on NumPy" in notice
