"""Whole numbers that float64 cannot tell apart must never pass for a constant."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp

import gpuwarm as gw

SMALL = np.random.default_rng(1).integers(0, 20, (10, 200)) + np.maximum(100 - np.arange(200), 0)
REMEDY = "subtract a constant"


@pytest.mark.parametrize("form", ["array", "frame", "csv", "parquet"])
@pytest.mark.parametrize(("offset", "warned"), [(2**60, True), (-(2**60), True), (2**52, False)])
def test_data_gets_a_warning(form, offset, warned, tmp_path):
    source = SMALL + offset
    if form != "array":
        source = pd.DataFrame(source.T).add_prefix("rep")
    if form in ("csv", "parquet"):
        getattr(source, f"to_{form}")(source := tmp_path / f"runs.{form}", index=False)
    assert any(REMEDY in warning for warning in gw.detect(source).warnings) == warned


@pytest.mark.parametrize("test", [gw.ks_test, gw.ad_test])
def test_two_sample_tests_refuse_them(test):
    with pytest.raises(gw.InputError, match=REMEDY):
        test(SMALL[:, 0] + 2**60, SMALL[:, -1] + 2**60)


def test_timestamps_that_are_well_apart_are_compared():
    a, b = np.random.default_rng(2).integers(0, 10**12, (2, 50))
    assert gw.ks_test(a + 2**60, b + 2**60).statistic == pytest.approx(ks_2samp(a, b).statistic)


def counts(seed, observations):
    return (2**60 + np.random.default_rng(seed).integers(0, 20, observations)).tolist()


class Counts:
    def init(self, replications, rng):
        return replications

    def step(self, state, rng):
        return state, 2**60 + rng.integers(0, 20, state)


@pytest.mark.parametrize("simulator", [counts, Counts])
def test_a_simulator_is_refused(simulator):
    with pytest.raises(gw.InputError, match=f"the output of .* lies near 1.15e.18.*{REMEDY}"):
        gw.detect(simulator, seed=1, threads=1)
