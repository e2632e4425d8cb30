"""Every form in which a simulator may return a replication gives the same measure."""

import pickle
from collections import namedtuple
from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.records import run_start
from gpuwarm.io import TooFewRows
from gpuwarm.io.results import ResultReader

TIMES = np.random.default_rng(2).exponential(1, (4, 60)).cumsum(axis=1)
Row = namedtuple("Row", "time wait")


@dataclass
class Visit:
    time: float
    wait: float


FORMS = {
    "frame": lambda t, x: pd.DataFrame({"time": t, "wait": x}),
    "records": lambda t, x: [{"time": a, "wait": b} for a, b in zip(t, x, strict=True)],
    "named tuples": lambda t, x: list(map(Row, t, x)),
    "dataclasses": lambda t, x: list(map(Visit, t, x)),
    "objects": lambda t, x: [SimpleNamespace(time=a, wait=b) for a, b in zip(t, x, strict=True)],
    "pairs": lambda t, x: zip(t, x, strict=True),
    "array": lambda t, x: np.column_stack([t, x]),
    "two sequences": lambda t, x: (t, x),
    "series": lambda t, x: pd.Series(x, t),
    "mapping": lambda t, x: dict(zip(t, x, strict=True)),
    "columns": lambda t, x: {"seed": 3, "time": t, "wait": list(x)},
    "dict of pairs": lambda t, x: {"wait": list(zip(t, x, strict=True))},
}


@pytest.mark.parametrize("form", FORMS)
def test_forms(form, data):
    reader = ResultReader([FORMS[form](TIMES[at], data[at]) for at in range(2)], FileOptions())
    reader = pickle.loads(pickle.dumps(reader))
    (measure,), ((times, values),) = reader.measures, reader.read(FORMS[form](TIMES[3], data[3]))
    assert_array_equal([times, values], [TIMES[3], data[3]])
    assert_array_equal(measure.resample(times, values), data[3])
    assert (measure.kind, measure.interval, measure.keeps_rows) == ("tally", None, True)


def test_a_dict_of_measures_of_different_kinds(data):
    present = np.tile([1, 2, 3, 2, 1, 0], 10)
    results = [{"wait": list(x[:50]), "present": pd.Series(present, t)} for t, x in zip(TIMES, data, strict=True)]
    reader = ResultReader(results[:3], FileOptions(), until=100)
    (wait, level), (waits, levels) = reader.measures, reader.read(results[3])
    assert (wait.name, wait.is_timed, level.name, level.kind) == ("wait", False, "present", "level")
    assert_array_equal(waits[1], data[3, :50])
    assert_allclose(level.resample(*levels, 100).mean(), np.diff(TIMES[3], append=100) @ present / 100)


def test_refusals(data):
    reader = ResultReader([{"a": data[0]}], FileOptions())
    assert len(reader.read({"a": []})[0][1]) == 0
    with pytest.raises(InputError, match="seed 4 has the columns b, but the first replication had a"):
        reader.read({"b": data[1]}, "seed 4")
    with pytest.raises(InputError, match="replication 0 is None"):
        ResultReader([None], FileOptions())
    with pytest.raises(TooFewRows):
        ResultReader([[]], FileOptions())


@pytest.mark.parametrize(("first", "start"), [(0, 0), (20, 0), (20.5, 20.5), (-1, -1)])
def test_a_run_starts_at_zero_unless_its_first_row_is_over_ten_gaps_late(first, start):
    reader = ResultReader(
        [{"time": first + np.r_[0, 2 * np.arange(1, 59) + TIMES[0, :58] % 1, 118], "x": TIMES[1] % 1}],
        FileOptions(interval=30),
    )
    assert reader.measures[0].start == run_start(first, 2) == start
