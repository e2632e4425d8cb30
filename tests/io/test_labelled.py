"""Arrays of three axes, dicts of arrays, xarray, and Arrow columns that are of no use."""

import uuid

import numpy as np
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pyarrow import parquet

import gpuwarm as gw
from gpuwarm.core.errors import InputError
from gpuwarm.io import read


@pytest.fixture
def draws():
    """(chain, draw, parameter). Only the last parameter has a transient, of 50 draws."""
    values = np.random.default_rng(1).normal(size=(4, 300, 3))
    values[:, :50, 2] += 8
    return values


def check(dataset, draws, names):
    assert [measure.name for measure in dataset.measures] == names
    assert_array_equal(np.stack([measure.values for measure in dataset.measures], axis=2), draws)


def test_chain_draw_parameter(draws, tmp_path):
    np.save(tmp_path / "draws.npy", draws)
    for source in (draws, draws.tolist(), tmp_path / "draws.npy"):
        check(read(source), draws, ["value[0]", "value[1]", "value[2]"])
    check(read(draws.swapaxes(0, 1), layout="wide"), draws, ["value[0]", "value[1]", "value[2]"])
    assert 50 <= gw.detect(draws).truncation_point < 80


def test_draws_on_the_first_axis_are_not_taken_for_chains(draws):
    with pytest.raises(InputError, match="--layout wide"):
        read(draws.swapaxes(0, 1))


def test_a_dict_of_arrays(draws):
    dataset = read({"mu": draws[..., 0], "theta": draws[..., 1:], "time": 2.0 * np.arange(300)})
    check(dataset, draws, ["mu", "theta[0]", "theta[1]"])
    assert dataset.measures[0].interval == 2


@pytest.mark.ci
def test_xarray_with_its_dimensions_in_any_order(draws):
    xarray = pytest.importorskip("xarray")
    array = xarray.DataArray(draws, dims=("chain", "draw", "school"), coords={"school": list("abc")}, name="theta")
    for source in (array, array.transpose("school", "draw", "chain"), array.to_dataset()):
        check(read(source), draws, ["theta[a]", "theta[b]", "theta[c]"])
    check(read(array, where="school=b"), draws[..., 1:2], ["theta[b]"])
    assert [each.scenario for each in read(array, scenario="school").measures] == [f"school={x}" for x in "abc"]
    with pytest.raises(InputError, match="--time"):
        read(array.rename(draw="across", chain="down"))


def test_arrow_columns_of_no_use_are_skipped(draws, tmp_path):
    run, time = np.indices((4, 300)).reshape(2, -1)
    keys = [uuid.UUID(int=at).bytes for at in range(1200)]
    columns = {"key": pa.array(keys, getattr(pa, "uuid", lambda: pa.binary(16))()), "tags": [{"a": 1}] * 1200}
    parquet.write_table(pa.table(columns | {"run": run, "time": time, "mu": draws[..., 0].ravel()}), tmp_path / "a.pq")
    check(read(tmp_path / "a.pq"), draws[..., :1], ["mu"])
