"""Random programs against plain NumPy, on the same random numbers."""

import numpy as np
import pytest

import gpuwarm as gw
from tests.compiler.test_programs import RandomProgram, Replayed, stacked


@pytest.mark.parametrize("seed", [*range(6), *(pytest.param(seed, marks=pytest.mark.ci) for seed in range(6, 80))])
def test_random_programs_stay_near_numpy(seed):
    for precision, tolerance in ((32, 1e-3), (64, 1e-11)):
        total, *draws = stacked(gw.jit(RandomProgram)(seed), precision=precision, observations=5).astype(float)
        plain, replay = Replayed(seed), iter(np.transpose(draws, (2, 0, 1)))
        state = plain.init(len(total), None)
        for values in total.T:
            state, measures = plain.step(state, replay)
            np.testing.assert_allclose(values, measures["total"], rtol=tolerance, atol=tolerance)
