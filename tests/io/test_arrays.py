import subprocess
import sys

import numpy as np
import pytest
from scipy.signal import lfilter

from gpuwarm.core.errors import InputError
from gpuwarm.io import from_array


def test_arrays_are_neither_copied_nor_narrowed(data):
    for array in (data, data.astype(np.float32)):
        assert from_array(array).measures[0].values is array
    values = from_array([1, 2**40 + 1]).measures[0].values
    assert values.dtype == np.float64 and values.tolist() == [[1, 2**40 + 1]]


@pytest.mark.parametrize(
    ("array", "cause"),
    [
        ([[1, 2], [3, np.nan]], r"NaN at \[1, 1\]"),
        ([1, None], r"NaN at \[0, 1\]"),
        ([[1, -np.inf]], r"infinite at \[0, 1\]"),
        (np.ma.masked_equal([[1, 2], [3, 4]], 3), r"masked at \[1, 0\]"),
        (np.array(["a", "b"]), "holds text"),
        ([1, "n/a"], "n/a"),
        ([1j], "real numbers"),
        ([{}], "array of numbers"),
        ([[1, 2], [3]], "1 to 2 observations"),
        ([], "empty"),
        (3.0, "shape"),
        (np.zeros((2, 2, 2)), "shape"),
    ],
)
def test_refusals(array, cause):
    with pytest.raises(InputError, match=cause):
        from_array(array)


def autoregressive(seed, shape, phi=0.9):
    return lfilter([1], [1, -phi], np.random.default_rng(seed).normal(size=shape))


@pytest.mark.parametrize("replications", [1, 10])
def test_running_means_are_told_from_transients(replications):
    steps = np.arange(1, 1001)
    for seed in range(10):
        noise = autoregressive(seed, (replications, 1000))
        assert from_array(noise.cumsum(axis=1) / steps).measures[0].running_mean
        for values in (noise + 8 * (steps < 40), np.broadcast_to(steps > 1, noise.shape)):
            assert from_array(values.cumsum(axis=1) / steps).measures[0].running_mean
        rise_and_fall = 7 * np.exp(-(((steps - 250) / 275) ** 2)) - 8 * np.exp(-steps / 40) + noise.cumsum(axis=1) / 500
        assert not from_array(rise_and_fall).measures[0].running_mean
        fading = np.random.default_rng(seed).normal(size=noise.shape) / steps
        for other in (noise, noise + 100 * 0.99**steps, noise.cumsum(axis=1), fading, 0 * noise):
            assert not from_array(other).measures[0].running_mean


def test_identical_replications(data):
    assert not from_array(data).measures[0].warnings
    assert "(1, 4), so only 4 of 5" in str(from_array(data[[0, 1, 2, 3, 1]]).measures[0].warnings[0])
    rare = np.random.default_rng(1).random((200, 100)) < 0.01
    assert not from_array(rare).measures[0].warnings


def test_a_transposed_array_is_noticed():
    values = autoregressive(1, (100, 200))
    assert "looks transposed" in str(from_array(values.T).warnings[0])
    assert not from_array(values).warnings and not from_array(autoregressive(1, (1000, 100))).warnings


def test_arrays_and_small_files_load_no_table_library(wide, save):
    code = (
        f"import sys, gpuwarm.io as r; r.from_array([1, 2]); r.read({str(save(wide))!r}); "
        "sys.exit(any(name in sys.modules for name in ('pyarrow', 'pandas', 'openpyxl')))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
