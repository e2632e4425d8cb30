"""Where the time of the M/M/1 study with KS goes, on one thread, in ns for each observation that it needs."""

import ctypes
import statistics
import subprocess
import time
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from unittest.mock import patch

import numpy as np
from engine import study, times

from gpuwarm import backends, models
from gpuwarm.backends.native import NativeBackend
from gpuwarm.sources.model import ModelSource

P = 100
ROUNDS, CHAINS = 10_000_000, 12

# Enough independent multiplications to keep every vector port busy.
_PEAK = """
typedef float Vector __attribute__((vector_size(BYTES), aligned(4)));
#define EACH _Pragma("GCC unroll 16") for (int i = 0; i < CHAINS; ++i)
void peak(Vector* data, long rounds) {
    Vector x[CHAINS], factor = data[CHAINS];
    EACH x[i] = data[i];
    while (rounds--) {
        EACH x[i] *= factor;
    }
    EACH data[i] = x[i];
}
"""


def _peak(vector_bytes: int) -> Callable[[], int]:
    with TemporaryDirectory() as folder:
        path = str(Path(folder, "peak.so"))
        options = f"-O3 -march=native -shared -fPIC -DBYTES={vector_bytes} -DCHAINS={CHAINS} -x c -".split()
        subprocess.run(["cc", *options, "-o", path], input=_PEAK, text=True, check=True)
        peak = ctypes.CDLL(path).peak
    peak.argtypes, peak.restype = (np.ctypeslib.ndpointer(np.float32), ctypes.c_long), None
    return lambda: peak(np.ones(CHAINS * vector_bytes, np.float32), ROUNDS) or ROUNDS * CHAINS


def _in_the_cache() -> dict[str, float]:
    backend = backends.select("native", threads=1)
    runs = ModelSource(models.model("mm1"), P).start(backend, 1, np.arange(4, dtype=np.uint32))
    rows = np.random.default_rng(1).random((1024, P), np.float32)  # A network takes as long on sorted rows.
    # Each case runs for a while, since a core is slow for its first millisecond of wide vectors.
    cases = {
        "simulate": lambda: sum(runs.draw(np.arange(4, dtype=np.int32), 256).size for _ in range(200)),
        "sort": lambda: sum(backend.sort(rows) or rows.size for _ in range(200)),
        "peak": _peak(backend._engine.vector_bytes),
    }
    return times(cases, rounds=5)


def _in_a_study(experiments: int) -> dict[str, float]:
    search, calls = NativeBackend.search, []

    def timed(*arguments: object) -> None:
        began = time.perf_counter()
        search(*arguments)
        calls.append(time.perf_counter() - began)

    with patch.object(NativeBackend, "search", timed):
        began = time.perf_counter()
        needed = study(experiments)
        whole = time.perf_counter() - began
    return {"search": sum(calls) * 1e9 / needed, "whole": whole * 1e9 / needed}


def run(quick: bool) -> list[tuple[str, str]]:
    study(10)
    rounds = [_in_a_study(200 if quick else 2000) | _in_the_cache() for _ in range(1 if quick else 7)]
    ns = {name: statistics.median(each[name] for each in rounds) for name in rounds[0]}
    stages = {
        "simulating, timed alone in the cache": ns["simulate"],
        "sorting, timed alone in the cache": ns["sort"],
        "the rest of the kernels: sums, tests, steps past the answer": ns["search"] - ns["simulate"] - ns["sort"],
        "Python": ns["whole"] - ns["search"],
        "the whole study": ns["whole"],
    }
    rows = [(name, f"{value:.2f} ns, {value / ns['whole']:.0%}") for name, value in stages.items()]
    return [*rows, ("the core's limit", f"{ns['peak']:.3f} ns a vector operation")]
