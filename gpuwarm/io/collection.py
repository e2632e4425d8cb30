"""Several files or sheets: which are replications, which are separate measures, and which are strays."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from gpuwarm.core.errors import InputError
from gpuwarm.io.dataset import Options, Reading, Stream, Tag, check_size, counted, listed, one_line
from gpuwarm.io.formats import Content, load
from gpuwarm.io.layouts import holds_one_run, read_table
from gpuwarm.io.names import families, fold, means, natural
from gpuwarm.io.table import Table, stack

_DATA = re.compile(
    r"(?i)\.(csv|tsv|tab|txt|dat|out|log|exp|vec|json|jsonl|npy|npz|parquet|pq|feather|xlsx|xlsm)(\.(gz|bz2|xz))?$"
)


@dataclass
class _Piece:
    name: str  # a file's name without its suffix, or a sheet's
    content: Content | InputError
    optional: bool  # it was found in a folder or workbook, not asked for by name


def gather(sources: Sequence[Path]) -> dict[Path, bool]:
    """The files that these paths stand for, and whether each was found in a folder."""
    files: dict[Path, bool] = {}
    for source in (path for given in sources for path in _matches(given)):
        if not os.path.exists(source):
            raise InputError(f"there is no file or folder {one_line(source, 1000)}; check the path")
        found = _data_files(source, "*") or _data_files(source, "**/*") if source.is_dir() else [source]
        if not found:
            raise InputError(f"the folder {source} has no data files such as .csv or .vec; name the files")
        files |= dict.fromkeys(found, source.is_dir())
    check_size(listed([str(source) for source in sources], 3), size=sum(path.stat().st_size for path in files))
    return dict(sorted(files.items(), key=lambda item: natural(str(item[0]))))


def _matches(path: Path) -> list[Path]:
    """Neither Python nor the shells of Windows expand `*.csv`."""
    return [path] if os.path.exists(path) else list(map(Path, glob.glob(str(path)))) or [path]


def _data_files(folder: Path, pattern: str) -> list[Path]:
    return [
        path
        for path in folder.glob(pattern)
        if (_DATA.search(path.name) or re.fullmatch(r"[^.]*\.?\d+", path.name))
        and not any(part.startswith((".", "~$", "__")) for part in path.relative_to(folder).parts)
        and not path.name.lower().startswith("readme")
        and path.is_file()
    ]


def read_files(files: dict[Path, bool], options: Options) -> Reading:
    """The streams of all these files together."""
    root = os.path.commonpath([path.absolute().parent for path in files])
    pieces = []
    for path, optional in files.items():
        name = one_line(_DATA.sub("", str(path.absolute().relative_to(root))))
        try:
            sheets = load(path, options) or {"": InputError(f"{path} is empty; check that it was saved")}
        except InputError as error:
            sheets = {"": error}
        for title, content in sheets.items():
            label = name if len(sheets) == 1 else title if len(files) == 1 else f"{name} {title}"
            pieces.append(_Piece(label, content, optional or len(sheets) > 1))
    warnings: list[str] = []
    sets = _sort_out(pieces, options, warnings)
    readings = {stem: _read_set(own, options) for stem, own in sets.items()}
    reading = _merge(list(readings.values()), list(readings) if len(readings) > 1 else None)
    used = [piece.name for own in sets.values() for piece in own]
    if len(pieces) > 1:
        reading.details.insert(0, f"{counted(len(used), 'file' if len(files) > 1 else 'sheet')} ({listed(used, 3)})")
    for own in sets.values():
        if len(reading.streams[0].labels) >= len(own) and _name_settings([piece.name for piece in own]):
            warnings.append(
                f"{listed([piece.name for piece in own], 4)} were pooled as replications; "
                "if their names mark scenarios, give one scenario's files at a time"
            )
    reading.warnings[:0] = warnings
    return reading


def read_tables(tables: Sequence[Table], options: Options) -> Reading:
    """The streams of tables in memory, which go together as numbered files do."""
    return _read_set([_Piece(table.source, table, False) for table in tables], options)


def _name_settings(names: list[str]) -> bool:
    """Whether names differ in more than a run's number: in a fraction, or in a number that several share."""
    numbers = [re.findall(r"\d+(?:\.\d+)?", name) for name in names]
    if len(set(map(len, numbers))) > 1 or _are_hashes(names):
        return False
    places = [set(place) for place in zip(*numbers, strict=True)]
    return any(len(place) > 1 and (2 * len(place) <= len(names) or "." in "".join(place)) for place in places)


def _are_hashes(names: list[str]) -> bool:
    """Such names fall into families by chance."""
    return all(re.search("[0-9a-f]{6}", name) for name in names) and len(families(names)) > 4


def _sort_out(pieces: list[_Piece], options: Options, warnings: list[str]) -> dict[str, list[_Piece]]:
    """Sets of pieces that are replications of one thing, by a name for each set."""
    kin = {stem: [pieces[at] for at in own] for stem, own in families([p.name for p in pieces]).items()}
    numbered = {stem: own for stem, own in kin.items() if len(own) > 1}
    if 2 * sum(map(len, numbered.values())) < len(pieces) or _are_hashes([piece.name for piece in pieces]):
        numbered = {}
    # Each run may have a file of settings or a log beside its data.
    readable = {stem: own for stem, own in numbered.items() if not all(isinstance(p.content, InputError) for p in own)}
    numbered = readable or numbered
    members = {id(piece) for own in numbered.values() for piece in own}
    for piece in pieces:
        if isinstance(piece.content, InputError) and (id(piece) in members or not piece.optional):
            raise piece.content
    rest = [piece for piece in pieces if id(piece) not in members]
    errors = [piece.content for piece in rest if isinstance(piece.content, InputError)]
    if len(errors) == len(pieces):
        raise errors[0]
    warnings += [f"left out, as unreadable: {error}" for error in errors[:3]]
    if errors[3:]:
        warnings.append(f"left out {counted(len(errors) - 3, 'more file')}, as unreadable")
    alike = defaultdict(list)
    for piece in rest:
        if not isinstance(piece.content, InputError):
            alike[_columns(piece)].append(piece)
    sets = dict(numbered)
    largest = max(map(_size, alike.values()), default=0)
    for columns, own in alike.items():
        is_stray = (
            bool(numbered)
            or (10 * _size(own) < largest)
            or (len(own) == 1 and max(map(len, alike.values())) > 1 and _size(own) < largest)
        )
        twins = [stem for stem, family in numbered.items() if _columns(family[0]) == columns]
        if len(twins) == 1 and not any(piece.optional for piece in own):
            sets[twins[0]] = [*sets[twins[0]], *own]
        elif is_stray and all(piece.optional for piece in own):
            names = listed([piece.name for piece in own])
            warnings.append(f"left out {names}, as unlike the others in name or columns; to read it, give it alone")
        else:
            sets[own[0].name if len(own) == 1 else f"{own[0].name}, ..."] = own
    return sets


def _columns(piece: _Piece) -> tuple[str, ...]:
    if isinstance(piece.content, Table):
        return tuple(sorted(map(fold, piece.content.names)))
    return (getattr(piece.content, "layout", ""),)


def _size(pieces: list[_Piece]) -> int:
    tables = [piece.content for piece in pieces if isinstance(piece.content, Table)]
    streams = [stream for piece in pieces for stream in getattr(piece.content, "streams", ())]
    return sum(table.numbers.size for table in tables) + sum(len(run) for s in streams for run in s.values)


def _read_set(pieces: list[_Piece], options: Options) -> Reading:
    names = [piece.name for piece in pieces]
    tables = [piece.content for piece in pieces if isinstance(piece.content, Table)]
    if len(tables) == len(pieces) > 1 and holds_one_run(tables[0], options):
        for piece, table in zip(pieces, tables, strict=True):
            if _columns(piece) != _columns(pieces[0]):
                own, usual = (listed([t.name(at) for at in range(len(t.names))]) for t in (table, tables[0]))
                raise InputError(
                    f"{table.source} has the columns {own}, but {tables[0].source} has {usual}; "
                    "give files with the same columns"
                )
        return read_table(stack(f"{tables[0].source} and the others", tables, names), options)
    contents = [piece.content for piece in pieces if not isinstance(piece.content, InputError)]
    readings = [read_table(own, options) if isinstance(own, Table) else own for own in contents]
    if len(readings) == 1:
        return readings[0]
    # Files of several replications each are more often scenarios or measures than batches of one experiment.
    labels = [set(reading.streams[0].labels) for reading in readings]
    are_batches = (
        all(len(own) == 1 for own in labels)
        or len(set().union(*labels)) == sum(map(len, labels))
        or any(means(stem, "piece stem") for stem in families(names))
    )
    if not are_batches:
        return _merge(readings, names)
    for name, reading in zip(names, readings, strict=True):
        for stream in reading.streams:
            stream.labels = [name if len(stream.labels) == 1 else f"{name} {label}" for label in stream.labels]
    return _merge(readings, None)


def _merge(readings: list[Reading], groups: list[str] | None) -> Reading:
    """Readings as one: kept apart under these names, or else as more replications of the same streams."""
    shared = [detail for detail in readings[0].details if all(detail in other.details for other in readings)]
    whole = Reading([], readings[0].layout, shared, columns=readings[0].columns)
    pooled: dict[tuple[str, bool], list[Stream]] = defaultdict(list)
    for at, reading in enumerate(readings):
        whole.warnings += reading.warnings
        for number, stream in enumerate(reading.streams):
            if groups:
                stream.tags = (Tag(groups[at], groups[at]), *stream.tags)
            twin = any(other.title == stream.title for other in reading.streams[:number][-50:])
            stream.name += f" ({number + 1})" * twin
            pooled[stream.title, stream.times is None].append(stream)
    for first, *others in pooled.values():
        whole.streams.append(replace(first, labels=list(first.labels)))
        if others:
            joined, streams = whole.streams[-1], (first, *others)
            joined.labels = [label for stream in streams for label in stream.labels]
            joined.values = [run for stream in streams for run in stream.values]
            joined.times = [run for stream in streams for run in stream.times or ()] or None
    return whole
