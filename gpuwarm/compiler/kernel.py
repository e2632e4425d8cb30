"""The form in which back ends take a model."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpuwarm.compiler.program import Program
from gpuwarm.compiler.variates import BLOCK
from gpuwarm.core.messages import Message

__all__ = ["BLOCK", "Kernel"]


@dataclass(frozen=True)
class Kernel:
    """One measure of a model with its parameters, in one precision."""

    traced: Program | Callable[[], Program]
    """Its program, or a function that traces it. With a `header`, the compiled back ends run without the program."""
    reals: tuple[float, ...]
    integers: tuple[int, ...]
    """The header's parameters, or else the program's constants and its bytecode."""
    state: tuple[float, ...]
    """A replication's state before its first step, unless `start` draws it."""
    cost: float = 1
    """The approximate time of a step, in units of one M/M/1 customer. Callers use it to keep each call short."""
    header: str = ""
    """The name of a hand-written struct in kernels/models that gives the same bits as the program, faster."""
    schedule: Callable[[np.ndarray], np.ndarray] | None = None
    """Maps step numbers, counted from 1, to rows of time-dependent values that all replications share."""
    homogeneous_from: int | None = 0
    """The first step, counted from 0, from which steps do not depend on the time. None if there is none."""
    start: "Kernel | None" = None
    """If the initial state is random, a kernel that draws it."""
    faults: tuple[tuple[str, Message], ...] = ()
    """As `Program.faults`. `Streams.fault` refers to them by number."""

    @classmethod
    def of(cls, program: Program, **fields: Any) -> "Kernel":
        from gpuwarm.compiler.targets import bytecode

        start = program.start and cls.of(program.start)
        fields = {"cost": program.cost, "start": start, "faults": program.faults, **fields}
        return cls(program, program.reals, bytecode(program), program.state, **fields)

    @cached_property
    def program(self) -> Program:
        return self.traced() if callable(self.traced) else self.traced

    @cached_property
    def cpp(self) -> tuple[str, str]:
        """The name and source of the C++ struct that runs it, in the namespace `models`. It includes from kernels/."""
        from gpuwarm.compiler.targets import cpp

        return (self.header, f'#include "models/{self.header}.h"\n') if self.header else cpp(self.program)
