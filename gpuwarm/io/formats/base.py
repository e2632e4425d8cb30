"""What a format's file declares."""

from collections.abc import Callable
from dataclasses import dataclass

from gpuwarm.core.file_options import FileOptions
from gpuwarm.io.dataset import Reading
from gpuwarm.io.tables.table import Table

Content = Table | Reading
"""A table, whose `stated` gives the roles of its columns, or else finished streams."""


@dataclass(frozen=True)
class TextFormat:
    """A format that is known by its text, and parses that itself."""

    name: str
    """For --format. The forms of one program share a name."""
    matches: Callable[[bytes], object]
    """Is given the file's first 100 kB, as UTF-8 whose lines end in LF or CR LF."""
    read: Callable[[str, bytes, FileOptions], Content]
    """Is given the file's name for messages, and its whole text."""


@dataclass(frozen=True)
class TableFormat:
    """A format that is known by its columns, whether they come from text, Parquet, a workbook or a DataFrame."""

    name: str
    matches: Callable[[Table], object]
    read: Callable[[Table, FileOptions], Content]
