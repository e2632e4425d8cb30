import json
import time
from dataclasses import dataclass
from importlib.util import find_spec

import pytest

from gpuwarm import backends
from gpuwarm.cli import run


def _usable(name):
    try:
        backends.select(name)
    except backends.Unavailable as reason:
        return pytest.param(name, marks=pytest.mark.skip(reason=str(reason)))
    return name


def _simd_levels():
    return __import__("_gpuwarm_native").levels() if find_spec("_gpuwarm_native") else ["baseline"]


@pytest.fixture(params=[_usable(name) for name in ("numpy", *(f"native:{x}" for x in _simd_levels()), "cuda")])
def backend(request):
    """The name of each back end and SIMD level. One that this machine lacks shows as skipped."""
    return request.param


@pytest.fixture(autouse=True)
def unwrapped(monkeypatch):
    """Summaries would otherwise wrap to the width that the developer's shell exports."""
    monkeypatch.delenv("COLUMNS", raising=False)


@dataclass
class Outcome:
    status: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out, parse_constant=pytest.fail)

    @property
    def refusal(self):
        """The one line of a command that turned its input down."""
        assert (self.status, self.out, self.err.count("\n")) == (2, "", 1), self
        return self.err


@pytest.fixture
def cli(capsys):
    """Runs a command line in this process: cli("study", "mm1", "--json").json."""

    def invoke(*arguments):
        status = run([str(argument) for argument in arguments])
        return Outcome(status, *capsys.readouterr())

    return invoke


@pytest.fixture
def until():
    def wait(condition):
        deadline = time.monotonic() + 120
        while not condition():
            assert time.monotonic() < deadline
            time.sleep(0.005)

    return wait
