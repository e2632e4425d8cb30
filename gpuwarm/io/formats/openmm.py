"""The log of OpenMM's StateDataReporter: a header of quoted names after a #, and a row for each report."""

import re
from functools import partial

from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.io.dataset import Stated
from gpuwarm.io.formats import logs
from gpuwarm.io.formats.base import TableFormat, TextFormat
from gpuwarm.io.tables.table import Table

_CLOCKS = ("Time (ps)", "Step")
_BOOKKEEPING = (*_CLOCKS, "Progress (%)", "Speed (ns/day)", "Elapsed Time (s)", "Time Remaining")
_MEASURES = (
    *(f"{kind} Energy (kJ/mole)" for kind in ("Potential", "Kinetic", "Total")),
    *("Temperature (K)", "Box Volume (nm^3)", "Density (g/mL)"),
)
_NAMES = "|".join(map(re.escape, (*_BOOKKEEPING, *_MEASURES)))
_HEADER = re.compile(rf'(?m)^#"(?:{_NAMES})"(?:([^"\r\n]+)".*")?\r?$'.encode())


def _read(source: str, data: bytes, options: FileOptions) -> Table:
    first = _HEADER.search(data)
    separator = first[1].strip(b" ") or None if first and first[1] else None
    data, warnings = logs.without_cut_line(source, data, separator)
    blocks: list[tuple[list[str], list[logs.LineGroup]]] = []
    for group in logs.line_groups(data):
        line = group.line
        if line.startswith(b'#"'):
            blocks.append((re.findall(r'"([^"]*)"', line.decode()), []))
        elif blocks and logs.starts_with_number(line):
            blocks[-1][1].append(group)
    blocks = [block for block in blocks if block[1]] or blocks[:1]
    text = separator.decode() if separator else None
    tables = [
        logs.table_of(source, names, rows, text, partial(_is_row, separator, len(names))) for names, rows in blocks
    ]
    return _stages(tables, options, warnings)


def _is_row(separator: bytes | None, width: int, line: bytes) -> bool:
    """On the screen, the rows stand among whatever else the script prints."""
    cells = line.split(separator)
    return len(cells) == width and bool(re.fullmatch(rb"\s*-?\d[-+.\deE]*%?\s*", cells[0]))


def _stages(tables: list[Table], options: FileOptions, warnings: list[Message]) -> Table:
    clock = next((name for name in _CLOCKS if all(table.has(name) for table in tables)), None)
    stages = [stage for table in tables for stage in logs.split_at_restarts(table, clock)]
    return logs.chosen_stages(stages, Stated("OpenMM log", time=clock, ignored=_BOOKKEEPING), options, warnings)


def _has_own_columns(table: Table) -> bool:
    names = {name.strip('#"') for name in table.names}
    return bool(names & set(_MEASURES) and names & set(_CLOCKS)) and names <= {*_MEASURES, *_BOOKKEEPING}


def _read_table(table: Table, options: FileOptions) -> Table:
    """A log that has been through pandas, which keeps the # and the quotes in the first name."""
    table.names = [name.strip('#"') for name in table.names]
    return _stages([table], options, [])


FORMATS = (TextFormat("openmm", _HEADER.search, _read), TableFormat("openmm", _has_own_columns, _read_table))
