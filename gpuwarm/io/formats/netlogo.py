"""NetLogo BehaviorSpace: the table, with a row for each step, and the spreadsheet, with runs side by side."""

import re
from collections.abc import Iterator
from itertools import groupby

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.io.dataset import Stated, TooFewRows
from gpuwarm.io.formats.base import TableFormat, TextFormat
from gpuwarm.io.formats.logs import without_cut_line
from gpuwarm.io.names import is_seed
from gpuwarm.io.tables.cells import MARKS
from gpuwarm.io.tables.heading import Row
from gpuwarm.io.tables.rows import from_sheet
from gpuwarm.io.tables.table import Table
from gpuwarm.io.tables.text import read_text, split

_RUN, _STEP = "[run number]", "[step]"
_CLOCKS = ("ticks", "timer", "behaviorspace-run-number")
_FIRST_ROW = re.compile(rb'(?m)^"?\[run number\]"?([,;\t])"?(\d+"?(?:\1|\r?$))?')
_EVERY_STEP = "run the experiment with its metrics at every step"
_matches = re.compile(rb'\W*BehaviorSpace results|"?\[run number\]').match


def _read(source: str, data: bytes, options: FileOptions) -> Table:
    first = _FIRST_ROW.search(data)
    if first is None:
        raise InputError.of("netlogo_no_runs", source=source)
    # The titles become blank lines, so that messages still give the file's own line numbers.
    data = b"\n" * data.count(b"\n", 0, first.start()) + data[first.start() :]
    data, warnings = without_cut_line(source, data, first[1])
    # Only a spreadsheet program changes the separator, and the decimal mark with it.
    decimal = MARKS.get(options.decimal or "", "." if first[1] == b"," else None)
    if first[2]:
        table = _from_spreadsheet(source, split(source, data, first[1].decode()), decimal)
    else:
        table = read_text(source, _without_later_titles(data), decimal)
    table.warnings += warnings
    return _read_table(table, options)


def _without_later_titles(data: bytes) -> bytes:
    """Blank the six lines of titles that each of several concatenated tables has."""
    return re.sub(rb"(?m)^\W?BehaviorSpace results(.*\n){6}", b"\n" * 6, data) if b"BehaviorSpace" in data else data


def _read_table(table: Table, options: FileOptions) -> Table:
    """The settings stand between the run number and the step, and the reporters after them."""
    run, step = table.format_columns(_RUN, _STEP)
    if len(np.unique(table.numbers[run])) == table.rows:
        raise TooFewRows.of("only_last_step_saved", source=table.source, what="final values", remedy=_EVERY_STEP)
    for at in range(run + 1, step):
        if table.names[at] in table.names[step:]:  # it is reported too, and may change during a run
            table.names[at] = f"initial {table.names[at]}"
    table.stated = Stated(
        "NetLogo BehaviorSpace",
        replication=_RUN,
        time=_STEP,
        scenarios=tuple(table.name(at) for at in range(run + 1, step) if not is_seed(table.names[at])),
        ignored=(*map(table.name, range(step)), *_CLOCKS),
        is_complete=True,
    )
    return table


def _from_spreadsheet(source: str, rows: Iterator[Row], decimal: str | None) -> Table:
    """Convert the spreadsheet output, whose rows are the run numbers, each setting, some summaries, then the data."""
    above: dict[str, list[str]] = {}
    for _, row in rows:
        if row and row[0]:
            above[row[0]] = row
        if row[:1] == ["[all run data]"]:
            break
    else:
        raise TooFewRows.of("only_last_step_saved", source=source, what="final values", remedy=_EVERY_STEP)
    numbers, reporters = above[_RUN], above["[all run data]"]
    runs = [list(own) for number, own in groupby(range(1, len(numbers)), numbers.__getitem__) if number]
    settings = [row for name, row in above.items() if not name.startswith("[")]
    names = reporters[runs[0][0] : runs[0][-1] + 1]
    steps = [] if _STEP in names else [_STEP]  # before NetLogo 6.4, a row's place gave its step
    header = [_RUN, *(row[0] for row in settings), *steps, *names]
    leads = [[numbers[own[0]], *("".join(row[own[0] : own[0] + 1]) for row in settings)] for own in runs]

    def long_rows() -> Iterator[Row]:
        yield 0, header
        for step, (line, row) in enumerate(rows):
            for lead, own in zip(leads, runs, strict=True):
                if any(cells := row[own[0] : own[-1] + 1]):
                    yield line, [*lead, *[str(step)] * len(steps), *cells]

    table = from_sheet(source, long_rows(), decimal)
    table.locate = lambda at, row: f"{source}, run {table.label(0, table.numbers[0, row])}, column {table.name(at)}"
    return table


FORMATS = (TextFormat("netlogo", _matches, _read), TableFormat("netlogo", lambda t: t.has(_RUN, _STEP), _read_table))
