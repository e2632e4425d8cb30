"""The form in which back ends take a model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpuwarm.compiler import targets
from gpuwarm.compiler.program import Program
from gpuwarm.compiler.variates import BLOCK

__all__ = ["BLOCK", "Kernel"]


@dataclass(frozen=True)
class Kernel:
    """One measure of a model with its parameters, in one precision."""

    trace: Callable[[], Program]
    """Gives its program. Where there is a header, only the NumPy back end asks for that."""
    reals: tuple[float, ...]
    integers: tuple[int, ...]
    """The header's parameters, or else the program's constants and its bytecode."""
    state: tuple[float, ...]
    """A replication's state before its first step, unless `start` draws it."""
    cost: float = 1
    """The work in a step, roughly, with an M/M/1 customer as 1. It keeps each call short."""
    header: str = ""
    """A struct in kernels/models that gives the same bits as the program, faster."""
    schedule: Callable[[np.ndarray], np.ndarray] | None = None
    """From times counted from 1, a row for each of the values that all replications share."""
    homogeneous_from: int | None = 0
    """The first step, counted from 0, from which steps do not depend on the time. None if there is none."""
    start: "Kernel | None" = None
    """If the initial state is random, a kernel that draws it."""
    faults: tuple[tuple[str, str], ...] = ()
    """What can go wrong in a run, by the numbers that `Streams.fault` reports."""

    @classmethod
    def of(cls, program: Program, **fields: Any) -> "Kernel":
        start = program.start and cls.of(program.start)
        fields = {"cost": program.cost, "start": start, "faults": program.faults, **fields}
        return cls(_Traced(program), program.reals, targets.bytecode(program), program.state, **fields)

    @cached_property
    def program(self) -> Program:
        return self.trace()

    @cached_property
    def _cpp(self) -> tuple[str, str]:
        return (self.header, f'#include "models/{self.header}.h"\n') if self.header else targets.cpp(self.program)

    @property
    def name(self) -> str:
        """The C++ struct that runs it, in the namespace `models`."""
        return self._cpp[0]

    @property
    def source(self) -> str:
        """C++ that defines that struct. It includes files from kernels/."""
        return self._cpp[1]


@dataclass(frozen=True)
class _Traced:
    """A function that returns a program and, unlike a lambda, can be pickled."""

    program: Program

    def __call__(self) -> Program:
        return self.program
