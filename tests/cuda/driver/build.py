"""Compiles the driver and the translated kernels, and keeps them on disk under a digest of their source."""

import hashlib
import os
import platform
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

from tests.cuda.driver import ptx

HERE = Path(__file__).parent
CACHE = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "gpuwarm" / "test-driver"
USABLE = (platform.system(), platform.machine()) == ("Linux", "x86_64") and all(map(shutil.which, ("g++", "nm")))

# The C must round as PTX does: once for each operation, with nothing fused.
_KERNEL_FLAGS = "-xc", "-O1", "-w", "-fwrapv", "-fno-strict-aliasing", "-ffp-contract=off", "-fno-math-errno"


def cached(key, suffix, make):
    """The file for a key, which `make(path)` writes the first time. Several processes may do so at once."""
    path = CACHE / (hashlib.sha256(repr(key).encode()).hexdigest()[:24] + suffix)
    if not path.exists():
        CACHE.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=CACHE) as folder:
            make(fresh := Path(folder) / path.name)
            fresh.rename(path)
    return path


def run(*command, source=None, folder=None):
    done = subprocess.run(command, input=source, cwd=folder, text=True, capture_output=True)
    if done.returncode:
        raise RuntimeError(f"{command[0]} failed: {done.stderr[:1500]}")
    return done.stdout


@cache
def _digest(*names):
    return hashlib.sha256(b"".join((HERE / name).read_bytes() for name in names)).hexdigest()


def driver():
    """The path of our libcuda.so.1."""
    sources = "memory.cpp", "launch.cpp"
    flags = "-std=c++17", "-O2", "-U_FORTIFY_SOURCE", "-w", "-shared", "-fPIC", "-Wl,-soname=libcuda.so.1"
    key = _digest(*sources, "driver.h", "machine.h"), flags
    return cached(key, ".so", lambda path: run("g++", *flags, *sources, "-o", path, folder=HERE))


def module(code):
    """The path of a library with the kernels of some PTX."""

    def make(path):
        run("gcc", *_KERNEL_FLAGS, f"-I{HERE}", "-shared", "-fPIC", "-", "-o", path, "-lm", source=ptx.to_c(code))

    return cached((code, _digest("ptx.py", "instructions.py", "prelude.h", "machine.h"), _KERNEL_FLAGS), ".so", make)
