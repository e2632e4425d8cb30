"""Sorts several files or sheets into replications, scenarios, separate measures and unrelated ones."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.core.wording import counted, listed, shortened
from gpuwarm.io.containers import from_document
from gpuwarm.io.dataset import Reading, Stream, Tag
from gpuwarm.io.formats import recognised
from gpuwarm.io.formats.base import Content
from gpuwarm.io.inference.evidence import differ
from gpuwarm.io.inference.layouts import holds_one_run, read_table
from gpuwarm.io.limits import check_size
from gpuwarm.io.names import are_hashes, are_settings, families, fold, means, natural, tidy, without_run_number
from gpuwarm.io.opening import from_numpy, load
from gpuwarm.io.tables.cells import MARKS
from gpuwarm.io.tables.cleaning import clear_missing, without_summaries
from gpuwarm.io.tables.frames import from_frame, is_table
from gpuwarm.io.tables.table import Table, stack

_DATA = re.compile(
    r"(?i)\.(csv|tsv|tab|txt|dat|out|log|lammps|xvg|exp|vec|json|jsonl|npy|npz|parquet|pq|feather|arrow|xlsx|xlsm)"
    r"(\.(gz|bz2|xz))?$"
)
_NOT_DATA = re.compile(r"(?i)readme|licen[cs]e|copying|notice|citation|changelog|authors|requirements")


@dataclass
class _Piece:
    """One file, sheet or table among several."""

    name: str  # a file's name without its suffix, or a sheet's
    content: Content | InputError
    optional: bool  # it was found in a folder or workbook, not asked for by name


_Sets = dict[str, list[_Piece]]
"""Sets of pieces that belong together, by a name for each set."""


def gather(sources: Sequence[Path]) -> dict[Path, bool]:
    """The files that these paths stand for, and whether each was found in a folder."""
    files: dict[Path, bool] = {}
    for source in (path for given in sources for path in _matches(given)):
        if not os.path.exists(source):
            raise InputError.of("path_not_found", path=shortened(str(source), 1000))
        found = _folder_files(source) if source.is_dir() else [source]
        if not found:
            raise InputError.of("folder_without_data", source=source)
        files |= dict.fromkeys(found, source.is_dir())
    check_size(listed([str(source) for source in sources], 3), size=_bytes(list(files)))
    return dict(sorted(files.items(), key=lambda item: natural(str(item[0]))))


def _matches(path: Path) -> list[Path]:
    """Neither Python nor the shells of Windows expand `*.csv`."""
    return [path] if os.path.exists(path) else list(map(Path, glob.glob(str(path)))) or [path]


def _bytes(paths: list[Path]) -> int:
    return sum(path.stat().st_size for path in paths)


def _folder_files(folder: Path) -> list[Path]:
    """A folder's own data files. Its subfolders are included if its own are just a few small files."""
    own = _data_files(folder, "*")
    if len(own) > 3 or _bytes(own) > 20_000:
        return own
    every = _data_files(folder, "**/*")
    return every if 5 * _bytes(own) <= _bytes(every) else own


def _data_files(folder: Path, pattern: str) -> list[Path]:
    return [
        path
        for path in folder.glob(pattern)
        if (_DATA.search(path.name) or re.fullmatch(r"[^.]*\.?\d+", path.name))
        and not any(part.startswith((".", "~$", "__")) for part in path.relative_to(folder).parts)
        and not _NOT_DATA.match(path.name)
        and path.is_file()
    ]


def read_files(files: dict[Path, bool], options: FileOptions) -> Reading:
    """The streams of all these files together."""
    root = os.path.commonpath([path.absolute().parent for path in files])
    pieces, cells = [], 0
    for path, optional in files.items():
        name = tidy(_DATA.sub("", str(path.absolute().relative_to(root))))
        try:
            sheets = load(path, options) or {"": InputError.of("file_empty", source=path)}
        except InputError as error:
            sheets = {"": error}
        for title, content in sheets.items():
            label = name if len(sheets) == 1 else title if len(files) == 1 else f"{name} {title}"
            pieces.append(_Piece(label, _prepared(content, options), optional or len(sheets) > 1))
            cells += content.numbers.size if isinstance(content, Table) else 0
        check_size(f"{shortened(str(path), 1000)}, with the files before it,", cells=cells)
    return _read_pieces(pieces, options, "file" if len(files) > 1 else "table" if ".json" in path.name else "sheet")


def read_objects(source: Any, options: FileOptions) -> Reading:
    """The streams of data in memory. Several tables are combined in the same way as files."""
    if is_table(source):
        frames = source if isinstance(source, list | tuple) else [source]
        names = [f"table {at}" if frames[1:] else "the table" for at in range(len(frames))]
        tables = [from_frame(*each, MARKS.get(options.decimal or "")) for each in zip(frames, names, strict=True)]
        return _read_set([_Piece(table.source, _prepared(table, options), False) for table in tables], options, True)
    sheets = {"": from_numpy("the data", source, options)} if isinstance(source, np.ndarray) else None
    pieces = (sheets or from_document("the data", source, options)).items()
    return _read_pieces([_Piece(name, _prepared(own, options), False) for name, own in pieces], options, "item")


def _prepared(content: Content | InputError, options: FileOptions) -> Content | InputError:
    """A table with its format recognised, and without missing-value codes and summary rows."""
    if not isinstance(content, Table):
        return content
    try:
        clear_missing(content, options)
        content = recognised(content, options)
    except InputError as error:
        return error
    return without_summaries(content) if isinstance(content, Table) else content


def _read_pieces(pieces: list[_Piece], options: FileOptions, noun: str) -> Reading:
    warnings: list[Message] = []
    sets = _grouped(pieces, warnings)
    readings = [_read_set(own, options) for own in sets.values()]
    scenarios = [without_run_number(own[0].name) or stem for stem, own in sets.items()]
    reading = _merge(readings, list(sets) if len(sets) > 1 else None, scenarios * (len(set(scenarios)) == len(sets)))
    used = [piece.name for own in sets.values() for piece in own]
    if len(pieces) > 1:
        reading.details.insert(0, f"{counted(len(used), noun)} ({listed(used, 3)})")
    reading.warnings[:0] = warnings
    return reading


def _grouped(pieces: list[_Piece], warnings: list[Message]) -> _Sets:
    if all(getattr(piece.content, "names_runs", False) for piece in pieces):
        return {"": pieces}
    numbered = _numbered(pieces)
    members = {id(piece) for own in numbered.values() for piece in own}
    for piece in pieces:
        if isinstance(piece.content, InputError) and (id(piece) in members or not piece.optional):
            raise piece.content
    rest = [piece for piece in pieces if id(piece) not in members]
    errors = [piece.content for piece in rest if isinstance(piece.content, InputError)]
    if len(errors) == len(pieces):
        raise errors[0]
    warnings += [Message("unreadable_file_left_out", error=error) for error in errors[:3]]
    if errors[3:]:
        warnings.append(Message("more_unreadable_files", count=len(errors) - 3))
    return _with_unnumbered(numbered, [piece for piece in rest if not isinstance(piece.content, InputError)], warnings)


def _numbered(pieces: list[_Piece]) -> _Sets:
    """The sets of pieces whose names differ only in a number, if most pieces are in one."""
    names = [piece.name for piece in pieces]
    sets = {stem: [pieces[at] for at in own] for stem, own in families(names).items() if len(own) > 1}
    if 2 * sum(map(len, sets.values())) < len(pieces) or are_hashes(names):
        return {}
    # Each run may have a file of settings or a log beside its data.
    return {stem: own for stem, own in sets.items() if not all(isinstance(p.content, InputError) for p in own)} or sets


def _with_unnumbered(numbered: _Sets, rest: list[_Piece], warnings: list[Message]) -> _Sets:
    """The numbered sets, and the other pieces grouped by their columns. Unrelated ones are left out."""
    alike = defaultdict(list)
    for piece in rest:
        alike[_columns(piece)].append(piece)
    sets = dict(numbered)
    largest, most = max(map(_size, alike.values()), default=0), max(map(len, alike.values()), default=0)
    for columns, own in alike.items():
        is_unrelated = bool(numbered) or 10 * _size(own) < largest or (len(own) == 1 < most and _size(own) < largest)
        matching = [stem for stem, family in numbered.items() if _columns(family[0]) == columns]
        if len(matching) == 1 and not any(piece.optional for piece in own):
            sets[matching[0]] = [*sets[matching[0]], *own]
        elif is_unrelated and all(piece.optional for piece in own):
            warnings.append(Message("unrelated_file_left_out", names=listed([piece.name for piece in own])))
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


def _read_set(pieces: list[_Piece], options: FileOptions, are_runs: bool = False) -> Reading:
    """`are_runs` says that the pieces have no names of their own, and were given as replications."""
    for piece in pieces:
        if isinstance(piece.content, InputError):
            raise piece.content
    names = [piece.name for piece in pieces]
    tables = [piece.content for piece in pieces if isinstance(piece.content, Table)]
    are_runs = are_runs or "none" in options.scenario
    if len(tables) == len(pieces) > 1 and holds_one_run(tables[0], options):
        _check_columns(pieces, tables)
        reading = read_table(stack(f"{tables[0].source} and the others", tables, "files", names), options)
        return reading if are_runs else _split_by_name(reading, names)
    readings = [read_table(p.content, options) if isinstance(p.content, Table) else p.content for p in pieces]
    found = [own for own in readings if isinstance(own, Reading)]
    for reading in found:
        if not reading.columns and (options.where or options.between):  # its format gave streams, and no table
            raise InputError.of("options_need_table", layout=reading.layout)
    return _joined(found, names, are_runs)


def _check_columns(pieces: list[_Piece], tables: list[Table]) -> None:
    for piece, table in zip(pieces, tables, strict=True):
        if _columns(piece) != _columns(pieces[0]):
            own, usual = (listed([t.name(at) for at in range(len(t.names))]) for t in (table, tables[0]))
            raise InputError.of(
                "file_columns_differ", source=table.source, names=own, first=tables[0].source, usual=usual
            )


def _joined(readings: list[Reading], names: list[str], are_runs: bool) -> Reading:
    if len(readings) == 1 or all(reading.names_runs or not reading.streams for reading in readings):
        return _merge(readings, None)
    # Files of several replications each are more often scenarios or measures than batches of one experiment.
    labels = [set(reading.streams[0].labels) if reading.streams else set() for reading in readings]
    are_single = all(len(own) == 1 for own in labels)
    are_disjoint = len(set().union(*labels)) == sum(map(len, labels))
    are_batches = any(means(stem, "piece stem") for stem in families(names))
    if not (are_single or are_batches or (are_disjoint and not are_settings(names))):
        return _merge(readings, names)
    for name, reading in zip(names, readings, strict=True):
        for stream in reading.streams:
            stream.labels = [name if len(stream.labels) == 1 else f"{name} {label}" for label in stream.labels]
    whole = _merge(readings, None)
    return whole if are_runs else _split_by_name(whole, names)


def _split_by_name(reading: Reading, names: list[str]) -> Reading:
    """Split the runs that were pooled from several files, if the files' names mark scenarios."""
    known = set(names)
    owners = {
        label: label if label in known else next((name for name in names if label.startswith(f"{name} ")), None)
        for stream in reading.streams
        for label in stream.labels
    }
    if None in owners.values():
        return reading
    for scenarios in _groupings(names):
        of_label = {label: scenarios[name or ""] for label, name in owners.items()}
        parts = [_by_scenario(stream, of_label) for stream in reading.streams]
        if are_settings(list(dict.fromkeys(scenarios.values()))) or any(
            differ([list(x.values) for x in own]) for own in parts[:20]
        ):
            reading.streams = [stream for own in parts for stream in own]
            reading.details.append(str(Message("scenarios_from_file_names")))
            return reading
    if any(len(set(scenarios.values())) < len(names) for scenarios in _groupings(names)):
        reading.warnings.append(Message("files_pooled", names=listed(names, 4)))
    return reading


def _groupings(names: list[str]) -> list[dict[str, str]]:
    """Possible maps from file name to scenario: the name without one of its numbers, or the whole name."""
    if are_hashes(names):
        return []
    numbers = [list(re.finditer(r"\d+(?:\.\d+)?", name)) for name in names]
    found = []
    for place in reversed(list(zip(*numbers, strict=True))) if len(set(map(len, numbers))) == 1 else ():
        rest = {each.string: (each.string[: each.start()] + each.string[each.end() :]).strip("_- ") for each in place}
        if 1 < len(set(rest.values())) <= len(names) / 2:
            found.append(rest)
    are_runs = any(means(stem, "piece stem", "plain stem") for stem in families(names))
    return found if are_runs and not are_settings(names) else [*found, {name: name for name in names}]


def _by_scenario(stream: Stream, scenarios: dict[str, str]) -> list[Stream]:
    places = defaultdict(list)
    for at, label in enumerate(stream.labels):
        places[scenarios[label]].append(at)
    return [replace(stream.only(own), tags=(Tag(name, name), *stream.tags)) for name, own in places.items()]


def _merge(readings: list[Reading], groups: list[str] | None, scenarios: Sequence[str] = ()) -> Reading:
    """Merge readings. With `groups`, each is tagged with its name; without, equal streams pool their runs."""
    scenarios = scenarios or groups or ()
    if len(readings) == 1:
        return readings[0]
    shared = [detail for detail in readings[0].details if all(detail in other.details for other in readings)]
    whole = replace(readings[0], streams=[], details=shared, warnings=[])
    # Sets that have no measure in common are different outputs, and not scenarios.
    are_scenarios = len({stream.name for stream in readings[0].streams} & {s.name for s in readings[1].streams}) > 0
    groups = None if _name_own_scenarios(readings) else groups
    pooled: dict[tuple[str, bool], list[Stream]] = defaultdict(list)
    for at, reading in enumerate(readings):
        whole.warnings += reading.warnings
        seen = set()
        for number, stream in enumerate(reading.streams):
            if groups:
                stream.tags = (Tag(groups[at], scenarios[at] if are_scenarios else ""), *stream.tags)
            stream.name += f" ({number + 1})" * (stream.title in seen)
            seen.add(stream.title)
            pooled[stream.title, stream.times is None].append(stream)
    whole.streams = [_pooled(streams) for streams in pooled.values()]
    return whole


def _name_own_scenarios(readings: list[Reading]) -> bool:
    """Whether each reading has scenarios that no other has, so that the files' names would only repeat them."""
    named = [
        {tuple(tag.scenario for tag in stream.tags if tag.scenario) for stream in each.streams} for each in readings
    ]
    return all(() not in own for own in named) and len(set().union(*named)) == sum(map(len, named))


def _pooled(streams: list[Stream]) -> Stream:
    if len(streams) == 1:
        return streams[0]
    spans = [stream.spans for stream in streams if stream.spans is not None]
    return replace(
        streams[0],
        labels=[label for stream in streams for label in stream.labels],
        values=[run for stream in streams for run in stream.values],
        times=[run for stream in streams for run in stream.times or ()] or None,
        spans=np.concatenate(spans) if len(spans) == len(streams) else None,
    )
