import runpy
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def examples():
    return runpy.run_path(str(Path(__file__).parents[2] / "examples" / "jit_models.py"))
