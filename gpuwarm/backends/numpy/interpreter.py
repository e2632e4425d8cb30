"""Runs a program with array operations: the reference for kernels/native/interpreter.h and the emitted C++."""

from dataclasses import replace
from typing import Any

import numpy as np

from gpuwarm.compiler.program import ARITHMETIC, NO_FAULT, Program, pack_fault
from gpuwarm.compiler.variates import BLOCK, Draws, nested_key, site_key

_DRAWN_AHEAD = 4096
"""A loop's random numbers are made for several iterations at once, while lanes * iterations <= 4,096."""


class Interpreter:
    """Advances some lanes. `numbers` are those by which a fault names them, and `state` is (cells, lanes)."""

    def __init__(self, program: Program, draws: Draws, numbers: np.ndarray, state: np.ndarray) -> None:
        self.program, self.draws, self.numbers, self.state = program, draws, numbers, state
        with np.errstate(over="ignore"):
            self.reals = np.array(program.reals, state.dtype)
        self.ends, self.fault, self.step = program.loop_ends(), NO_FAULT, 0
        self.registers: list[Any] = [*self.reals[: program.constants, None], *state[: len(program.state)].copy()]
        self.registers += [None] * (program.registers - len(self.registers))
        self._scheduled = self._out = state[0]

    def advance(self, start: int, schedule: np.ndarray, out: np.ndarray) -> None:
        """Fill the rows of `out` with the steps that follow `start`."""
        program, blocks = self.program, np.arange(start // BLOCK, (start + len(out)) // BLOCK)
        makers = {"uniform": self.draws.uniforms, "normal": self.draws.normals}
        drawn = [
            makers[kind](blocks, substream) if kind in makers else self.draws.exponentials(blocks, substream, terms)
            for kind, substream, terms in program.draws
        ]
        with np.errstate(all="ignore"):
            for row in range(len(out)):
                self.step, self._scheduled, self._out = start + row, schedule[row], out[row]
                self.registers[program.first_draw : program.first_draw + len(drawn)] = [values[row] for values in drawn]
                self._run(0, len(program.code), None)
            sizes, info = np.abs(out), np.finfo(out.dtype)
            out[~((sizes >= info.smallest_normal) & (sizes <= info.max))] = 0
        for cell in range(len(program.state)):
            self.state[cell] = self.registers[program.constants + cell]

    def _run(self, position: int, end: int, loop: "_Loop | None") -> None:
        code, r = self.program.code, self.registers
        while position < end:
            operation, places, data = code[position]
            if function := ARITHMETIC.get(operation):
                r[places[0]] = function(*[r[place] for place in places[1:]])
            elif operation == "loop":
                self._repeat(position, self.draws.seed if loop is None else nested_key(loop.key, loop.iteration))
                position = self.ends[position]
            elif loop and operation == "uniforms":
                for place, values in zip(places, loop.uniforms(data[0]), strict=True):
                    r[place] = values
            else:
                self._perform(operation, places, data)
            position += 1

    def _perform(self, operation: str, places: tuple[int, ...], data: tuple[int, ...]) -> None:
        r = self.registers
        if operation == "lookup":
            index = r[places[1]]
            r[places[0]] = self.reals[data[0] + np.where((index >= 0) & (index < data[1]), index, 0).astype(np.intp)]
        elif operation == "scheduled":
            r[places[0]] = self._scheduled[data[0], None]
        elif operation == "check":
            value, limit, active = (r[place] for place in places)
            self._report(~(np.abs(value) <= limit) & (active != 0), data[0])
        else:
            self._out[:] = r[places[0]]
            if data[0]:
                self._report(~np.isfinite(self._out), data[0])

    def _repeat(self, position: int, key: int) -> None:
        _, (active,), (limit, fault) = self.program.code[position]
        loop = _Loop(self.draws, key, self.step)
        is_abandoned = fault and self.fault < pack_fault(self.step, int(self.numbers[0]), 0)
        while self.registers[active].any() and not is_abandoned:
            if loop.iteration == limit:
                return self._report(self.registers[active] != 0, fault)
            self._run(position + 1, self.ends[position], loop)
            loop.iteration += 1
        return None

    def _report(self, fails: np.ndarray, fault: int) -> None:
        if fault and fails.any():
            lane = self.numbers[np.broadcast_to(fails, self.numbers.shape)].min()
            self.fault = min(self.fault, pack_fault(self.step, int(lane), fault))


class _Loop:
    """A loop in progress, with its random numbers."""

    def __init__(self, draws: Draws, key: int, step: int) -> None:
        self.draws, self.key, self.step, self.iteration = draws, key, step, 0
        self._ahead: dict[int, list[np.ndarray]] = {}

    def uniforms(self, site: int) -> np.ndarray:
        """(4, lanes). It is called once in each iteration."""
        if not self._ahead.get(site):
            count = max(min(self.iteration + 4, _DRAWN_AHEAD // self.draws.replication.size), 1)
            iterations = np.arange(self.iteration, self.iteration + count)[:, None]
            values = replace(self.draws, seed=site_key(self.key, site)).uniforms(np.array([self.step]), iterations)
            self._ahead[site] = list(values.reshape(count, BLOCK, -1)[::-1])
        return self._ahead[site].pop()
