"""What a simulator returns for each replication, in any of the forms in which Python programs collect output."""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.core.records import Records
from gpuwarm.core.wording import listed, shortened
from gpuwarm.io.dataset import Reading, Stated, Stream, Tag, TooFewRows
from gpuwarm.io.diagnostics import examine
from gpuwarm.io.formats import recognised
from gpuwarm.io.inference.layouts import read_table
from gpuwarm.io.measures import Sampled, details, sample
from gpuwarm.io.names import fold, tidy
from gpuwarm.io.resampling import aggregate_for, carried_forward, level_from, resample
from gpuwarm.io.tables.cleaning import clear_missing
from gpuwarm.io.tables.frames import from_frame, from_lists, is_table
from gpuwarm.io.tables.table import Table, stack


class Tables(dict[str, Table]):
    """One replication's output: a table under the name "", or one for each measure of a dict. It can be pickled."""


def tabulate(result: Any, source: str = "the result") -> Tables:
    """One replication's output as tables of numbers."""
    if isinstance(result, Tables):
        return result
    if not isinstance(result, Mapping) or _is_time_series(result):
        return Tables({"": _table(source, result, "value")})
    parts = {tidy(name): part for name, part in result.items() if _is_collection(part)}
    if not parts:
        raise InputError.of("simulator_without_series", source=source)
    if all(map(_is_flat, parts.values())) and len({len(part) for part in parts.values()}) == 1:
        return Tables({"": from_lists(source, parts)})
    return Tables({name: _table(f"{source}, {name}", part, name) for name, part in parts.items()})


@dataclass(frozen=True)
class ResultMeasure:
    """A measure of a simulator, and how a replication's rows become its observations."""

    name: str
    kind: Literal["tally", "level"]
    aggregate: str | None
    """How the rows in an interval are aggregated, or None if the rows themselves are the observations."""
    interval: float | None
    start: float | None
    """The model time at which the first observation begins. It is None where the rows have no times."""
    keeps_rows: bool
    """Whether estimates come from the rows. Otherwise they come from the observations."""
    running_mean: bool
    warnings: tuple[Message, ...]

    @property
    def is_timed(self) -> bool:
        return self.start is not None

    def resample(self, times: np.ndarray | None, values: np.ndarray, end: float | None = None) -> np.ndarray:
        """One replication's observations: those of the whole intervals up to `end`, or up to its last row."""
        if self.aggregate is None or times is None or self.interval is None:
            return values
        if not len(times) and (self.aggregate != "rate" or end is None):
            return values
        records = Records(self.kind, [times], [values], np.array([times[-1] if end is None else end]))
        sampled = resample(records, self.interval, self.aggregate, self.start)[0]
        return values[:0] if np.isnan(sampled).all() else carried_forward(sampled)[0]


class ResultReader:
    """Infers how to read a simulator's results from a few replications, and then reads every other in that way.

    It can be pickled. `until` is the model time at which those replications ended, if it is known. `sources`
    name them in messages.
    """

    def __init__(
        self, results: Sequence[Any], options: FileOptions, until: float | None = None, sources: Sequence[str] = ()
    ) -> None:
        labels = [str(number) for number in range(len(results))]
        sources = sources or [f"replication {label}" for label in labels]
        runs = [tabulate(result, source) for source, result in zip(sources, results, strict=True)]
        self.options, self.until, self.columns = options, until, _columns(runs[0])
        self.roles: dict[str, Stated] = {}
        for source, run in zip(sources, runs, strict=True):
            self._check_columns(run, source)
        with np.errstate(all="ignore"):
            reading = self._read(runs, labels, until)
            sampled, warnings = sample(reading, options)
        self.streams = [(each.stream.name, each.stream.tags) for each in sampled]
        self.measures = tuple(_result_measure(each, options) for each in sampled)
        self.description = "; ".join(details(reading, sampled))
        self.warnings = tuple(warnings)

    def read(self, result: Any, source: str = "the result") -> list[tuple[np.ndarray | None, np.ndarray]]:
        """The times (or None) and the values of each measure's rows in one replication. There may be none."""
        try:
            run = tabulate(result, source)
            self._check_columns(run, source)
            with np.errstate(all="ignore"):
                found = {(stream.name, stream.tags): stream for stream in self._read([run], [source], None).streams}
        except TooFewRows:
            found = {}
        return [_rows(measure, found.get(key)) for key, measure in zip(self.streams, self.measures, strict=True)]

    def _check_columns(self, run: Tables, source: str) -> None:
        if _columns(run) != self.columns:
            names, usual = listed(_columns(run), 20), listed(self.columns, 20)
            raise InputError.of("simulator_columns_differ", source=source, names=names, usual=usual)

    def _read(self, runs: Sequence[Tables], labels: Sequence[str], until: float | None) -> Reading:
        whole = Reading([], "simulator output")
        source = labels[0] if len(runs) == 1 else "the simulator's output"
        for name in runs[0]:
            table = stack(source, [run[name] for run in runs], "runs", labels)
            reading = self._read_table(name, table, is_alone=len(runs[0]) == 1)
            for stream in reading.streams:
                stream.tags = (Tag(name), *stream.tags)
                if until is not None and stream.times is not None and stream.kind not in ("tally", "entities"):
                    stream.spans = np.array([(times[0] if len(times) else 0, until) for times in stream.times], float)
            whole.streams += reading.streams
            whole.details += [detail for detail in reading.details if detail not in whole.details]
            whole.warnings += reading.warnings
            whole.columns += reading.columns
        return whole

    def _read_table(self, name: str, table: Table, *, is_alone: bool) -> Reading:
        """The column roles that were inferred from the first replications are reused for all later ones."""
        options = _own_options(table, self.options, is_alone=is_alone)
        clear_missing(table, options)
        content = recognised(table, options)
        if isinstance(content, Reading):
            return content
        content.stated = self.roles.get(name, content.stated)
        reading = read_table(content, options)
        self.roles.setdefault(name, reading.stated)
        return reading


def _result_measure(sampled: Sampled, options: FileOptions) -> ResultMeasure:
    measure, aggregate = sampled.measure, aggregate_for(sampled.stream, options)
    start = None if measure.times is None else float(measure.times[0])
    kind: Literal["tally", "level"] = "level" if aggregate == "time-average" else "tally"
    warnings, running_mean = examine(measure.title, measure.values, measure.labels)
    keeps_rows = measure.records is not None
    return ResultMeasure(measure.title, kind, aggregate, measure.interval, start, keeps_rows, running_mean, warnings)


def _rows(measure: ResultMeasure, stream: Stream | None) -> tuple[np.ndarray | None, np.ndarray]:
    if stream is None:
        return np.empty(0) if measure.is_timed else None, np.empty(0)
    if measure.start is None or stream.times is None:
        return None, stream.values[0]
    rows = stream.times[0], stream.values[0]
    return level_from(measure.start, *rows) if measure.kind == "level" else rows


def _own_options(table: Table, options: FileOptions, *, is_alone: bool) -> FileOptions:
    """The options that apply to one of a replication's tables."""
    time = options.time if is_alone or (options.time and table.find(options.time) is not None) else None
    if time is None and table.names[0] == "time" and len(table.names) == 2:
        time = "1"
    return dataclasses.replace(options, time=time, layout=options.layout or "single")


def _columns(run: Tables) -> list[str]:
    return sorted({fold(column or name) for name, table in run.items() for column in (name, *table.names)} - {""})


def _is_collection(value: Any) -> bool:
    is_iterable = isinstance(value, Iterable) and not isinstance(value, str | bytes)
    return is_table(value) or (is_iterable and getattr(value, "ndim", 1) > 0)


def _is_series(value: Any) -> bool:
    return hasattr(value, "to_frame") and hasattr(value, "index") and not callable(value.index)


def _is_time_series(result: Mapping[Any, Any]) -> bool:
    return bool(result) and all(isinstance(time, Real) and not _is_collection(x) for time, x in result.items())


def _is_flat(part: Any) -> bool:
    """Whether it is a plain sequence of cells."""
    if is_table(part) or _is_series(part) or isinstance(part, Mapping) or not hasattr(part, "__len__"):
        return False
    return not len(part) or _fields(next(iter(part))) is None


def _fields(row: Any) -> Mapping[Any, Any] | None:
    """A row's cells by name or position, or None if it is a single cell."""
    if isinstance(row, Mapping):
        return row
    if isinstance(row, tuple | list | np.ndarray):
        return dict(zip(getattr(row, "_fields", range(len(row))), row, strict=True))
    if dataclasses.is_dataclass(row):
        return {each.name: getattr(row, each.name) for each in dataclasses.fields(row)}
    if isinstance(row, Real) or not getattr(row, "__dict__", None):
        return None
    return {name: cell for name, cell in vars(row).items() if not name.startswith("_")} or None


def _table(source: str, result: Any, name: str) -> Table:
    """A result as a table. `name` is given to a column of values that has no name."""
    if _is_series(result):
        return _from_series(source, result, name)
    if is_table(result):
        return from_frame(result, source)
    if not _is_collection(result):
        raise InputError.of("simulator_output_scalar", source=source, value=shortened(repr(result), 40))
    if isinstance(result, np.ndarray) and result.dtype.names:
        return from_lists(source, {field: result[field] for field in result.dtype.names})
    if isinstance(result, Mapping) and not _is_time_series(result):
        return from_lists(source, result)
    rows = list(result.items() if isinstance(result, Mapping) else result)
    if not rows:
        raise TooFewRows.of("simulator_output_empty", source=source)
    if _fields(rows[0]) is None:
        if all(isinstance(value, Integral) for value in rows):
            checks.exact_as_float(f"the output of {source}", np.asarray(rows))
        return from_lists(source, {name: rows})
    return from_lists(source, _transposed(source, rows, name))


def _from_series(source: str, series: Any, name: str) -> Table:
    counts_rows = series.index.nlevels > 1 or np.array_equal(series.index, np.arange(len(series)))
    series = series if counts_rows or series.index.name else series.rename_axis("time")
    return from_frame(series.to_frame(series.name if name == "value" and series.name else name), source)


def _transposed(source: str, rows: list[Any], name: str) -> dict[Any, Any]:
    """Rows as columns. A pair is (time, value), unless it is two whole sequences: (times, values)."""
    first = rows[0]
    if not isinstance(first, tuple | list | np.ndarray):
        records = [_fields(row) or {} for row in rows]
        names = dict.fromkeys(field for record in records for field in record)
        return {field: [record.get(field) for record in records] for field in names}
    if len({len(row) if hasattr(row, "__len__") else 0 for row in rows}) > 1:
        raise InputError.of("simulator_rows_differ", source=source)
    if len(rows) == 2 and len(first) > 2 and not hasattr(first, "_fields") and all(isinstance(x, Real) for x in first):
        return {"time": first, name: rows[1]}
    fields: Iterable[Any] = getattr(first, "_fields", ("time", name) if len(first) == 2 else range(len(first)))
    return dict(zip(fields, zip(*rows, strict=True), strict=True))
