"""The logs of JaamSim: a report on the simulation, and then a title and a tab-separated table for each run."""

import re

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.io.dataset import Stated
from gpuwarm.io.formats.base import TextFormat
from gpuwarm.io.formats.logs import LineGroup, line_groups, table_of, without_cut_line
from gpuwarm.io.tables.table import Table, encode

_HEADER = re.compile(rb"(?m)^(this\.SimTime/1\[\w+\]|SimTime(?=\t))")
_TITLE = re.compile(r"#+ (?:SCENARIO (\S+) - REPLICATION|RUN(?: (\S+)(?=-))?)[ -](\d+) #+")
_FILE_NAME = re.compile(r"-s(\d+)r(\d+)\.log")
_BOOKKEEPING = re.compile(
    r"(?i)[\w.\[\]]+\.((Run|Replication|Scenario)(Number|Index\S*)|Number(Added|Processed|Generated)"
    r"|SimTime( ?/ ?1\[\w+\])?)"
    r"|Scenario|Replication"
)


def _matches(data: bytes) -> object:
    return b"Sim" in data and re.search(rb"(?m)^(this\.SimTime/1\[\w+\]\t|Simulation\tSoftware ?Name\tJaamSim)", data)


def _read(source: str, data: bytes, options: FileOptions) -> Table:
    header = _HEADER.search(data)
    if header is None:
        raise InputError.of("jaamsim_not_a_log", source=source)
    data, warnings = without_cut_line(source, data, b"\t")
    names = [name.strip(" '") for name in data[header.start() :].partition(b"\n")[0].decode().rstrip().split("\t")]
    runs = _runs(source, data)
    table = table_of(source, names, [line for *_, lines in runs for line in lines], "\t")
    table.warnings += warnings
    scenarios, replications, rows = zip(*runs, strict=True)
    sizes = [sum(each.lines for each in own) for own in rows]
    for name, texts in (("scenario", scenarios), ("replication", replications)):
        known: dict[str, int] = {}
        table.append(name, np.repeat(encode(texts, known), sizes))
        table.type_texts(len(table.names) - 1, ".", known)
    if re.search(rb"## RUN \d+-", data):
        table.warnings.append(Message("jaamsim_run_index_assumed"))
    has_events = table.has("this.obj", "Event", "EventTime")  # an entity's whole history, written as it leaves
    table.stated = Stated(
        "JaamSim log",
        replication="replication",
        scenarios=("scenario",),
        time="EventTime" if has_events else names[0],
        entity="this.obj",
        event="Event" if has_events else None,
        ignored=(names[0], *filter(_BOOKKEEPING.fullmatch, table.names)),
        kind="tally" if table.has("this.obj") else "unknown",
        is_complete=True,
    )
    return table


def _runs(source: str, data: bytes) -> list[tuple[str, str, list[LineGroup]]]:
    """Each run's scenario, replication and rows. A file of a single run has no title."""
    named = _FILE_NAME.search(source)
    title, count = (named[1], named[2]) if named else None, 0
    lines: list[LineGroup] | None = None
    runs = []
    for group in line_groups(data):
        line = group.line
        if found := line.startswith(b"#") and _TITLE.match(line.decode()):
            title = found[1] or found[2] or "1", found[3]
        elif _HEADER.match(line):
            lines, count = [], count + 1
            runs.append((*(title or ("1", str(count))), lines))
            title = None
        elif lines is not None and line[:1].isdigit():
            lines.append(group)
    return runs


FORMATS = (TextFormat("jaamsim", _matches, _read),)
