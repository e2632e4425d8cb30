"""`--backend auto` looks for a GPU only when the job is large enough to gain from one."""

import subprocess
import sys
from collections import deque
from importlib.util import find_spec

import numpy as np
import pytest

import gpuwarm as gw
from gpuwarm import backends
from gpuwarm.analysis.executor import prepare
from gpuwarm.backends import JobSize, cuda
from gpuwarm.batch.cluster.backlog import Backlog, Work

pytestmark = pytest.mark.skipif(not find_spec("_gpuwarm_native"), reason="the limits are those of the native back end")

SMALL_JOBS = """
import gpuwarm as gw, numpy as np
data = gw.simulate("mm1", seed=1)
gw.detect(data, method="eickhoff"), gw.ks_test(data, data), gw.study("mm1", experiments=5, seed=1)
"""


def test_small_jobs_never_import_cupy(tmp_path):
    (tmp_path / "cupy.py").write_text("import os; os._exit(9)")
    code = f"import sys; sys.path.insert(0, {str(tmp_path)!r})\n{SMALL_JOBS}"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


@pytest.mark.parametrize(
    ("source", "experiments", "options", "on_gpu"),
    [
        ("mm1", 10_000, {}, True),
        ("mm1", 1, {"replications": 10**6}, True),
        ("mm1", 100, {}, False),
        ("mm1", 10_000, {"threads": 64}, False),
        ("mm1", 10_000, {"max_observations": 100}, False),
        (gw.model("mm1", rho=0.5), 10_000, {}, False),
        ("mm1", 1, {"method": "mser5", "observations": 13 * 10**6}, False),
        ("mm1", 1, {"observations": 10**8}, False),
        (np.arange(50_000.0).reshape(5000, 10) % 7, 10**6, {}, False),
    ],
    ids=lambda value: "data" if isinstance(value, np.ndarray) else str(value),
)
def test_which_jobs_go_to_the_gpu(monkeypatch, source, experiments, options, on_gpu):
    asked = []
    monkeypatch.setitem(sys.modules, "cupy", sys.modules.get("cupy"))
    monkeypatch.setattr(cuda, "if_sound", asked.append)
    prepare(source, "study", {"threads": 2, **options}, experiments)
    assert bool(asked) == on_gpu


def test_without_the_native_back_end_smaller_jobs_do(monkeypatch):
    assert not JobSize(1000, 10**8).suits_gpu(2)
    monkeypatch.setattr(backends, "find_spec", lambda name: None)
    assert JobSize(1000, 10**8).suits_gpu(2)


@pytest.mark.parametrize(("studies", "on_gpu"), [(2, False), (30, True)])
def test_the_studies_of_a_sweep_count_together(studies, on_gpu):
    sizes = [JobSize(100, 10**10), JobSize(10**5, 0), *[JobSize(10**5, 10**8)] * studies]
    backlog = Backlog([Work(None, {}, deque([range(1)]), 10, size) for size in sizes])
    backlog.choose_for_gpu(2)
    assert [backlog.take(1).large for _ in sizes] == [False, False, *[on_gpu] * studies]
