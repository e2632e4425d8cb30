"""Builds the unchanged source of a kernel with a host compiler, and replays a launch under the sanitizers."""

import os
import shutil
import subprocess
from functools import cache
from pathlib import Path
from subprocess import PIPE

import numpy as np

from tests.cuda.driver import build

HERE = Path(__file__).parent
SANITIZERS = {"address": "address,undefined", "thread": "thread"}

# The unnamed namespace makes shared arrays local symbols. AddressSanitizer guards no others.
_WRAPPER = """
namespace {
CODE
}
extern "C" int replay(void (*)(void**));
int main() { return replay([](void** arguments) { call(NAME, arguments); }); }
"""


class KernelFault(AssertionError):
    pass


def sanitize(code, name, sanitizer, blocks, threads, arguments):
    """Runs a launch on copies of its arrays, in a process of its own. The arguments are NumPy's, or None."""
    scheduler = _build((HERE / "emulator.cpp").read_text(), "-O2", "-c")
    flags = "-O1", "-g1", f"-fsanitize={SANITIZERS[sanitizer]}", "-fno-sanitize-recover=all", scheduler
    program = _build(_WRAPPER.replace("NAME", name).replace("CODE", code), *flags)
    message = [np.array([blocks, threads, len(arguments)], np.uint64)]
    for x in arguments:
        message += [np.uint64([1, x.nbytes]), x] if isinstance(x, np.ndarray) else [np.uint64([0, _word(x)])]
    options = {"ASAN_OPTIONS": "detect_leaks=0:detect_stack_use_after_return=0", "TSAN_OPTIONS": "halt_on_error=1"}
    given = b"".join(part.tobytes() for part in message)
    done = subprocess.run([*_fixed_addresses(), program], input=given, stderr=PIPE, env=os.environ | options)
    if done.returncode:
        raise KernelFault(f"{name}: {done.stderr.decode()[:3000]}")


def _build(code, *flags):
    code = (HERE / "emulator.h").read_text() + code
    command = "g++", "-std=c++17", "-ffp-contract=off", "-fno-math-errno", "-xc++", "-", "-xnone", *flags
    return str(build.cached((code, command), ".out", lambda path: build.run(*command, "-o", path, source=code)))


def _word(scalar):
    return 0 if scalar is None else int.from_bytes(scalar.tobytes(), "little")


@cache
def _fixed_addresses():
    """Older sanitizers crash under the wide address randomisation of newer Linux kernels."""
    command = ["setarch", "-R"]
    return command if shutil.which("setarch") and not subprocess.run([*command, "true"], stderr=PIPE).returncode else []
