"""The rows of Mesa's `batch_run`: RunId, iteration, Step, the parameters, the model's reporters, and an agent's."""

import numpy as np

from gpuwarm.core.file_options import FileOptions
from gpuwarm.io.dataset import Stated, TooFewRows
from gpuwarm.io.formats.base import TableFormat
from gpuwarm.io.inference.evidence import changes
from gpuwarm.io.inference.ordering import combined, occurrences
from gpuwarm.io.names import is_seed
from gpuwarm.io.tables.table import Table

_MIN_CROSSED = 0.7  # the share of (value, iteration) pairs that must occur; the last iteration may be incomplete


def _read(table: Table, options: FileOptions) -> Table:
    run, step = table.format_columns("RunId", "Step")
    _renumber_runs(table, run, step)
    starts = np.append(0, changes(table.numbers[run]))  # where each block of consecutive rows of one run starts
    _, firsts, runs = np.unique(table.numbers[run][starts], return_index=True, return_inverse=True)
    firsts = starts[firsts]
    if _is_constant(table.numbers[step], starts, firsts[runs]):
        remedy = "give batch_run data_collection_period=1"
        raise TooFewRows.of("only_last_step_saved", source=table.source, what="last step", remedy=remedy)
    constants = [at for at in range(len(table.names)) if _is_constant(table.numbers[at], starts, firsts[runs])]
    parameters = [at for at in constants if at > run and _is_parameter(table, at, firsts)]
    table.stated = Stated(
        "Mesa batch_run",
        replication="RunId",
        time="Step",
        member="AgentID",
        scenarios=tuple(table.name(at) for at in parameters),
        ignored=("iteration", *(table.name(at) for at in range(len(table.names)) if at in constants or at < run)),
        is_complete=True,
    )
    return table


def _renumber_runs(table: Table, run: int, step: int) -> None:
    """Each call of `batch_run` counts its runs from 0, so the runs of batches that were joined get new numbers."""
    runs, steps = table.numbers[run], table.numbers[step]
    starts = np.append(True, (runs[1:] != runs[:-1]) | (steps[1:] < steps[:-1]))
    batches = occurrences(runs[starts])  # agents come and go, so the n-th block of a run is taken as batch n
    if batches.any():
        agents = [table.numbers[table.names.index("AgentID")]] if table.has("AgentID") else []
        if combined(table.values(run), table.values(step), *agents).max() + 1 < table.rows:
            runs += batches[np.cumsum(starts) - 1] * (np.nanmax(runs) + 1)


def _is_constant(values: np.ndarray, starts: np.ndarray, firsts: np.ndarray) -> bool:
    """Whether every row of each block has the value of its run's first row."""
    if not np.array_equal(values[starts], values[firsts], equal_nan=True):
        return False
    differs = values[1:] != values[:-1]
    differs[starts[1:] - 1] = False
    return not differs.any() or not (differs & ~(np.isnan(values[1:]) & np.isnan(values[:-1]))).any()


def _is_parameter(table: Table, column: int, firsts: np.ndarray) -> bool:
    """Mesa does not mark its parameters. Each value of a parameter occurs in every iteration, or in its own batch.

    A reporter that is fixed at random when a run starts has a value of its own in nearly every run.
    """
    if table.names[column] in ("Step", "iteration", "AgentID") or is_seed(table.names[column]):
        return False
    table.as_text(column)
    values = np.nan_to_num(table.numbers[column][firsts], nan=np.inf)
    iterations = table.numbers[table.names.index("iteration")][firsts] if table.has("iteration") else 0 * firsts
    distinct = len(np.unique(values))
    is_crossed = combined(values, iterations).max() + 1 >= _MIN_CROSSED * distinct * len(np.unique(iterations))
    return bool(is_crossed or len(changes(values)) < distinct <= len(values) / 2)


def _read_agents(table: Table, options: FileOptions) -> Table:
    """`get_agent_vars_dataframe`, to which users add their own column of runs."""
    table.stated = Stated("Mesa agent reporters", time="Step", member="AgentID")
    return table


FORMATS = (
    TableFormat("mesa", lambda table: table.has("RunId", "Step"), _read),
    TableFormat("mesa", lambda table: table.has("Step", "AgentID"), _read_agents),
)
