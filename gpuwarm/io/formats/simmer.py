"""The monitors of simmer (R): arrivals, resources and attributes."""

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.io.dataset import Kind, Stated
from gpuwarm.io.formats.base import TableFormat
from gpuwarm.io.tables.table import Table


def _resources(table: Table, options: FileOptions) -> Table:
    settings = ("capacity", "queue_size", "limit")
    table.stated = Stated("simmer resources", time="time", parts=("resource",), ignored=settings, kind="level")
    return table


def _attributes(table: Table, options: FileOptions) -> Table:
    """A global attribute has no arrival's name, and holds until it is set again. An arrival's own is a tally."""
    is_global = np.isnan(table.numbers[table.format_columns("name")]).all()
    kind: Kind = "level" if is_global else "unknown"
    table.stated = Stated("simmer attributes", time="time", parts=("key",), ignored=("name",), kind=kind)
    return table


def _arrivals(table: Table, options: FileOptions) -> Table:
    """Adds the flow and waiting times, unless the table has waits of its own."""
    start, end, busy = map(table.values, table.format_columns("start_time", "end_time", "activity_time"))
    if not any("wait" in name.lower() for name in table.names):
        # The difference leaves rounding error, which would break the ties among waits of 0.
        waits = np.where(np.abs(end - start - busy) > 1e-12 * np.abs(end), end - start - busy, 0 * end)
        table.append("flow_time", end - start)
        table.append("waiting_time", waits)
    began = ~(start < 0)
    if not began.any():
        raise InputError.of("simmer_no_arrivals", source=table.source)
    if not began.all():
        table = table.subset(np.flatnonzero(began))
        table.warnings.append(Message("simmer_unstarted_arrivals_left_out", count=(~began).sum()))
    table.stated = Stated(
        "simmer arrivals",
        time="start_time",
        entity="name",
        ignored=("finished", "end_time"),
        kind="tally",
        where=(("finished", "TRUE"),),
    )
    return table


FORMATS = (
    TableFormat("simmer", lambda table: table.has("name", "start_time", "end_time", "activity_time"), _arrivals),
    TableFormat("simmer", lambda table: table.has("resource", "time", "server", "queue", "capacity"), _resources),
    TableFormat("simmer", lambda table: table.has("time", "name", "key", "value"), _attributes),
)
