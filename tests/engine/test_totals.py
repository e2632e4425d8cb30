import numpy as np
import pytest

import gpuwarm as gw
from gpuwarm import backends
from gpuwarm.engine.job import Job
from gpuwarm.engine.totals import Batching, totals
from gpuwarm.sources.model import ModelSource


@pytest.mark.parametrize("p", [1, 3])
@pytest.mark.parametrize("batching", [Batching(), Batching(5), Batching(1, True), Batching(333, True)], ids=str)
def test_batch_sums_against_numpy_across_chunks_and_retirements(backend, p, batching):
    engine, (size, centred) = backends.select(backend), batching
    with engine.working():
        job = Job(ModelSource(gw.model("mm1"), p, np.float32), engine, 1, np.arange(3, dtype=np.uint32), 100_000)
        series = engine.download(job.start().draw(np.arange(3, dtype=np.int32), 1001)).astype(float).sum(axis=2)
        [wave] = totals(job, 100, 1001, batching)
        wave.extend(100)
        wave.extend(400)
        wave.retire(np.array([False, True, False]))
        wave.extend(1001)
    kept = series[::2] - (series[::2, size - 1, None] if centred else 0)
    assert np.array_equal(wave.values, kept[:, : 1001 // size * size].reshape(2, -1, size).sum(axis=2))


def test_equal_batch_sums_are_not_taken_for_constant_output():
    run = np.r_[np.arange(0.0, -4000, -1), np.tile([-4000.0, -4001], 8000)]
    assert gw.detect(run, method="yucesan", alpha=0.99).status == "no_steady_state"
    run[4001:] = -4002
    assert gw.detect(run, method="yucesan", alpha=0.99).truncation_point == 4001
