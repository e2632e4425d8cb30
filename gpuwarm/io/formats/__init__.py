"""The known formats. Each file in this folder lists its own in `FORMATS`, and is discovered automatically."""

import importlib
import pkgutil
from functools import cache
from typing import Any, TypeVar

from gpuwarm.core.errors import unknown
from gpuwarm.core.file_options import FileOptions
from gpuwarm.io.formats.base import Content, TableFormat, TextFormat
from gpuwarm.io.tables.table import Table

_SIGNATURE_BYTES = 100_000
_Format = TypeVar("_Format", TextFormat, TableFormat)


@cache
def registered() -> tuple[TextFormat | TableFormat, ...]:
    modules = (importlib.import_module(f"{__name__}.{each.name}") for each in pkgutil.iter_modules(__path__))
    return tuple(each for module in modules for each in getattr(module, "FORMATS", ()))


def text_format(data: bytes, options: FileOptions) -> TextFormat | None:
    """The format of this normalised text, if it is a known one."""
    return _find(TextFormat, data[:_SIGNATURE_BYTES], options.format)


def recognised(table: Table, options: FileOptions) -> Content:
    """The table as its format reads it, or unchanged if it has none."""
    found = None if table.stated.format else _find(TableFormat, table, options.format)
    return table if found is None else found.read(table, options)


def _find(kind: type[_Format], sample: Any, wanted: str | None) -> _Format | None:
    formats = [each for each in registered() if wanted is None or each.name == wanted.lower()]
    if wanted is not None and not formats and wanted.lower() != "table":
        raise unknown("format", wanted, sorted({"table", *(each.name for each in registered())}))
    own = [each for each in formats if isinstance(each, kind)]
    # If a program has both text and table formats, text without a signature is left to be read as a table.
    is_forced = wanted is not None and own and (kind is TableFormat or len(own) == len(formats))
    return next((each for each in own if each.matches(sample)), own[0] if is_forced else None)
