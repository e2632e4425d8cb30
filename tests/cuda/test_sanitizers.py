"""The kernels under AddressSanitizer, UndefinedBehaviorSanitizer and ThreadSanitizer."""

import re

import numpy as np
import pytest

import gpuwarm as gw
from gpuwarm import backends
from gpuwarm.backends import sources
from gpuwarm.backends.cuda.backend import TILES
from tests.cuda import emulator, toolchain
from tests.cuda.test_record import QUEUE, recorded, verdicts_on_disordered_averages

pytestmark = pytest.mark.ci

BARRIER = re.compile(r"(?:__syncthreads|__syncwarp|Team<team>::wait)\(\)")
BARRIERS = [
    (path.name, number)
    for path in sorted((sources.directory() / "cuda").iterdir())
    for number, line in enumerate(path.read_text().splitlines(), 1)
    if BARRIER.search(line)
]


def sort(backend, p, dtype=np.float32):
    engine = backends.select(backend)
    engine.sort(engine.upload(np.random.default_rng(p).normal(size=(3, p)).astype(dtype)))


def detect(backend, p, dtype=np.float32):
    """Three candidates, with ties, each against its average and its partners."""
    data = np.random.default_rng(p).normal(size=(p, 9)).round(1).astype(dtype)
    for test in ("ks", "ad"):
        gw.detect(data, method="eickhoff", ratio=2, test=test, curve=True, backend=backend)


def record(backend, p=33, dtype=np.float32):
    """Two tiles, in a full block and a part of one."""
    recorded(backend, QUEUE._kernel(np.dtype(dtype)), p, dtype, slots=256 // p + 1, steps=64)


@pytest.mark.parametrize("sanitizer", emulator.SANITIZERS)
def test_every_instance_is_clean(backend, machine, sanitizer):
    machine.sanitizer = sanitizer
    for precision, dtype in ((32, np.float32), (64, np.float64)):
        options = {"replications": 37, "seed": 1, "precision": precision, "backend": backend}
        for model in {model._kernel(dtype).cpp[0]: model for model in toolchain.built_in_models()}.values():
            gw.simulate(model, observations=7, **options)
        gw.study("mm1", experiments=3, ratio=3, max_observations=70, **options)
        gw.estimate("mm1", observations=300, quantiles=[0.9], set={"rho": 0.2}, **options)
        gw.detect("mm1", method="mser5", observations=300, **options)
        record(backend, 100 if precision == 32 else 2, dtype)
        for p in (*(team * items - 1 for team, items in TILES), 4097, 8195):
            sort(backend, p, dtype)
        for p in (33, 1025):
            detect(backend, p, dtype)
            verdicts_on_disordered_averages(backend, p, dtype)
        for n, m in ((1, 33), (5000, 3300)):
            a, b = np.arange(n, dtype=dtype) // 3, np.arange(m, dtype=dtype) // 2
            gw.ks_test(a, [b, b + 1] if n > 1 else b, backend=backend)
            gw.ad_test(a, b, backend=backend)
    assert {name for name, _ in machine.launches} >= set(toolchain.instances())


@pytest.mark.parametrize(("file", "number"), BARRIERS)
def test_removing_a_barrier_is_caught(backend, machine, monkeypatch, file, number):
    whole = (sources.directory() / "cuda" / file).read_text().splitlines()
    # The lines before it make the place unique in the code of an instance.
    place = "\n".join(whole[number - 4 : number])
    without = "\n".join([*whole[number - 4 : number - 1], BARRIER.sub("(void)0", whole[number - 1])])
    machine.edit = lambda code: code.replace(place, without)
    backends.select(backend)
    machine.sanitizer = "thread"
    monkeypatch.setattr("gpuwarm.backends.cuda.backend._TEAMS", 1)  # So that a team does several tests.
    with pytest.raises(emulator.KernelFault, match="data race"):
        if file == "record.cu":
            record(backend)
        elif file == "compare.cu":
            verdicts_on_disordered_averages(backend, 33, np.float32)
        elif file == "sort.cu" or "parts" not in "".join(whole[number - 3 : number]):
            sort(backend, 100), sort(backend, 4097)
        else:
            detect(backend, 1025)


@pytest.mark.parametrize(
    ("right", "wrong", "report"),
    [
        ("if (place < count) to", "if (place <= count) to", "heap-buffer-overflow"),
        ("threads * items + threads * items / warp]", "threads * items]", "global-buffer-overflow|insufficient space"),
    ],
)
def test_an_overrun_is_caught(backend, machine, right, wrong, report):
    machine.sanitizer, machine.edit = "address", lambda code: code.replace(right, wrong)
    with pytest.raises(emulator.KernelFault, match=report):
        sort(backend, 100)
