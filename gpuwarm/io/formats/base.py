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
    """A format that is recognised by its text, and has its own parser."""

    name: str
    """The value of --format. All formats of one program share a name."""
    matches: Callable[[bytes], object]
    """Takes the file's first 100 kB, as UTF-8 whose lines end in LF or CR LF."""
    read: Callable[[str, bytes, FileOptions], Content]
    """Takes the file's name for messages, and its whole text."""


@dataclass(frozen=True)
class TableFormat:
    """A format that is recognised by its columns, whether they come from text, Parquet, a workbook or a DataFrame."""

    name: str
    matches: Callable[[Table], object]
    read: Callable[[Table, FileOptions], Content]
