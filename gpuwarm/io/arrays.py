"""Arrays, in memory or in NumPy's files."""

from typing import Any

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.core.wording import counted, shortened
from gpuwarm.io import limits
from gpuwarm.io.dataset import Dataset, Measure, Reading, Stream
from gpuwarm.io.diagnostics import examine, time_axis
from gpuwarm.io.inference.evidence import rises
from gpuwarm.io.tables.cells import any_number, is_number

_MIN_PAIRS = 20  # with fewer (time, value) pairs, the first column could rise by chance


def from_array(array: Any) -> Dataset:
    """Check an array or nested lists of shape (replications, observations); 1-D is one replication."""
    return described(checked("the data", array))


def described(values: Any, kind: str = "array") -> Dataset:
    """The data set of a checked array, from NumPy or CuPy."""
    shape = f"{counted(len(values), 'replication')} of {counted(values.shape[1], 'observation')}"
    measure = Measure("value", values, None, *examine("value", values), title="value")
    return Dataset((measure,), f"{kind}: {shape}", _transposed(values, Message("transpose_array")))


def read_array(source: str, name: str, array: Any, options: FileOptions) -> Reading:
    """An array from a file. Unlike one in memory, its runs may differ in length."""
    if options.time or options.replication or options.layout in ("long", "single"):
        raise InputError.of("array_has_no_columns", source=source)
    options.refuse("a table's rows and columns", f"{source} is an array", "scenario", "where", "between")
    if not options.layout and (timed := _timed_runs(source, array)):
        times, runs = ([run[:, at].astype(float) for run in timed] for at in (0, 1))
        _refuse_missing(source, runs, options)
        return Reading([Stream(name, [str(row) for row in range(len(runs))], runs, times)], "pairs of time and value")
    if dimensions(array) > 2:
        return _read_elements(source, name, array, options)
    values: list[np.ndarray] | np.ndarray
    warnings: tuple[Message, ...] = ()
    if not options.layout and _is_ragged(array):
        values = [checked(f"{source}, replication {row}", run)[0] for row, run in enumerate(array)]
    else:
        values = checked(source, array)
        if options.layout == "wide" and np.ndim(array) == 2:
            values = np.ascontiguousarray(values.T)
        elif not options.layout:
            warnings = _transposed(values, Message("transpose_by_layout"))
    _refuse_missing(source, values, options)
    stream = Stream(name, [str(row) for row in range(len(values))], values)
    return Reading([stream], "array", warnings=list(warnings), is_array=True)


def _timed_runs(source: str, array: Any) -> list[np.ndarray]:
    """The runs, if the array holds (time, value) pairs: one run of them, or several."""
    runs = {2: [array], 3: array}.get(dimensions(array), [])
    if not len(runs) or not all(dimensions(run) == 2 and len(run) >= _MIN_PAIRS and len(run[0]) == 2 for run in runs):
        return []
    pairs = [checked(source, run) for run in runs]
    return pairs if all(rises(run[:, 0]) and (np.diff(run[:, 0]) >= 0).all() for run in pairs) else []


def _refuse_missing(source: str, values: list[np.ndarray] | np.ndarray, options: FileOptions) -> None:
    for mark in filter(is_number, options.missing):
        if any((run == any_number(mark)).any() for run in values):
            raise InputError.of("array_has_missing_value", source=source, text=mark)


def dimensions(array: Any) -> int:
    """The number of dimensions of an array, or of nested lists by their first items."""
    depth = 0
    while isinstance(array, list | tuple) and array and depth <= limits.MAX_NESTING:
        array, depth = array[0], depth + 1
    return depth + getattr(array, "ndim", 0)


def check_elements(source: str, count: int) -> None:
    if count > limits.MAX_ELEMENTS:
        raise InputError.of("array_too_many_elements", source=source, count=count, limit=limits.MAX_ELEMENTS)


def _read_elements(source: str, name: str, array: Any, options: FileOptions) -> Reading:
    """(chain, draw, parameter), with a measure for each parameter. With --layout wide the draws come first."""
    try:
        values = np.asanyarray(array)
    except ValueError:
        raise InputError.of("array_lists_differ", source=source) from None
    values = values.swapaxes(0, 1) if options.layout == "wide" else values
    if not values.size or (values.shape[1] < 10 and not options.layout):
        raise InputError.of("array_second_axis_short", source=source, shape=str(values.shape), count=values.shape[1])
    check_elements(source, values[0, 0].size)
    reading, labels = Reading([], "array", is_array=True), [str(row) for row in range(len(values))]
    for place in np.ndindex(values.shape[2:]):
        title = f"{name}[{', '.join(map(str, place))}]"
        element = checked(f"{source}, {title}", values[:, :, *place])
        reading.streams.append(Stream(title, labels, np.ascontiguousarray(element), aliases=(name,)))
    if not options.layout and _transposed(np.asarray(reading.streams[0].values), ""):
        raise InputError.of("array_first_axis_like_time", source=source, shape=str(values.shape))
    return reading


def checked(source: str, array: Any) -> np.ndarray:
    """The array as finite floats of two dimensions, copied only if it must be."""
    if _is_ragged(array):
        lengths = [len(run) for run in array]
        raise InputError.of("array_ragged", source=source, least=min(lengths), most=max(lengths))
    try:
        values = np.asarray(array)
        if values.dtype.kind == "O" or (values.dtype.kind == "U" and isinstance(array, list)):
            values = values.astype(float)
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError.of("array_not_numeric", source=source, reason=shortened(str(error))) from None
    if values.dtype.kind not in "biuf":
        kind = "text" if values.dtype.kind in "SU" else shortened(str(values.dtype))
        raise InputError.of("array_not_real", source=source, kind=kind)
    if values.ndim not in (1, 2):
        raise InputError.of("array_dimensions", source=source, shape=str(values.shape))
    if not values.size:
        raise InputError.of("array_empty", source=source, shape=str(values.shape))
    values = np.atleast_2d(values)
    if isinstance(array, np.ma.MaskedArray) and array.mask.any():
        raise _bad_value(source, np.atleast_2d(np.ma.getmaskarray(array)), "masked")
    single = values.dtype.kind == "f" and values.itemsize <= 4
    values = values.astype(np.float32 if single else np.float64, copy=False)
    if not (np.isfinite(values.min()) and np.isfinite(values.max())):
        bad = ~np.isfinite(values)
        raise _bad_value(source, bad, "NaN" if np.isnan(values.flat[bad.argmax()]) else "infinite")
    return values


def _bad_value(source: str, bad: np.ndarray, what: str) -> InputError:
    row, column = np.unravel_index(bad.argmax(), bad.shape)
    return InputError.of("array_not_finite", source=source, what=what, row=row, column=column)


def _is_ragged(array: Any) -> bool:
    return (
        isinstance(array, list | tuple)
        and all(isinstance(run, list | tuple) or np.ndim(run) == 1 for run in array)
        and len({len(run) for run in array}) > 1
    )


def _transposed(values: np.ndarray, remedy: str | Message) -> tuple[Message, ...]:
    """A warning if time seems to run along the first axis."""
    rows, columns = values.shape
    axis = time_axis(values)
    if axis == 0 or (axis is None and columns < 50 and rows >= 10 * columns):
        return (Message("array_looks_transposed", rows=rows, columns=columns, remedy=remedy),)
    return ()
