"""Ciw's records: a row for each service, rejection, baulk or renege at each node."""

import numpy as np

from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.io.dataset import Stated
from gpuwarm.io.formats.base import TableFormat
from gpuwarm.io.names import means
from gpuwarm.io.tables.table import Table


def _read(table: Table, options: FileOptions) -> Table:
    has_runs = table.blocks or options.replication or any(means(n, "replication", "pandas index") for n in table.names)
    if table.has("exit_date") and not has_runs and not options.scenario:
        _check_one_run(table)
    table.stated = Stated(
        "Ciw records",
        time="arrival_date",
        entity="id_number",
        order="id_number",
        parts=("node",),
        ignored=("service_start_date", "service_end_date", "exit_date", "destination", "server_id"),
        kind="tally",
        where=(("record_type", "service"),),
    )
    return table


def _check_one_run(table: Table) -> None:
    """Ciw lists the customers still inside first, so times do not show where one run ends and the next begins."""
    columns = table.format_columns("exit_date", "arrival_date", "id_number")
    records = table.numbers[columns]
    order = np.lexsort(records)
    left, came, who = records[:, order]
    twice = (who[1:] == who[:-1]) & (came[1:] > came[:-1]) & (came[1:] < left[:-1] * (1 - 1e-9))
    if twice.any():
        raise table.refuse(columns[2], order[1:][twice.argmax()], Message("ciw_runs_mixed"))


FORMATS = (TableFormat("ciw", lambda table: table.has("id_number", "node", "arrival_date", "waiting_time"), _read),)
