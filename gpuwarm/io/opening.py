"""Opens one file. Its type is told from its content, not from its name."""

import bz2
import gzip
import io
import lzma
import math
import re
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.wording import shortened
from gpuwarm.io import limits
from gpuwarm.io.arrays import read_array
from gpuwarm.io.containers import Sheets, from_document
from gpuwarm.io.formats import text_format
from gpuwarm.io.formats.base import Content
from gpuwarm.io.limits import check_size
from gpuwarm.io.names import tidy
from gpuwarm.io.tables import text
from gpuwarm.io.tables.cells import MARKS
from gpuwarm.io.tables.documents import is_json, parse_json, without_wrapping
from gpuwarm.io.tables.frames import from_columns, from_lists
from gpuwarm.io.tables.large import allowed_threads
from gpuwarm.io.tables.rows import from_sheet
from gpuwarm.io.tables.table import Locator, Table

_COMPRESSED: dict[bytes, Any] = {rb"\x1f\x8b": gzip, rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2, rb"\xfd7zXZ": lzma}
_BINARY = (b"\x93NUMPY", b"PAR1", b"ARROW1", b"PK\x03\x04")
_UNSUPPORTED = {  # by a file's first bytes: what it is, and the remedy
    rb"\x80[\x02-\x05]": ("a pickle, which could run code, so it is never opened", "save it as .npy or CSV"),
    rb"\xd0\xcf\x11\xe0": ("an old or password-protected Excel file", "save it as plain .xlsx or CSV"),
    rb"SQLite format": ("an SQLite database", "export its table or vectors as CSV"),
    rb"\x89HDF|CDF[\x01\x02\x05]": ("HDF5 or NetCDF", "open it with xarray and pass that in Python, or save it as CSV"),
}
_HELD_BYTES = 2**28  # the most that is unpacked into memory before the whole size is known


def load(path: Path, options: FileOptions) -> Sheets:
    """The tables or streams in a file."""
    source = shortened(str(path), 1000)
    try:
        with path.open("rb") as file:
            start = file.peek(16)[:16]
            content: Any = file if file.seekable() else io.BytesIO(file.read())
            if library := next((module for magic, module in _COMPRESSED.items() if re.match(magic, start)), None):
                content = io.BytesIO(_unpacked(source, library, content))
                start = content.getvalue()[:16]
            for pattern, (kind, remedy) in _UNSUPPORTED.items():
                if re.match(pattern, start):
                    raise InputError.of("file_type_unsupported", source=source, kind=kind, remedy=remedy)
            if start.startswith(_BINARY):
                return _binary(source, content, start, options)
            data = _read_all(content)
    except (OSError, EOFError, lzma.LZMAError, zlib.error) as error:
        reason = getattr(error, "strerror", None) or shortened(str(error))
        raise InputError.of("cannot_read", source=source, reason=reason) from None
    data = without_wrapping(text.normalise(source, data))
    if known := text_format(data, options):
        return {"": known.read(source, data, options)}
    if is_json(data) or (path.suffix.lower() == ".json" and data.strip()):
        return from_document(source, parse_json(source, data), options)
    return {"": text.read_text(source, data, MARKS.get(options.decimal or ""))}


def _read_all(file: Any) -> bytes:
    if isinstance(file, io.BytesIO):
        return file.getvalue()
    file.raw.seek(0)  # going through the buffer would copy the whole file once more
    return file.raw.readall()


def _unpacked(source: str, library: Any, packed: Any) -> bytes:
    """Decompress. A large file is first measured in chunks, so that one over the limit never fills the memory."""
    with library.open(packed) as file:
        piece = file.read(_HELD_BYTES)
        check_size(f"{source}, unpacked,", size=len(piece))
        if len(piece) < _HELD_BYTES:
            return piece
        size = cells = 0
        while piece:
            size, cells = size + len(piece), cells + len(piece) - len(piece.translate(None, b"\n,;\t"))
            check_size(f"{source}, unpacked,", size=size, cells=cells)
            piece = file.read(2**24)
        file.seek(0)
        return file.read(size)


def _binary(source: str, file: Any, start: bytes, options: FileOptions) -> Sheets:
    try:
        if start.startswith(b"\x93NUMPY"):
            check_size(source, cells=_cells_of_npy(source, file))
            file.seek(0)
            return {"": from_numpy(source, np.load(file, allow_pickle=False), options)}
        if start.startswith(b"PK"):
            return _from_zip(source, file, options)
        return {"": _from_arrow(source, file, options, is_parquet=start.startswith(b"PAR1"))}
    except InputError:
        raise
    except MemoryError:
        raise InputError.of("file_exceeds_memory", source=source, limit=limits.MAX_BYTES) from None
    except Exception as error:  # each library has many errors of its own for a damaged file
        raise InputError.of("file_damaged", source=source, reason=shortened(str(error))) from None


def _cells_of_npy(source: str, file: Any) -> int:
    """The size that the header declares, in cells of 8 bytes. All types but float32 are read as float64."""
    from numpy.lib import format as npy

    is_first_version = npy.read_magic(file) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0)(file)
    if dtype.hasobject:
        raise InputError.of("npy_holds_pickles", source=source)
    return math.prod(shape) // (2 if dtype == np.float32 else 1)


def _from_zip(source: str, file: Any, options: FileOptions) -> Sheets:
    with zipfile.ZipFile(file) as archive:
        members = archive.namelist()
        check_size(f"{source}, unpacked,", size=sum(member.file_size for member in archive.infolist()))
        is_npz = members and all(member.endswith(".npy") for member in members)
        if is_npz:
            check_size(f"{source}, unpacked,", cells=sum(_cells_of_npy(source, archive.open(name)) for name in members))
    file.seek(0)
    if any(member.startswith("xl/") for member in members):
        return dict(_sheets(source, file, options))
    if not is_npz:
        raise InputError.of("zip_not_supported", source=source)
    with np.load(file, allow_pickle=False) as arrays:
        return from_document(source, dict(arrays), options)


def _from_arrow(source: str, file: Any, options: FileOptions, *, is_parquet: bool) -> Table:
    import pyarrow as pa

    use_threads = allowed_threads() == pa.cpu_count()  # a single read can take all of Arrow's threads or none
    if is_parquet:
        from pyarrow import parquet

        stored = parquet.ParquetFile(file)
        about = stored.metadata
        groups = [about.row_group(at) for at in range(about.num_row_groups)]
        longest = sum(
            max((each.column(at).num_values for at in range(min(each.num_columns, 100))), default=0) for each in groups
        )
        size = sum(each.total_byte_size for each in groups)
        check_size(f"{source}, unpacked,", size=size, cells=max(longest, about.num_rows * about.num_columns))
        table = stored.read(use_threads=use_threads)
    else:
        from pyarrow import dataset, ipc

        fragment = dataset.IpcFileFormat().make_fragment(file)
        check_size(f"{source}, unpacked,", cells=fragment.count_rows() * len(fragment.physical_schema))
        table = ipc.open_file(file, options=ipc.IpcReadOptions(use_threads=use_threads)).read_all()
    return from_columns(source, table.column_names, table.columns, MARKS.get(options.decimal or ""))


def from_numpy(source: str, array: Any, options: FileOptions) -> Content:
    """An array, or a table if it has fields or the options name its columns."""
    if isinstance(array, np.ndarray) and array.dtype.names:
        return from_lists(source, {name: array[name].ravel() for name in array.dtype.names})
    if isinstance(array, np.ndarray) and array.ndim == 2 and (options.time or options.layout in ("long", "single")):
        names = [""] * array.shape[1]
        return Table(source, names, array.T.astype(float), Locator(source, names))
    return read_array(source, "value", array, options)


def _sheets(source: str, file: Any, options: FileOptions) -> Iterator[tuple[str, Content | InputError]]:
    import openpyxl

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which don't touch the values
        book = openpyxl.load_workbook(file, read_only=True, data_only=True)
        for sheet in book.worksheets:
            sheet.reset_dimensions()  # some programs record them wrongly
            if any(cell is not None for row in sheet.values for cell in row):
                title = tidy(sheet.title)
                rows = enumerate((["" if cell is None else str(cell) for cell in row] for row in sheet.values), 1)
                try:
                    yield title, from_sheet(f"{source}, sheet {title}", rows, MARKS.get(options.decimal or ""))
                except InputError as error:
                    yield title, error
