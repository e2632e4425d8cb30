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
from gpuwarm.io import TooFewRows, from_replications, resample, tabulate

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
    results = [pickle.loads(pickle.dumps(tabulate(FORMS[form](*run)))) for run in zip(TIMES, data, strict=True)]
    (measure,) = from_replications(results, FileOptions()).measures
    assert_array_equal(measure.values, data)
    assert_array_equal(measure.records.times, TIMES)
    assert measure.records.kind == "tally"


def test_a_dict_of_measures_of_different_kinds(data):
    present = np.tile([1, 2, 3, 2, 1, 0], 10)
    results = [{"wait": list(x[:50]), "present": pd.Series(present, t)} for t, x in zip(TIMES, data, strict=True)]
    wait, level = from_replications(results, FileOptions(), until=100).measures
    assert (wait.name, level.name, level.records.kind) == ("wait", "present", "level")
    assert_array_equal(wait.values, data[:, :50])
    whole, starts = resample(level.records, 100)
    assert_allclose(whole[:, 0], np.diff(TIMES, append=100) @ present / 100)
    assert starts == [0]


def test_refusals(data):
    with pytest.raises(InputError, match="replication 1 has the columns b, but replication 0 has a"):
        from_replications([{"a": data[0]}, {"b": data[1]}], FileOptions())
    with pytest.raises(InputError, match="replication 0 is None"):
        from_replications([None], FileOptions())
    with pytest.raises(TooFewRows):
        from_replications([[]], FileOptions())
