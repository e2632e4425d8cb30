"""OMNeT++ output vectors: .vec files, and the conversion of vectors from any export to streams."""

import io
import re
import shlex
from array import array
from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.core.wording import listed, shortened
from gpuwarm.io.dataset import Kind, Reading, Stream, Tag
from gpuwarm.io.formats.base import TextFormat
from gpuwarm.io.names import fold, is_seed, natural, tidy

# Files of OMNeT++ 3 begin with a vector, and some of version 4 with the run.
_SIGNATURE = re.compile(rb"(\s|#.*\n)*+(version \d+\s+run |run \S+\s+(attr|vector) |vector \d+\s)")
_KINDS: dict[str, Kind] = {"sample-hold": "level", "backward-sample-hold": "level", "none": "entities"}


@dataclass
class Vector:
    run: str
    module: str
    name: str
    run_attributes: dict[str, str]
    times: array = field(default_factory=lambda: array("d"))
    values: array = field(default_factory=lambda: array("d"))
    attributes: dict[str, str] = field(default_factory=dict)


def _read(source: str, data: bytes, options: FileOptions) -> Reading:
    """Declarations `vector id module name ETV`, then lines of `id event time value`."""
    vectors: list[Vector] = []
    declared: dict[bytes, tuple[Vector, int, int, int]] = {}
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
                vectors.append(Vector(run, module, title, attributes[run]))
                places = columns.index("T") + 1, columns.index("V") + 1, len(columns) + 1
                declared[name.encode()] = (vectors[-1], *places)
            elif words[:1] == [b"run"]:
                run, declared = words[1].decode(), {}
            elif words[:1] == [b"attr"] and len(words) > 2:
                owner = vectors[-1].attributes if declared else attributes[run]
                owner[words[1].decode()] = b" ".join(words[2:]).decode().strip('"')
        except (KeyError, ValueError, IndexError):
            if line.endswith(b"\n"):
                text = shortened(line.decode().rstrip("\r\n"), 60)
                raise InputError.of("omnetpp_line_unreadable", source=source, line=number, text=text) from None
            warnings.append(Message("last_line_incomplete", source=source, line=number))
    return as_reading(source, Reading([], "OMNeT++ vectors", warnings=warnings), vectors, options)


def as_reading(source: str, reading: Reading, vectors: list[Vector], options: FileOptions) -> Reading:
    """Give the reading a stream for each vector of each configuration, with a replication for each run."""
    groups: dict[tuple[str, str, str], list[Vector]] = defaultdict(list)
    for vector in vectors:
        if vector.values:
            groups[vector.name, vector.module, _configuration(vector.run_attributes, options)].append(vector)
    if not groups:
        raise InputError.of("omnetpp_no_vectors", source=source)
    streams = [(_stream(source, key[2], runs, reading.warnings), runs[0]) for key, runs in groups.items()]
    wanted = set(map(fold, options.value))
    unused = [own for own, first in streams if _is_bookkeeping(first) and not wanted & set(map(fold, own.aliases))]
    if 0 < len(unused) < len(streams):
        reading.details.append(f"not used: {listed(list(dict.fromkeys(own.name for own in unused)))}")
        left_out = set(map(id, unused))
        streams = [pair for pair in streams if id(pair[0]) not in left_out]
    reading.streams = [own for own, _ in streams]
    reading.names_runs = all("configname" in vector.run_attributes for vector in vectors)
    return reading


def _configuration(attributes: dict[str, str], options: FileOptions) -> str:
    """The configuration's name and its iteration variables, except those that only number the replications."""
    if "none" in options.scenario:
        return ""
    variables = re.split(r", (?=\$)", attributes.get("iterationvars", "").replace('\\"', "").replace('"', ""))
    settings = ", ".join(text for text in variables if not is_seed(text.partition("=")[0]))
    return tidy(f"{attributes.get('configname', '')} {settings}")


def _is_bookkeeping(vector: Vector) -> bool:
    return "enum" in vector.attributes or vector.name.endswith("vector(count)")


def _stream(source: str, configuration: str, runs: list[Vector], warnings: list[Message]) -> Stream:
    title, module = runs[0].name, runs[0].module
    name, mode = title.removesuffix(":vector"), runs[0].attributes.get("interpolationmode", "")
    runs.sort(key=lambda vector: natural(vector.run))
    times, values = [], []
    for vector in runs:
        pairs = np.array([vector.times, vector.values])
        usable = np.isfinite(pairs).all(axis=0)
        if not usable.all():
            warnings.append(Message("omnetpp_values_not_finite", source=source, count=(~usable).sum(), name=name))
        pairs = pairs[:, usable]
        pairs = pairs[:, np.argsort(pairs[0], kind="stable")]
        if mode == "backward-sample-hold":  # each value has held since the row before
            pairs[1, :-1] = pairs[1, 1:].copy()
        times.append(pairs[0])
        values.append(pairs[1])
    labels, kind = [tidy(vector.run) for vector in runs], _KINDS.get(mode, "unknown")
    tags = Tag(tidy(module)), Tag(configuration, configuration)
    return Stream(tidy(name), labels, values, times, kind, tags, (name, title, f"{module}.{name}", f"{module}.{title}"))


FORMATS = (TextFormat("omnetpp", _SIGNATURE.match, _read),)
