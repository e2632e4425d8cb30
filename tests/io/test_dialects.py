"""However one data set is written, it is read as the same numbers or refused."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from gpuwarm.core.errors import InputError
from gpuwarm.io import read

from .dialects import Dialect, make_truth


def check(measure, truth, scenario, unit):
    times, values = truth.times[scenario], truth.values[scenario]
    rows = measure.records
    assert (rows.kind if rows else "audit") == truth.kind
    if truth.kind == "audit":
        assert_allclose(sorted(measure.values.tolist()), sorted(values.tolist()), rtol=1e-12)
        assert_allclose(measure.times / unit, times[0], atol=1e-5)
        return
    size = values.shape[1]  # a level may be given a row more, at the start of the run
    assert_allclose(sorted(run[-size:].tolist() for run in rows.values), sorted(values.tolist()), rtol=1e-12)
    gaps = sorted((np.diff(run[-size:]) / unit).tolist() for run in rows.times)
    assert_allclose(np.sort(gaps, axis=0), np.sort(np.diff(times), axis=0), atol=1e-5)


def is_read(seed, folder):
    """Whether the data was read. Anything but the truth or a refusal fails."""
    truth = make_truth(seed)
    dialect = Dialect(seed, truth)
    path = dialect.write(folder)
    try:
        dataset = read(path)
        assert len(dataset.measures) == len(truth.values), dataset.description
        for scenario, measure in enumerate(dataset.measures):
            check(measure, truth, scenario, dialect.unit)
    except InputError:
        return False
    except Exception as error:
        error.add_note(f"seed {seed}, {truth.kind} {truth.values.shape}: {', '.join(dict.fromkeys(dialect.habits))}")
        raise
    return True


@pytest.mark.parametrize("seeds", [range(60), pytest.param(range(60, 1200), marks=pytest.mark.ci)], ids=len)
def test_every_dialect_gives_the_same_numbers_or_a_refusal(seeds, tmp_path_factory):
    outcomes = [is_read(seed, tmp_path_factory.mktemp("dialect")) for seed in seeds]
    assert np.mean(outcomes) > 0.8  # refusing everything would pass otherwise
