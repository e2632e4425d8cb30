"""How the work is shared among threads must not change a result."""

from concurrent.futures import CancelledError

import numpy as np
import pytest

import gpuwarm as gw
from gpuwarm.analysis.executor import prepare
from gpuwarm.core.statuses import TOO_SHORT
from gpuwarm.engine.job import Verdicts
from gpuwarm.engine.threads import run_threaded


@pytest.mark.parametrize(("replications", "experiments"), [(100, 150), (700, 3), (4100, 3), (30_011, 1)])
def test_threads_and_the_number_of_experiments_change_nothing(replications, experiments):
    def points(count, **options):
        model = gw.model("mm1", rho=0.6)
        return gw.study(
            model, replications=replications, experiments=count, seed=8, **options
        ).truncation_points.tolist()

    expected = points(experiments, threads=1)
    assert points(experiments + 2, threads=5, max_memory="20MB")[:experiments] == expected
    assert points(1, threads=2) == expected[:1]


@pytest.mark.parametrize("options", [{"method": "auto", "replications": 20}, {"tolerance": 0.2}], ids=str)
def test_experiments_on_threads_of_their_own_give_the_same_points(options):
    one, three = (gw.study(gw.model("mm1", rho=0.8), experiments=13, seed=8, threads=n, **options) for n in (1, 3))
    assert one.truncation_points.tolist() == three.truncation_points.tolist() and len(one.counts) > 5
    assert (one.observations.tolist(), one.warnings) == (three.observations.tolist(), three.warnings)


@pytest.mark.parametrize("method", ["eickhoff", "asd", "welch"])
def test_two_teams_give_the_same_points_and_warnings(method):
    options = {"method": method, "experiments": 601, "observations": 120, "seed": 8}
    one, two = (gw.study(gw.model("mm1", rho=0.7), threads=n, **options) for n in (1, 2))
    assert one.truncation_points.tolist() == two.truncation_points.tolist() and len(one.counts) > 3
    assert one.warnings == two.warnings


@pytest.fixture
def job():
    pytest.importorskip("_gpuwarm_native")
    request = prepare("mm1", "study", {"seed": 4, "threads": 2, "backend": "native"})
    return request.job(request.inputs.measures[0].source, range(600))


def test_the_last_team_takes_over_the_threads(job, until, monkeypatch):
    sizes = []
    monkeypatch.setattr(
        "gpuwarm.engine.threads._CancellableBackend.set_threads", lambda team, threads: sizes.append(threads)
    )

    def run(part):
        if part.experiments[0]:
            until(lambda: 2 in sizes)
        verdicts = Verdicts.pending(part, TOO_SHORT, 0)
        verdicts.found(slice(None), part.experiments, 0)
        return verdicts

    assert run_threaded(run, False, job).truncation_point.tolist() == list(range(600))
    assert (sizes[0], sizes[-1]) == (1, 2)


def test_a_failure_ends_the_other_team(job, until):
    stopped = []

    def run(part):
        if part.experiments[0]:
            raise MemoryError
        until(part.backend.cancelled.is_set)
        with pytest.raises(CancelledError):
            part.start().draw(np.zeros(1, np.int32), 4)
        stopped.append(True)

    with pytest.raises(MemoryError):
        run_threaded(run, False, job)
    assert stopped
