"""OMNeT++ vectors as the IDE and scavetool export them: CSV records, CSV for spreadsheets, and JSON."""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.wording import shortened
from gpuwarm.io.dataset import Reading
from gpuwarm.io.formats.base import TableFormat, TextFormat
from gpuwarm.io.formats.omnetpp import Vector, as_reading
from gpuwarm.io.tables.documents import parse_json
from gpuwarm.io.tables.heading import Row
from gpuwarm.io.tables.table import Table
from gpuwarm.io.tables.text import split

_RUN = r"(?P<configuration>\S+?)-\d+-\d{8}-\d\d:\d\d:\d\d-\d+"
_JSON = re.compile(rb'\s*\{\s*"[^"]+"\s*:\s*\{\s*"attributes"\s*:[^@]*?"configname"')
_TITLE = re.compile(rf"(?P<name>.+?) (?P<module>[^\s(]+) ?\((?:(?P<variables>\$.*), )?#\d* - (?P<run>{_RUN}|\S+)\)")


def _rows(source: str, data: bytes) -> Iterator[Row]:
    separator = re.search(rb"[,;\t]", data)
    return split(source, data, separator[0].decode() if separator else ",")


def _numbers(place: str, texts: Iterable[str]) -> list[float]:
    try:
        return list(map(float, texts))
    except (TypeError, ValueError) as error:
        raise InputError.of("omnetpp_not_a_number", place=place, reason=shortened(str(error))) from None


def _filled(place: str, vector: Vector, times: list[float], values: list[float]) -> Vector:
    if len(times) != len(values):
        raise InputError.of("omnetpp_lengths_differ", place=place, name=vector.name)
    vector.times.extend(times)
    vector.values.extend(values)
    return vector


def _run_attributes(run: str, variables: str) -> dict[str, str]:
    """A run's attributes, from an export that keeps only the run's name. That begins with the configuration's."""
    named = re.fullmatch(_RUN, run)
    return {"iterationvars": variables} | ({"configname": named["configuration"]} if named else {})


def _read_records(source: str, data: bytes, options: FileOptions) -> Reading:
    """Records of which those of type `vector` hold whole arrays in `vectime` and `vecvalue`."""
    vectors, header = [], list[str]()
    runs: dict[str, dict[str, str]] = defaultdict(dict)
    attributes: dict[tuple[str, ...], dict[str, str]] = defaultdict(dict)
    for line, row in _rows(source, data):
        header = header or [name.strip().lower() for name in row]
        record = defaultdict(str, zip(header, (cell.strip() for cell in row), strict=False))
        owner = record["run"], record["module"], record["name"]
        if record["type"] in ("runattr", "attr"):
            own = runs[record["run"]] if record["type"] == "runattr" else attributes[owner]
            own[record["attrname"]] = record["attrvalue"]
        elif record["type"] == "vector":
            place = f"{source}, line {line}"
            times, values = (_numbers(f"{place} ({name})", record[name].split()) for name in ("vectime", "vecvalue"))
            vectors.append(_filled(place, Vector(*owner, runs[owner[0]], attributes=attributes[owner]), times, values))
    return as_reading(source, Reading([], "OMNeT++ scavetool vectors"), vectors, options)


def _read_horizontal(source: str, data: bytes, options: FileOptions) -> Reading:
    """The run, its iteration variables, the repetition, the module and the name; then a row of times or of values."""
    rows = _rows(source, data)
    header = next(rows)[1]
    kind = header.index("rowtype")
    vectors, times = [], list[float]()
    for line, row in rows:
        if row[kind : kind + 1] in (["TIME"], ["VALUE"]):
            place = f"{source}, line {line}"
            numbers = _numbers(place, filter(None, row[kind + 1 :]))
            if row[kind] == "VALUE":
                run = _run_attributes(row[0], ", ".join(f"${header[at]}={row[at]}" for at in range(1, kind - 3)))
                vectors.append(_filled(place, Vector(row[0], row[kind - 2], row[kind - 1], run), times, numbers))
            times = numbers
    return as_reading(source, Reading([], "OMNeT++ export"), vectors, options)


def _is_vertical(table: Table) -> object:
    return any(map(_TITLE.fullmatch, table.names[:2]))


def _read_vertical(table: Table, options: FileOptions) -> Reading:
    """Each vector's title stands above its times, with its values next to them; or all share the first column."""
    vectors = []
    is_joined = not _TITLE.fullmatch(table.names[0])
    for at, name in enumerate(table.names):
        if (title := _TITLE.fullmatch(name)) and (is_joined or at + 1 < len(table.names)):
            times, values = (table.values(column) for column in ((0, at) if is_joined else (at, at + 1)))
            kept = ~np.isnan(values if is_joined else times)
            run = _run_attributes(title["run"], title["variables"] or "")
            vector = Vector(title["run"], title["module"], title["name"], run)
            vectors.append(_filled(table.source, vector, times[kept].tolist(), values[kept].tolist()))
    return as_reading(table.source, Reading([], "OMNeT++ export", warnings=table.warnings), vectors, options)


def _read_json(source: str, data: bytes, options: FileOptions) -> Reading:
    vectors = []
    try:
        for run, results in parse_json(source, data).items():
            own = results["attributes"]
            for each in results.get("vectors", ()):
                vector = Vector(run, each["module"], each["name"], own, attributes=each.get("attributes", {}))
                vectors.append(_filled(source, vector, *(_numbers(source, each[part]) for part in ("time", "value"))))
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError.of("omnetpp_json_unexpected", source=source, reason=shortened(repr(error))) from None
    return as_reading(source, Reading([], "OMNeT++ export"), vectors, options)


FORMATS = (
    TextFormat("omnetpp", re.compile(rb"(?i)\W*run\W+type\W+module\W+name\W").match, _read_records),
    TextFormat("omnetpp", re.compile(rb"run\W.*\Wmodule\Wname\Wrowtype\W").match, _read_horizontal),
    TextFormat("omnetpp", _JSON.match, _read_json),
    TableFormat("omnetpp", _is_vertical, _read_vertical),
)
