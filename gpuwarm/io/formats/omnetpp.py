"""OMNeT++ output vectors, from .vec files and from scavetool's CSV."""

import io
import re
import shlex
from array import array
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.io.dataset import Reading, Stream, Tag
from gpuwarm.io.formats.base import TextFormat
from gpuwarm.io.names import natural
from gpuwarm.io.tables.text import split
from gpuwarm.io.wording import one_line


@dataclass
class _Vector:
    run: str
    module: str
    name: str
    times: array = field(default_factory=lambda: array("d"))
    values: array = field(default_factory=lambda: array("d"))
    holds: bool = False  # declared as a step function


def is_vec(data: bytes) -> bool:
    return bool(re.match(rb"\s*(version \d+\s+run |vector \d+\s)", data))


def is_scavetool(data: bytes) -> bool:
    return bool(re.match(rb"\W*run\W+type\W+module\W+name\W", data, re.IGNORECASE))


def read_vec(source: str, data: bytes, options: FileOptions) -> Reading:
    """Declarations `vector id module name ETV`, then lines of `id event time value`."""
    vectors: list[_Vector] = []
    declared: dict[bytes, tuple[_Vector, int, int, int]] = {}
    attributes: dict[str, dict[str, str]] = defaultdict(dict)
    run, warnings = source, []
    for number, line in enumerate(io.BytesIO(data), 1):
        words = line.split()
        try:
            if words and words[0].isdigit():
                vector, time_at, value_at, width = declared[words[0]]
                if len(words) != width:
                    raise ValueError
                time, value = float(words[time_at]), float(words[value_at])
                vector.times.append(time)
                vector.values.append(value)
            elif words[:1] == [b"vector"]:
                _, name, module, title, *rest = shlex.split(line.decode())
                columns = rest[0] if rest and rest[0].isalpha() else "TV"
                vectors.append(_Vector(run, module, title))
                places = columns.index("T") + 1, columns.index("V") + 1, len(columns) + 1
                declared[name.encode()] = (vectors[-1], *places)
            elif words[:1] == [b"run"]:
                run, declared = words[1].decode(), {}
            elif words[:1] == [b"attr"] and len(words) > 2:
                name, text = words[1].decode(), b" ".join(words[2:]).decode().strip('"')
                if not declared:
                    attributes[run][name] = text
                elif name == "interpolationmode":
                    vectors[-1].holds = text == "sample-hold"
        except (KeyError, ValueError, IndexError):
            if line.endswith(b"\n"):
                raise InputError(
                    f"{source}, line {number}: {one_line(line.decode(), 60)!r} is neither a declaration nor "
                    "the numbers of a declared vector; correct the line"
                ) from None
            warnings.append(f"{source}, line {number}: the last line is cut short, and was left out")
    return _reading(source, "OMNeT++ vectors", vectors, attributes, warnings)


def read_scavetool(source: str, data: bytes, options: FileOptions) -> Reading:
    """Records of which those of type `vector` hold whole arrays in `vectime` and `vecvalue`."""
    vectors, held, header = [], set(), list[str]()
    attributes: dict[str, dict[str, str]] = defaultdict(dict)
    separator = re.search(rb"[,;\t]", data)
    for line, row in split(source, data, separator[0].decode() if separator else ","):
        header = header or [name.strip().lower() for name in row]
        record = defaultdict(str, zip(header, (cell.strip() for cell in row), strict=False))
        owner = record["run"], record["module"], record["name"]
        if record["type"] == "runattr":
            attributes[record["run"]][record["attrname"]] = record["attrvalue"]
        elif (record["attrname"], record["attrvalue"]) == ("interpolationmode", "sample-hold"):
            held.add(owner)
        elif record["type"] == "vector":
            vectors.append(_Vector(*owner))
            for column, numbers in (("vectime", vectors[-1].times), ("vecvalue", vectors[-1].values)):
                try:
                    numbers.extend(map(float, record[column].split()))
                except ValueError as error:
                    place = f"{source}, line {line}, column {header.index(column) + 1} ({column})"
                    raise InputError(f"{place}: {one_line(error)}; correct the cell") from None
            if len(vectors[-1].times) != len(vectors[-1].values):
                raise InputError(f"{source}, line {line}: vectime and vecvalue differ in length; export it again")
    for vector in vectors:
        vector.holds = (vector.run, vector.module, vector.name) in held
    return _reading(source, "OMNeT++ scavetool vectors", vectors, attributes, [])


def _reading(
    source: str, layout: str, vectors: list[_Vector], attributes: dict[str, dict[str, str]], warnings: list[str]
) -> Reading:
    """A stream for each vector of each configuration, with a replication for each run."""
    streams: dict[tuple[str, ...], list[_Vector]] = defaultdict(list)
    for vector in vectors:
        setting = (attributes[vector.run].get(name, "") for name in ("configname", "iterationvars"))
        if vector.values:
            streams[vector.name.removesuffix(":vector"), vector.module, " ".join(setting).strip()].append(vector)
    if not streams:
        raise InputError(f"{source} holds no vector data; turn on vector recording, and export the vectors")
    reading = Reading([], layout, warnings=warnings)
    for (name, module, configuration), runs in streams.items():
        runs.sort(key=lambda vector: natural(vector.run))
        times, values = [], []
        for vector in runs:
            pairs = np.array([vector.times, vector.values])
            usable = np.isfinite(pairs).all(axis=0)
            if not usable.all():
                warnings.append(f"{source}: {(~usable).sum():,} values of {name} are not finite, and were left out")
            pairs = pairs[:, usable]
            pairs = pairs[:, np.argsort(pairs[0], kind="stable")]
            times.append(pairs[0])
            values.append(pairs[1])
        stream = Stream(one_line(name), [one_line(vector.run) for vector in runs], values, times)
        stream.kind = "level" if runs[0].holds else "unknown"
        stream.tags = (Tag(one_line(module)), Tag(one_line(configuration), one_line(configuration)))
        stream.aliases = (runs[0].name, f"{module}.{name}", f"{module}.{runs[0].name}")
        reading.streams.append(stream)
    return reading


FORMATS = (TextFormat("omnetpp", is_vec, read_vec), TextFormat("omnetpp", is_scavetool, read_scavetool))
