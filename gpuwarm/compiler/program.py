"""A model's step as code for a register machine. Each register holds one float for each replication.

Integers and booleans are stored as floats too. Every operation is exact or correctly rounded, so all back ends
give the same bits. kernels/program.h has the same operations in C++.
"""

import hashlib
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from gpuwarm.compiler.variates import minus_log, power_of_two
from gpuwarm.core.messages import Message

ARITHMETIC: dict[str, Callable[..., Any]] = {
    "copy": lambda a: a,
    "absolute": np.abs,
    "floor": np.floor,
    "root": np.sqrt,
    "power_of_two": power_of_two,
    "minus_log": minus_log,
    "add": np.add,
    "subtract": np.subtract,
    "multiply": np.multiply,
    "divide": np.divide,
    # Adding zero turns -0 into 0. Processors disagree on which of the two is the smaller.
    "minimum": lambda a, b: np.minimum(a, b) + 0.0,
    "maximum": lambda a, b: np.maximum(a, b) + 0.0,
    # Faster versions of minimum and maximum, for a first operand that cannot be NaN.
    "lesser": lambda a, b: np.where(a < b, a, b),
    "greater": lambda a, b: np.where(a > b, a, b),
    "less": lambda a, b: (a < b).astype(a.dtype),
    "less_equal": lambda a, b: (a <= b).astype(a.dtype),
    "equal": lambda a, b: (a == b).astype(a.dtype),
    "select": lambda condition, a, b: np.where(condition != 0, a, b),
}
"""The operations that read registers and write one register, defined in NumPy."""

FUSED = ("add", "subtract", "multiply", "lesser", "greater", "less")
"""The operations that may be fused in pairs. The first of a pair writes the program's last register."""

DRAWS = ("uniform", "exponential", "normal")

MAX_DEPTH = 16
"""The deepest nesting of loops."""
MAX_FAULTS = 255
"""A fault is a run-time error in the model. Its number is stored in 8 bits."""


class Instruction(NamedTuple):
    """One of `ARITHMETIC`, or one of these.

    | Operation | Registers | Data | Effect |
    |---|---|---|---|
    | lookup | result, index | offset, length | An entry of `reals[offset:][:length]`; the first if out of range |
    | scheduled | result | column | This step's value in a column of the kernel's schedule |
    | uniforms | four results | site | Random numbers for this iteration of the enclosing loop |
    | check | value, limit, active | fault | Reports the fault where active, unless abs(value) <= limit |
    | output | value | fault | The observation. It is 0 if subnormal, and 0 with the fault if not finite |
    | loop | active | limit, fault | Runs up to its `repeat` while any replication is active |
    | repeat | | | Ends the body of a loop |

    Faults are numbered from 1. Fault 0 is never reported.
    """

    operation: str
    registers: tuple[int, ...]
    data: tuple[int, ...] = ()


class Draw(NamedTuple):
    """One random number in each step. One Philox call gives those of a block of 4 steps."""

    kind: str
    substream: int
    terms: int = 1
    """An exponential draw is the sum of `terms` variates, from `substream`, `substream` + 2, and so on."""


@dataclass(frozen=True)
class Program:
    """The registers are, in order: the constants, the state's cells (its scalars), the draws and the temporaries.

    A value in the last register is read only by the next instruction, so a back end may fuse the two instructions.
    """

    reals: tuple[float, ...]
    """The constants, and then the tables."""
    constants: int
    state: tuple[float, ...]
    draws: tuple[Draw, ...]
    registers: int
    code: tuple[Instruction, ...]
    faults: tuple[tuple[str, Message], ...]
    """For each fault, the model's file and line, and the error to report."""
    cost: float
    """The approximate time of a step, in units of one M/M/1 customer."""
    columns: int = 0
    """How many columns the kernel's schedule has."""
    start: "Program | None" = None
    """If the initial state is random, a program whose every step draws it afresh."""
    has_clock: bool = False
    """Whether a float in the state only ever grows, so that its increments lose more and more to rounding."""

    @property
    def first_draw(self) -> int:
        return self.constants + len(self.state)

    def loop_ends(self) -> dict[int, int]:
        """From the position of each `loop` in the code to that of its `repeat`."""
        ends, entered = {}, []
        for position, instruction in enumerate(self.code):
            if instruction.operation == "loop":
                entered.append(position)
            elif instruction.operation == "repeat":
                ends[entered.pop()] = position
        return ends

    def digest(self) -> str:
        """Changes with what the program computes, but not with the line numbers of the model's code."""
        reporting = "check", "output", "loop"
        code = [(name, registers, data[:-1] if name in reporting else data) for name, registers, data in self.code]
        content = self.constants, [tuple(draw) for draw in self.draws], code, self.start and self.start.digest()
        numbers = np.array(self.reals + self.state, "<f8")
        numbers[np.isnan(numbers)] = np.nan  # The sign of a computed NaN depends on the processor.
        return hashlib.sha256(repr(content).encode() + numbers.tobytes()).hexdigest()


NO_FAULT = 2**64 - 1


def pack_fault(step: int, lane: int, fault: int) -> int:
    """A fault as a 64-bit word, which is smaller for an earlier step. `lane` is slot * replications + replication."""
    return step << 33 | min(lane, 2**25 - 1) << 8 | fault


def unpack_fault(word: int) -> tuple[int, int, int]:
    return word >> 33, word >> 8 & 2**25 - 1, word & MAX_FAULTS
