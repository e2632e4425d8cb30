"""A program in the forms that the compiled back ends take: bytecode for the native interpreter, and C++ for NVRTC."""

import hashlib

from gpuwarm.compiler.program import ARITHMETIC, DRAWS, FUSED, Instruction, Program
from gpuwarm.compiler.variates import BLOCK

_CONTROL = ("lookup", "scheduled", "uniforms", "check", "output", "loop", "repeat", "stop")
_OPCODES = {name: number for number, name in enumerate((*ARITHMETIC, *_CONTROL, *DRAWS, "two_exponentials"))}
"""As `Opcode` in kernels/native/interpreter.h."""
_FIRST_FUSED = 32
_WORDS_PER_INSTRUCTION = 6

_MAX_UNROLLED = 200
"""A block's 4 steps are unrolled if a step has at most 200 instructions. Longer steps would compile too slowly."""


def _draw_calls(program: Program) -> list[tuple[str, int, int, int]]:
    """(operation, first draw, substream, terms). Exponentials from adjacent substreams are paired, for speed."""
    calls: list[tuple[str, int, int, int]] = []
    for number, (kind, substream, terms) in enumerate(program.draws):
        if calls and calls[-1] == (kind, number - 1, substream - 1, terms) and (kind, terms) == ("exponential", 1):
            calls[-1] = "two_exponentials", *calls[-1][1:]
        else:
            calls.append((kind, number, substream, terms))
    return calls


def _fused_instructions(program: Program) -> list[tuple[int, tuple[int, ...], tuple[int, ...]]]:
    """A step's instructions as (opcode, registers, data), with pairs fused and with the lengths of loops."""
    rows: list[tuple[int, tuple[int, ...], tuple[int, ...]]] = []
    code, last, entered = iter(program.code), program.registers - 1, []
    for name, registers, data in code:
        opcode = _OPCODES[name]
        if registers[:1] == (last,):
            outer, (result, left, right), _ = next(code)
            is_swapped = right == last and outer not in ("add", "multiply")
            opcode = _FIRST_FUSED + (FUSED.index(name) * len(FUSED) + FUSED.index(outer)) * 2 + is_swapped
            registers = result, *registers[1:], left if right == last else right
        elif name == "loop":
            entered.append(len(rows))
        elif name == "repeat":
            start = entered.pop()
            data = (len(rows) - start,)
            rows[start] = *rows[start][:2], rows[start][2] + data
        rows.append((opcode, registers, data))
    return rows


def bytecode(program: Program) -> tuple[int, ...]:
    """The numbers of constants and of registers, and then the instructions for a block of steps.

    Each draw has a register for each step of the block, so the step's code is repeated 4 times.
    """
    first, draws = program.first_draw, len(program.draws)
    rows = [(_OPCODES[name], first + BLOCK * number, *rest) for name, number, *rest in _draw_calls(program)]
    code = _fused_instructions(program)
    for step in range(BLOCK):
        drawn = range(first + step, first + BLOCK * draws, BLOCK)
        moved = [*range(first), *drawn, *range(first + BLOCK * draws, program.registers + (BLOCK - 1) * draws)]
        rows += [(opcode, *(moved[register] for register in registers), *data) for opcode, registers, data in code]
        rows.append((_OPCODES["stop"],))
    words = (word for row in rows for word in (*row, *(0,) * (_WORDS_PER_INSTRUCTION - len(row))))
    return program.constants, program.registers + (BLOCK - 1) * draws, *words


def cpp(program: Program) -> tuple[str, str]:
    """The name and the source of a struct as kernels/model.h describes it, for scalar lanes.

    Constants other than 0 and 1 are read at run time, so one compiled kernel serves many values of a parameter.
    """
    first, cells, draws = program.first_draw, range(len(program.state)), range(len(program.draws))
    temporaries = [f"r{number}" for number in range(first + len(draws), program.registers)]
    constants = enumerate(program.reals[: program.constants])
    names = [f"Real({value:.1f})" if value in (0, 1) else f"block.reals[{number}]" for number, value in constants]
    names += [*(f"s{cell}" for cell in cells), *(f"d{number}[i]" for number in draws), *temporaries]

    lines = ["using Real = typename L::Real;", "using Op = Arithmetic<L>;"]
    lines += [f"constexpr int columns = {program.columns};"] if program.columns else []
    lines += [f"Real s{cell} = block.state({cell});" for cell in cells]
    for number, (kind, substream, terms) in enumerate(program.draws):
        call = f"{kind}s(block.index, {substream}" if terms == 1 else f"erlangs(block.index, {substream}, {terms}"
        lines += [f"Real d{number}[4];", f"block.draws.{call}, d{number});"]
    lines += ["GW_UNROLL" if len(program.code) <= _MAX_UNROLLED else "GW_KEEP_LOOP", "for (u32 i = 0; i < 4; ++i) {"]
    lines += ["    const Step<L> step{block, i};", *(f"    [[maybe_unused]] Real {name};" for name in temporaries)]
    depth = 0
    for instruction in program.code:
        depth -= instruction.operation == "repeat"
        lines.append("    " * (depth + 1) + _statement(instruction, names, depth))
        depth += instruction.operation == "loop"
    lines += ["}", *(f"block.state({cell}) = s{cell};" for cell in cells)]

    body = "".join(f"        {line}\n" for line in lines)
    name = "program_" + hashlib.sha256(body.encode()).hexdigest()[:16]
    return name, (
        f'#include "program.h"\n\nnamespace GW_NAMESPACE::models {{\n\nstruct {name} {{\n    template <class L>\n'
        f"    static GW_FN void advance(const Block<L>& block, typename L::Real (&out)[4]) {{\n"
        f"{body}    }}\n}};\n\n}}\n"
    )


def _statement(instruction: Instruction, names: list[str], depth: int) -> str:
    """One line of C++. `depth` loops enclose it."""
    operation, registers, data = instruction
    words = [*(names[register] for register in registers), *map(str, data)]
    if operation in ARITHMETIC:
        return f"{words[0]} = Op::{operation}({', '.join(words[1:])});"
    templates = {
        "lookup": "{0} = Op::lookup({1}, block.reals + {2}, {3});",
        "scheduled": "{0} = block.schedule[i * columns + {1}];",
        "uniforms": "step.uniforms({loop}, {4}, {0}, {1}, {2}, {3});",
        "check": "step.check({0}, {1}, {2}, {3});",
        "output": "out[i] = step.output({0}, {1});",
        "loop": "for (Loop {inner} = {entry}; step.goes_on({inner}, {0}, {1}, {2}); ++{inner}.iteration) {{",
        "repeat": "}}",
    }
    entry = f"loop{depth}.nested()" if depth else "Loop{block.draws.seed, 0}"
    return templates[operation].format(*words, loop=f"loop{depth}", inner=f"loop{depth + 1}", entry=entry)
