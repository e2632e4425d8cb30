"""Two things that pairs need from a model's program: the cells that matter, and a way to take a single step."""

from dataclasses import replace

import numpy as np

from gpuwarm.compiler.kernel import BLOCK, Kernel
from gpuwarm.compiler.program import Instruction

_RESULTS = {"uniforms": 4, "check": 0}
"""How many of an instruction's registers it writes, where that is not one."""


def influential_cells(kernel: Kernel) -> list[int]:
    """The cells of the state on which the output can ever depend. The others, such as a running total, need not meet.

    This is liveness analysis, repeated until nothing changes. A set of registers is held as the bits of an integer.
    """
    if kernel.header:
        return list(range(len(kernel.state)))
    program = kernel.program
    ends = program.loop_ends()
    starts = {end: start for start, end in ends.items()}
    live, previous = [0] * (len(program.code) + 1), None
    while live != previous:
        previous, live[-1] = live.copy(), live[0]
        for place, (operation, registers, _) in reversed(list(enumerate(program.code))):
            after = live[place + 1]
            if operation == "loop":
                live[place] = after | live[ends[place] + 1] | _bits(registers)
            elif operation == "repeat":
                live[place] = live[starts[place]]
            elif operation == "output":
                live[place] = after | _bits(registers)
            else:
                count = _RESULTS.get(operation, 1)
                written, read = _bits(registers[:count]), _bits(registers[count:])
                live[place] = after & ~written | read if after & written else after
    return [cell for cell in range(len(program.state)) if live[0] >> program.constants + cell & 1]


def _bits(registers: tuple[int, ...]) -> int:
    return sum(1 << register for register in set(registers))


def single_step(kernel: Kernel) -> Kernel:
    """Back ends advance by whole blocks. This kernel keeps the first step of a block, and undoes the others."""
    program = kernel.program
    # The last register is for fused operations. It moves up, and leaves room for a flag and a copy of the state.
    is_first, last = program.registers - 1, program.registers + len(program.state)
    saved = {program.constants + cell: is_first + 1 + cell for cell in range(len(program.state))}
    code = (
        *(Instruction("copy", (copy, cell)) for cell, copy in saved.items()),
        *(
            each._replace(registers=tuple(last if r == is_first else r for r in each.registers))
            for each in program.code
        ),
        Instruction("scheduled", (is_first,), (program.columns,)),
        *(Instruction("select", (cell, is_first, cell, copy)) for cell, copy in saved.items()),
    )

    def schedule(times: np.ndarray) -> np.ndarray:
        own = [kernel.schedule(times)] if kernel.schedule and program.columns else []
        return np.column_stack([*own, times % BLOCK == 1]).astype(np.float64)

    undoing = replace(program, code=code, registers=last + 1, columns=program.columns + 1)
    return Kernel.of(undoing, schedule=schedule)
