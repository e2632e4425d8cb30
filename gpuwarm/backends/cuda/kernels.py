"""Compiles the kernels in kernels/cuda, and launches them in pieces that are soon over."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from gpuwarm.backends import sources
from gpuwarm.compiler.kernel import Kernel

OPTIONS = ("-std=c++17", "-fmad=false")
THREADS, WARP = 256, 32
"""As in common.cuh."""

WORK, SERIAL_WORK = 2**30, 2**18
"""The most work in a launch, and in one of its threads. The unit is an M/M/1 customer, or some 100 instructions.

A display's watchdog ends a launch after about 2 s. These aim at a tenth of that on a small GPU.
"""

_DEFINITION = re.compile(r"^GW_KERNEL(?:_FOR.*)?\s(\w+)\(", re.MULTILINE)


@cache
def files() -> dict[str, Path]:
    """The file that defines each kernel."""
    paths = (sources.directory() / "cuda").glob("*.cu")
    return {name: path for path in paths for name in _DEFINITION.findall(path.read_text(encoding="utf-8"))}


def instance(kernel: str, *parameters: Any) -> str:
    """The C++ name of a kernel's template instance. A NumPy type stands for its C++ type."""
    types = {4: "float", 8: "double"}
    words = (types[x.itemsize] if isinstance(x, np.dtype) else str(x).lower() for x in parameters)
    return f"gw::{kernel}<{', '.join(words)}>"


_MODELS: dict[str, str] = {}
"""The code of each model's struct. A program's name is a digest of its code."""


def model_type(kernel: Kernel) -> str:
    """The C++ type of a model, as a parameter of an `instance`."""
    name, code = kernel.cpp
    _MODELS[name] = code
    return f"gw::models::{name}"


@cache
def source(name: str) -> str:
    """All the code of an instance. Headers are written into it, as CuPy's cache would not see them change."""
    seen: set[Path] = set()

    def text(path: Path) -> str:
        if (path := path.resolve()) in seen:
            return ""
        seen.add(path)
        return expanded(path.read_text(encoding="utf-8").replace("#pragma once", ""), path.parent)

    def expanded(code: str, folder: Path) -> str:
        return re.sub(r'^#include "(.+)"', lambda match: text(folder / match[1]), code, flags=re.MULTILINE)

    models = [expanded(_MODELS[model], sources.directory()) for model in re.findall(r"models::(\w+)", name)]
    entry = files()[name.removeprefix("gw::").partition("<")[0]]
    return "".join([*models, text(entry)])


def stretches(steps: int, tasks: int, cost: float, multiple: int = 1) -> Iterator[tuple[int, int]]:
    """Cuts steps that each thread takes in turn into (offset, length), so that a bounded launch still fills a GPU."""
    length = max(int(min(WORK / min(tasks, 2**18), SERIAL_WORK) / cost) // multiple, 1) * multiple
    return ((offset, min(length, steps - offset)) for offset in range(0, steps, length))


class Kernels:
    """The kernels on one device. Each is compiled when it is first needed, and CuPy keeps it on disk."""

    def __init__(self, cupy: Any) -> None:
        self._cupy = cupy
        self._compiled: dict[str, Any] = {}

    def launch(self, name: str, tasks: int | range, team: int, work: float, *arguments: Any) -> None:
        """Run tasks that each take `team` threads and cost `work`. The device must be the current one.

        A Python integer is passed as an i32. Any other scalar must be NumPy's, of the parameter's type.
        """
        tasks = tasks if isinstance(tasks, range) else range(tasks)
        if not tasks:
            return
        if name not in self._compiled:
            module = self._cupy.RawModule(code=source(name), options=OPTIONS, name_expressions=(name,))
            self._compiled[name] = module.get_function(name)
        arguments = tuple(np.int32(x) if isinstance(x, int) else x for x in arguments)
        if any(isinstance(x, self._cupy.ndarray) and not x.flags.c_contiguous for x in arguments):
            raise ValueError(f"{name} was given an array that is not contiguous")
        teams = THREADS // team
        # Any GPU runs 16 blocks side by side, so fewer would not end sooner.
        most = max(int(WORK / max(work, team)) // teams, 16) * teams
        for first in tasks[::most]:
            last = min(first + most, tasks.stop)
            blocks = -(-(last - first) // teams)
            self._compiled[name]((blocks,), (THREADS,), (np.int64(first), np.int64(last), *arguments))
