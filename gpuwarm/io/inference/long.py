"""Tables with a row per observation and a column per measure: audits, entity logs, state changes."""

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.io.dataset import Options, Reading, Stream, counted, listed
from gpuwarm.io.names import key, means
from gpuwarm.io.ordering import clock, is_even
from gpuwarm.io.roles import Roles, describe
from gpuwarm.io.runs import Runs, find_runs
from gpuwarm.io.table import Table

# The columns that mark a simulator's table, and those in it that are settings rather than outputs.
_KNOWN = {
    "simmer resources": ({"resource", "time", "server", "queue", "capacity"}, {"capacity", "queue_size", "limit"}),
    "simmer arrivals": ({"name", "start_time", "end_time", "activity_time"}, {"finished"}),
    "simmer attributes": ({"time", "name", "key", "value"}, set()),
    "Ciw records": ({"id_number", "node", "arrival_date", "waiting_time"}, set()),
}


def read_long(table: Table, roles: Roles, options: Options) -> Reading:
    """A stream for each measure in each group of rows."""
    keys = [key(name) for name in table.names]
    simulator = next((name for name, (marks, _) in _KNOWN.items() if marks <= set(keys)), None)
    roles.others = [at for at in roles.others if not simulator or keys[at] not in _KNOWN[simulator][1]]
    reading = Reading([], "")
    rows = np.arange(table.rows)
    if simulator == "simmer arrivals":
        roles.entities = True
        rows = _finished(table, keys, reading)
    if simulator == "Ciw records" and roles.replication is None and table.parts is None and roles.counter is None:
        _check_one_run(table, keys)
    groups, layout = find_runs(table, roles, options, rows, reading.warnings)
    reading.layout = f"{simulator}, {layout}" if simulator else layout
    reading.details = describe(table, roles)
    measures = _measures(table, roles, options, reading)
    if simulator == "simmer arrivals" and not roles.chosen and not any("wait" in name for name in keys):
        start, end, busy = (table.values(keys.index(f"{name}_time")) for name in ("start", "end", "activity"))
        # The difference leaves rounding error, which would break the ties at no wait.
        waits = np.where(np.abs(end - start - busy) > 1e-12 * np.abs(end), end - start - busy, 0 * end)
        measures += [("flow_time", None, end - start), ("waiting_time", None, waits)]
    times = None if roles.time is None else clock(table, roles.time)
    refusals = []
    for group, runs in groups:
        run_times = None if times is None else _run_times(times, runs, roles.time in table.dated)
        for name, column, values in measures:
            stream = Stream(name, [label for label, _ in runs], [values[rows] for _, rows in runs], run_times)
            stream.tags, stream.aliases = group, (roles.chosen[column],) if column in roles.chosen else ()
            if column is None and name == "rate":
                stream.kind = "events"
            elif simulator in ("simmer resources", "simmer attributes"):
                stream.kind = "level"
            elif roles.entities:
                stream.kind = "tally"
            try:
                if note := _drop_missing(table, stream, column, runs, options):
                    reading.warnings.append(f"{stream.title if len(groups) > 1 else name}: {note}")
                reading.streams.append(stream)
            except InputError as error:
                refusals.append(error)
                reading.warnings.append(f"{stream.title} was left out: {error}")
    if refusals and (not reading.streams or (roles.chosen and len(groups) == 1)):
        raise refusals[0]
    return reading


def _finished(table: Table, keys: list[str], reading: Reading) -> np.ndarray:
    """The rows of simmer's arrivals that began, and were not turned away."""
    kept = ~(table.numbers[keys.index("start_time")] < 0)
    if "finished" in keys:
        kept &= table.numbers[keys.index("finished")] != 0
    if not kept.any():
        raise InputError(f"{table.source} has no arrival that finished; run the model for longer")
    if not kept.all():
        reading.warnings.append(f"{counted(int((~kept).sum()), 'unfinished arrival')} left out")
    return np.flatnonzero(kept)


def _check_one_run(table: Table, keys: list[str]) -> None:
    """Ciw lists the customers still inside first, so times do not show where one run ends and the next begins."""
    if "exit_date" in keys:
        records = table.numbers[[keys.index(name) for name in ("exit_date", "arrival_date", "id_number")]]
        order = np.lexsort(records)
        left, came, who = records[:, order]
        twice = (who[1:] == who[:-1]) & (came[1:] > came[:-1]) & (came[1:] < left[:-1] * (1 - 1e-9))
        if twice.any():
            fault = "the customer is in two places at once, so the records are of several runs"
            remedy = "add a column called run, or save a file for each"
            raise table.refuse(keys.index("id_number"), order[1:][twice.argmax()], fault, remedy)


def _measures(
    table: Table, roles: Roles, options: Options, reading: Reading
) -> list[tuple[str, int | None, np.ndarray]]:
    """The name, column and values of each measure: those asked for, or all that could be one."""
    if roles.chosen:
        return [(table.name(at), at, table.values(at)) for at in roles.chosen]
    numeric = [at for at in roles.others if at not in table.labels and not means(table.names[at], "label")]
    clocks = [at for at in numeric if _is_clock(table, roles, at)]
    columns = [at for at in numeric if at not in clocks and np.isfinite(table.numbers[at]).any()]
    if unused := [table.name(at) for at in roles.others if at not in columns]:
        reading.details.append(f"not used: {listed(unused)}")
    texts = [at for at in roles.others if any(label[0].isdigit() for label in table.labels.get(at, ())[:1])]
    if texts and not columns and options.aggregate != "rate":
        table.values(texts[-1])
    if roles.time is not None and (options.aggregate == "rate" or not (columns or clocks)):
        return [("rate", None, np.ones(table.rows))]
    if roles.time is not None and not columns:
        end = max(clocks, key=lambda at: np.nanmean(table.numbers[at]))
        name = f"{table.name(end)} - {table.name(roles.time)}"
        return [(name, None, table.values(end) - table.values(roles.time))]
    if not columns:
        names = listed([table.name(at) for at in range(len(table.names))], 16)
        raise InputError(f"{table.source} has no column that looks like a measure; give --value one of {names}")
    for at in texts:
        reading.warnings.append(f"left out {table.name(at)}, for text like {table.labels[at][0][:40]!r}")
    for at in (at for at in numeric if at in table.bad and at not in (*columns, *clocks)):
        reading.warnings.append(f"left out {table.name(at)}, for text like {table.bad[at][1][:40]!r}")
    is_alone = len(columns) == 1
    return [(table.names[at] or ("value" if is_alone else table.name(at)), at, table.values(at)) for at in columns]


def _is_clock(table: Table, roles: Roles, column: int) -> bool:
    """Whether a column is another reading of the clock, such as the time of leaving."""
    if column in table.dated:
        return not means(table.names[column], "span")
    if roles.time is None or not means(table.names[column], "clock", "time"):
        return False
    pairs = table.numbers[[column, roles.time], :: max(1, table.rows // 10_000)]
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if pairs.shape[1] < 2 or not np.ptp(pairs, axis=1).all():
        return False
    closeness = np.corrcoef(pairs)[0, 1]
    return bool(closeness > (0.3 if (pairs[0] >= pairs[1]).all() else 0.98))


def _run_times(times: np.ndarray, runs: Runs, is_dated: bool) -> list[np.ndarray]:
    found = [times[rows] for _, rows in runs]
    if is_dated and max(run[0] for run in found) > min(run[-1] for run in found):
        return [run - run[0] for run in found]  # runs that followed one another on the calendar
    return found


def _drop_missing(table: Table, stream: Stream, column: int | None, runs: Runs, options: Options) -> str:
    """Leave out rows without a value, and say so. In a regular audit only those at the end may go."""
    masks = [np.isnan(values) for values in stream.values]
    missing, total = sum(int(mask.sum()) for mask in masks), sum(map(len, masks))
    if not missing:
        return ""
    if missing == total or (2 * missing > total and not stream.aliases):
        raise InputError(f"{stream.title} has a value in only {total - missing:,} of its {total:,} rows")
    first = min(int(rows[mask].min()) for (_, rows), mask in zip(runs, masks, strict=True) if mask.any())
    is_audit = stream.kind != "tally" and stream.times is not None and is_even(np.diff(stream.times[0]))
    is_bare = len(table.names) == len(runs) == 1
    if (is_audit or is_bare) and options.interval is None and column is not None:
        for (_, rows), mask in zip(runs, masks, strict=True):
            if mask[: len(mask) - mask.sum()].any():
                remedy = "fill it in, or " + ("delete the row" if is_bare else "give --interval to average the others")
                raise table.refuse(column, rows[mask.argmax()], "the value is missing", remedy)
    place = "" if column is None else f" (the first is at {table.locate(column, first)})"
    why = " as unfinished" if stream.kind == "tally" else ""
    stream.values = [values[~mask] for values, mask in zip(stream.values, masks, strict=True)]
    if stream.times is not None:
        stream.times = [times[~mask] for times, mask in zip(stream.times, masks, strict=True)]
    return f"left out {missing:,} of {total:,} rows{why}, with no value{place}"
