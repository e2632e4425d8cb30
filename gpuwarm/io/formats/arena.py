"""Arena's text export: rows of time and value, in which a time of -1 ends a replication."""

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.io.dataset import Stated
from gpuwarm.io.formats.base import TableFormat
from gpuwarm.io.tables.table import Blocks, Table


def _matches(table: Table) -> bool:
    if len(table.names) != 2 or table.blocks is not None or table.labels:
        return False
    times = table.numbers[0]
    ends = times < 0
    if ends[0] or not ends.any() or ends.mean() > 0.3 or not np.isin(times[ends], (-1, -2)).all():
        return False
    return bool((np.diff(times)[~ends[1:] & ~ends[:-1]] >= 0).all())


def _read(table: Table, options: FileOptions) -> Table:
    if len(table.names) != 2:
        raise InputError.of("arena_column_count", source=table.source, count=len(table.names))
    ends = table.numbers[0] < 0
    table.blocks = Blocks("runs", np.cumsum(ends), [str(number + 1) for number in range(ends.sum() + 1)])
    table.stated = Stated("Arena export", time=table.name(0), is_complete=True)
    return table.subset(np.flatnonzero(~ends))


FORMATS = (TableFormat("arena", _matches, _read),)
