"""Whether each block of rows (a file, or the rows below a repeated header) is a run or a page of one table."""

import numpy as np

from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.io.inference.evidence import changes, start_alike
from gpuwarm.io.inference.roles import Roles
from gpuwarm.io.names import families, means
from gpuwarm.io.tables.table import Table


def join_pages(table: Table, roles: Roles, options: FileOptions) -> None:
    """Treat the blocks as one table if each continues the one before."""
    blocks = table.blocks
    if blocks is None or blocks.kind == "runs":
        return
    starts = np.append(0, changes(blocks.numbers))
    if blocks.kind == "files":
        are_runs = any(means(stem, "run stem") for stem in families(blocks.names))
        if not are_runs and roles.replication is None and len(starts) > 1 and _times_continue(table, roles, starts):
            table.warnings.append(Message("files_read_as_one_run"))
            table.blocks = None
    elif len(starts) < 2 or options.layout == "single" or not _are_runs(table, roles, options, starts):
        table.blocks = None


def _times_continue(table: Table, roles: Roles, starts: np.ndarray) -> bool:
    """Whether each block starts when the previous one ends, within 1.5 times the first block's longest time step."""
    if roles.axis is None or roles.axis in table.labels:
        return False
    axis = table.numbers[roles.axis]
    gaps = np.fmin.reduceat(axis, starts)[1:] - np.fmax.reduceat(axis, starts)[:-1]
    return bool((gaps >= 0).all() and gaps.max() <= 1.5 * np.diff(np.sort(axis[: starts[1]])).max(initial=0))


def _are_runs(table: Table, roles: Roles, options: FileOptions, starts: np.ndarray) -> bool:
    keys = [table.numbers[at] for at in (roles.replication, roles.axis) if at is not None and at not in table.labels]
    if keys:
        # Every block must start within a quarter of the first block's range from that block's first value.
        restart = all((np.abs(x[starts] - x[0]) <= 0.25 * (np.nanmax(x[: starts[1]]) - x[0])).all() for x in keys)
        return restart and bool((np.diff(keys[-1]) < 0).mean() < 0.3)  # the rows must also be mostly sorted
    if roles.replication is not None or roles.groups:
        return False
    columns = roles.measures(table)
    alike = start_alike(np.split(table.numbers[columns[0]], starts[1:])) if columns else None
    if options.layout == "long" or alike is not None:
        return options.layout == "long" or bool(alike)
    sizes = np.diff(starts, append=table.rows)
    is_paged = len(sizes) > 2 and np.ptp(sizes[:-1]) == 0 and sizes[-1] < sizes[0]
    key = "headers_read_as_pages" if is_paged else "headers_read_as_runs"
    table.warnings.append(Message(key, source=table.source, count=len(starts)))
    return not is_paged
