import os

import pytest

from gpuwarm.backends.cuda.backend import CudaBackend
from tests.cuda import driver, toolchain


def pytest_itemcollected(item):
    if "cupy" in item.fixturenames:
        item.add_marker(pytest.mark.ci)


@pytest.fixture
def require(request):
    """Skips a test whose tool is missing. In CI, a `ci` test fails instead."""

    def check(present, what):
        if not present:
            strict = os.environ.get("CI") == "true" and request.node.get_closest_marker("ci")
            (pytest.fail if strict else pytest.skip)(f"this needs {what}")

    return check


@pytest.fixture
def cupy(require):
    """The real one, with NVRTC."""
    try:
        import cupy

        cupy.cuda.nvrtc.getVersion()
    except Exception as error:
        require(False, f"CuPy and NVRTC ({type(error).__name__})")
    return cupy


@pytest.fixture
def emulation(cupy, require):
    """What `driver.plugged_in` needs."""
    require(driver.USABLE and toolchain.cuobjdump(), "GCC on x86-64 Linux, and cuobjdump")
    if cupy.cuda.runtime.driverGetVersion():
        pytest.skip("a real driver is loaded")


@pytest.fixture
def machine(cupy, emulation, monkeypatch, tmp_path):
    """A computer with two emulated GPUs, on which the real CuPy runs."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.setattr(CudaBackend, "lanes", 1024)  # Chunks sized for a GPU would take minutes here.
    with driver.plugged_in() as machine:
        yield machine
        assert cupy.cuda.runtime.getDevice() == 0, "the caller's device was changed"


@pytest.fixture
def backend(machine):
    """The second GPU, so that any work that strays to the current one is refused."""
    yield "cuda:1"
    assert machine.launches, "no kernel ran"
