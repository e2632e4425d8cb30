"""LAMMPS logs and screen output: a block of thermo rows for each `run`, among commands and messages."""

import re
from dataclasses import dataclass, field

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.io.dataset import Stated
from gpuwarm.io.formats.base import TextFormat
from gpuwarm.io.formats.logs import (
    LineGroup,
    chosen_stages,
    line_groups,
    starts_with_number,
    table_of,
    without_cut_line,
)
from gpuwarm.io.tables.table import Table

_BOOKKEEPING = (
    *("Step", "Time", "Elapsed", "Elaplong", "Dt", "Part", "TimeoutLeft", "CPU", "T/CPU", "S/CPU", "%CPU", "CPULeft"),
    *("Nbuild", "Ndanger", "Ecouple", "Econserve"),
)
_MEMORY = rb"Per MPI rank memory allocation|Memory usage per processor"  # stands just above a run's header
_SIGNATURE = re.compile(rb"(?m)^(LAMMPS \(\d+ \w+ \d{4}|" + _MEMORY + rb")")
_NEAR = 50  # a run's first and last rows are looked for within 50 lines of its ends
_NUMBERS = re.compile(rb"(?:[-+.\deE\s]++|nan|inf)++")
_HEADER = re.compile(rb"(?:\s*+[A-Za-z%][^\s=:]*+(?!\S))++\s*")
_CHANGE = re.compile(
    rb"\s*(fix\s+\S+\s+\S+\s+(?!ave/|print)\S|(unfix|velocity|timestep|change_box|set|clear|replicate|read_\w+"
    rb"|\w+_atoms|(pair|bond|angle|dihedral|improper|kspace)_(coeff|style))\b)"
)
_YAML_LINE = re.compile(rb"(?m)^(?:keywords: |  - )\[(.*)\]\r?$")
_MULTI_ROW = re.compile(rb"(?m)^-+ Step +(\d+) -+ CPU = +(\S+) .*\n((?:\S+ *= +\S+.*\n)+)")


@dataclass
class _Run:
    names: list[str]
    is_changed: bool
    """Whether a command since the run before has changed the system."""
    lines: list[LineGroup] = field(default_factory=list)

    def is_row(self, line: bytes) -> bool:
        return bool(_NUMBERS.fullmatch(line)) and len(line.split()) == len(self.names)

    def steps(self, lines: list[bytes]) -> list[float]:
        return [float(line.split()[self.names.index("Step")]) for line in lines if self.is_row(line)]


def _matches(data: bytes) -> object:
    return (b"LAMMPS" in data or b"emory " in data) and _SIGNATURE.search(data)


def _read(source: str, data: bytes, options: FileOptions) -> Table:
    data, warnings = without_cut_line(source, data, None)
    stages: list[_Run] = []
    for run in _runs(_in_line_style(data)):
        if stages and _continues(stages[-1], run):
            # The first row repeats the last of the run before.
            stages[-1].lines += [*run.lines[0].rest(), *run.lines[1:]]
        else:
            stages.append(run)
    if not stages:
        raise InputError.of("lammps_no_thermo_output", source=source)
    tables = [_without_messages(table_of(source, stage.names, stage.lines, None, stage.is_row)) for stage in stages]
    clock = next((name for name in ("Step", "Time") if all(table.has(name) for table in tables)), None)
    return chosen_stages(tables, Stated("LAMMPS log", time=clock, ignored=_BOOKKEEPING), options, warnings)


def _in_line_style(data: bytes) -> bytes:
    """The styles `yaml` and `multi` as headers and rows, with all line numbers unchanged."""

    def from_multi(match: re.Match[bytes]) -> bytes:
        pairs = (b"Step", match[1]), (b"CPU", match[2]), *re.findall(rb"(\S+) *= +(\S+)", match[3])
        names, values = zip(*pairs, strict=True)
        return b" ".join(names) + b"\n" + b" ".join(values) + b"\n" * match[3].count(b"\n")

    if b"\nkeywords: [" in data:
        data = _YAML_LINE.sub(lambda match: match[1].translate(None, b"',"), data.replace(b"\ndata:", b"\n"))
    return _MULTI_ROW.sub(from_multi, data) if b"- CPU =" in data else data


def _runs(data: bytes) -> list[_Run]:
    """The blocks of thermo rows, except those of minimisations."""
    runs: list[_Run] = []
    run, is_changed, is_announced, is_minimising = None, False, False, False
    for group in line_groups(data):
        line = group.line
        if run is not None:
            if line.startswith((b"Loop time", b"ERROR", b"LAMMPS (")):
                run = None
            elif starts_with_number(line):
                run.lines.append(group)
        elif _is_header(line, is_announced, runs):
            run, is_changed, is_announced = _Run(line.decode().split(), is_changed or is_minimising), False, False
            runs.append(_Run([], True) if is_minimising else run)
        elif line.startswith(b"Minimization stats") and runs:  # screen output does not show the command
            runs[-1].lines, is_changed = [], True
        elif command := re.match(rb"\s*(run|minimize)\s", line):
            is_minimising = command[1] == b"minimize"
        else:
            is_changed |= bool(_CHANGE.match(line))
            is_announced |= bool(re.match(_MEMORY, line))
    return [run for run in runs if run.lines]


def _is_header(line: bytes, is_announced: bool, runs: list[_Run]) -> bool:
    """A header follows the line on memory use, except in a run with `pre no`."""
    words = line.decode().split()
    is_familiar = words[:1] == ["Step"] or any(words == run.names for run in runs[-1:])
    return (is_announced or is_familiar) and bool(_HEADER.fullmatch(line))


def _continues(stage: _Run, run: _Run) -> bool:
    """Whether a run starts at the last step of the stage, with the same system and the same thermo interval."""
    if run.is_changed or run.names != stage.names:
        return False
    if "Step" not in run.names:
        return True
    ending = [line for each in stage.lines[-_NEAR:] for line in each.text.rsplit(b"\n", _NEAR)[-_NEAR:]]
    before = stage.steps(ending)[-4:]
    steps = run.steps([line for each in run.lines[:_NEAR] for line in each.text.split(b"\n", _NEAR)[:_NEAR]])[:4]
    are_short = min(len(before), len(steps)) < 4  # a run's first and last rows may be off the interval
    return steps[:1] == before[-1:] and (are_short or steps[2] - steps[1] == before[2] - before[1])


def _without_messages(table: Table) -> Table:
    """Drop the lines that a fix printed with as many numbers as a row. Their step is fractional or out of order."""
    if not table.has("Step"):
        return table
    steps = table.numbers[table.names.index("Step")]
    rows = np.flatnonzero(steps % 1 == 0)
    rows = rows[np.diff(np.maximum.accumulate(steps[rows]), prepend=-1) > 0]
    return table if len(rows) == table.rows else table.subset(rows)


FORMATS = (TextFormat("lammps", _matches, _read),)
