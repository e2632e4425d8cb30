"""Opening one file, by what it holds rather than by what it is called."""

import bz2
import gzip
import io
import json
import lzma
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.io import omnetpp, text
from gpuwarm.io.arrays import read_array
from gpuwarm.io.dataset import MAX_BYTES, Options, Reading, check_size, one_line
from gpuwarm.io.frames import from_columns
from gpuwarm.io.rows import Heading, find_heading, from_rows, top
from gpuwarm.io.table import Table, locator

Content = Table | Reading
Sheets = dict[str, Content | InputError]  # a file's contents by name: one, unless it is a workbook or archive

_COMPRESSED: dict[bytes, Any] = {b"\x1f\x8b": gzip, b"BZh9": bz2, b"\xfd7zXZ": lzma}
_REFUSED = {
    rb"\x80[\x02-\x05]": "is a pickle, which could run code, so it is never opened; save it as .npy or CSV",
    rb"\xd0\xcf\x11\xe0": "is an old or password-protected Excel file; save it as plain .xlsx or CSV",
    rb"SQLite format": "is an SQLite database; export its table or vectors as CSV",
}


def load(path: Path, options: Options) -> Sheets:
    """The tables or streams in a file."""
    source = one_line(path, 1000)
    try:
        with path.open("rb") as file:
            start = file.peek(16)[:16]
            for pattern, reason in _REFUSED.items():
                if re.match(pattern, start):
                    raise InputError(f"{source} {reason}")
            if start.startswith((b"\x93NUMPY", b"PAR1", b"ARROW1", b"PK\x03\x04")):
                return _binary(source, file, start, options)
            library = next((module for magic, module in _COMPRESSED.items() if start.startswith(magic)), None)
            data = _read_all(file) if library is None else _inflate(source, library.open(file))
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or one_line(error)
        raise InputError(f"cannot read {source}: {reason}; check the file and its permissions") from None
    data = text.normalise(source, data)
    if omnetpp.is_vec(data):
        return {"": omnetpp.read_vec(source, data)}
    if header := omnetpp.is_scavetool(data) and re.search(rb"[,;\t]", data):
        return {"": omnetpp.read_scavetool(source, text.split(source, data, header[0].decode()))}
    if (path.suffix.lower() == ".json" and data.strip()) or re.match(rb'\s*(\{|\[\s*([-\d\[\]{"]|null|NaN))', data):
        return _from_json(source, _parse_json(source, data), options)
    return {"": text.read_text(source, data)}


def _read_all(file: Any) -> bytes:
    if not file.seekable():
        return file.read()
    file.raw.seek(0)  # going through the buffer would copy the whole file once more
    return file.raw.readall()


def _inflate(source: str, file: Any) -> bytes:
    data = io.BytesIO()
    while data.write(file.read(2**24)):
        check_size(f"{source}, unpacked,", size=data.tell())
    return data.getvalue()


def _binary(source: str, file: Any, start: bytes, options: Options) -> Sheets:
    try:
        if start.startswith(b"\x93NUMPY"):
            return {"": _from_numpy(source, "value", np.load(file, allow_pickle=False), options)}
        if not start.startswith(b"PK"):
            return {"": _from_arrow(source, file, is_parquet=start.startswith(b"PAR1"))}
        with zipfile.ZipFile(file) as archive:
            members = archive.namelist()
            check_size(f"{source}, unpacked,", size=sum(member.file_size for member in archive.infolist()))
        file.seek(0)
        if any(member.startswith("xl/") for member in members):
            return dict(_sheets(source, file))
        if not members or not all(member.endswith(".npy") for member in members):
            raise InputError(f"{source} is an archive, but not .xlsx or .npz; unpack it, or save it as CSV")
        with np.load(file, allow_pickle=False) as arrays:
            return _from_named_arrays(source, dict(arrays), options)
    except InputError:
        raise
    except MemoryError:
        raise InputError(f"{source} is too large for memory; the limit is {MAX_BYTES:,} bytes") from None
    except Exception as error:  # each library has many errors of its own for a damaged file
        if "allow_pickle" in str(error):
            raise InputError(f"{source} holds pickled objects, which are never opened; save plain numbers") from None
        raise InputError(f"{source} is damaged or incomplete ({one_line(error)}); save it again") from None


def _from_arrow(source: str, file: Any, *, is_parquet: bool) -> Table:
    from pyarrow import ipc, parquet

    if is_parquet:
        stored = parquet.ParquetFile(file)
        check_size(source, cells=stored.metadata.num_rows * stored.metadata.num_columns)
    table = stored.read() if is_parquet else ipc.open_file(file).read_all()
    return from_columns(source, table.column_names, table.columns)


def _from_numpy(source: str, name: str, array: Any, options: Options) -> Content:
    if isinstance(array, np.ndarray) and array.dtype.names:
        import pyarrow as pa

        return from_columns(source, array.dtype.names, [pa.array(array[field]) for field in array.dtype.names])
    if isinstance(array, np.ndarray) and array.ndim == 2 and (options.time or options.layout in ("long", "single")):
        names = [""] * array.shape[1]
        return Table(source, names, array.T.astype(float), locator(source, names))
    return read_array(source, name, array, options)


def _sheets(source: str, file: Any) -> Iterator[tuple[str, Content | InputError]]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which don't touch the values
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record them wrongly
            rows = [["" if cell is None else str(cell) for cell in row] for row in sheet.values]
            if any(map(any, rows)):
                title = one_line(sheet.title)
                try:
                    yield title, from_rows(f"{source}, sheet {title}", enumerate(rows, 1), unit="row")
                except InputError as error:
                    yield title, error


def _parse_json(source: str, data: bytes) -> Any:
    try:
        try:
            return json.loads(data)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        # JSON Lines: joined with commas, and with each line in its place for messages.
        return json.loads(b"[" + re.sub(rb"([\]}])(?=[ \t\r]*\n\s*[\[{])", rb"\1,", data) + b"]")
    except json.JSONDecodeError as error:
        place = f"{source}, line {error.lineno}, column {error.colno}"
        raise InputError(f"{place}: not valid JSON ({error.msg}); correct it") from None
    except (RecursionError, ValueError) as error:
        raise InputError(f"{source} is not usable JSON ({one_line(error)}); give arrays of numbers") from None


def _from_json(source: str, document: Any, options: Options) -> Sheets:
    if not isinstance(document, dict):
        if not isinstance(document, list) or not document or not all(isinstance(record, dict) for record in document):
            return {"": read_array(source, "value", document, options)}
        names = list(dict.fromkeys(name for record in document for name in record))
        if any(isinstance(cell, list) for cell in document[0].values()):  # an object for each replication
            return {
                f"run {number}": next(iter(_from_json(f"{source}, item {number}", record, options).values()))
                for number, record in enumerate(document, 1)
            }
        return {"": _json_table(source, names, [[record.get(name) for name in names] for record in document])}
    if isinstance(document.get("columns"), list) and isinstance(document.get("data"), list):
        return {"": _json_table(source, document["columns"], document["data"])}
    arrays = {name: value for name, value in document.items() if isinstance(value, list) and value}
    for name, value in document.items():
        if isinstance(value, dict) and value and all(row.isdigit() for row in value):  # pandas' default
            arrays[name] = list(value.values())
    records = [value for value in arrays.values() if isinstance(value[0], dict)]
    if records:
        return _from_json(source, max(records, key=len), options)
    return _from_named_arrays(source, arrays, options)


def _from_named_arrays(source: str, arrays: dict[str, Any], options: Options) -> Sheets:
    """Matrices as a measure each, on the times beside them if there are some; else vectors as columns."""
    arrays = {one_line(name): a for name, a in arrays.items() if isinstance(a, list) or (a.ndim and len(a))}
    matrices = {name: a for name, a in arrays.items() if isinstance(a[0], list | np.ndarray)}
    if not arrays:
        raise InputError(f"{source} holds no array; give an array of numbers for each replication")
    if not matrices:
        length = max(map(len, arrays.values()))
        rows = [[a[row] if row < len(a) else None for a in arrays.values()] for row in range(length)]
        return {"": _json_table(source, list(arrays), rows)}
    clock = options.time or next((name for name in arrays if name.lower() in ("t", "time", "times")), None)
    if clock and clock not in arrays:
        raise InputError(f"{source} has no array {clock!r}; give --time one of {', '.join(arrays)}")
    whole, plain = Reading([], "array"), Options(layout=options.layout)
    for name in (name for name in matrices if name != clock):
        part = read_array(f"{source}, {name}", name, matrices[name], plain)
        stream = part.streams[0]
        if clock:
            times = list(read_array(f"{source}, {clock}", clock, arrays[clock], plain).streams[0].values)
            stream.times = times * len(stream.values) if len(times) == 1 else times
            fits = list(map(len, stream.times)) == list(map(len, stream.values))
            if not fits or any((np.diff(run) < 0).any() for run in times):
                raise InputError(f"{source}: {clock} must hold a rising time for each observation of {name}")
        whole.streams.append(stream)
        whole.warnings += part.warnings
    return {"": whole}


def _json_table(source: str, names: list[Any], records: list[list[Any]]) -> Table:
    rows = [(at, ["" if cell is None else str(cell) for cell in row]) for at, row in enumerate(records, 1)]
    titles = [one_line(name) for name in names]
    seen = find_heading(source, top([(0, [f"name {at}" for at in range(len(names))]), *rows[:300]]))
    return from_rows(source, rows, Heading(titles, 1, seen.texts, seen.decimal, []), unit="item")
