"""The user's own rules and tests on M/M/1 at rho 0.9, with 5,000 observations. Each time is the best of three."""

import runpy
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import meter
import numpy as np

import gpuwarm as gw
from gpuwarm import backends
from gpuwarm.core.wording import counted
from gpuwarm.sources.model import ModelSource

EXAMPLES = Path(__file__).parents[2] / "examples"
QUEUE, LENGTH = gw.model("mm1", rho=0.9), 5000
MSER = runpy.run_path(str(EXAMPLES / "own_rule.py"))["mser"]


def _best(function: Callable[[], float]) -> float:
    return min(function() for _ in range(3))


def _simulating(replications: int, experiments: int, threads: int) -> float:
    """The kernel alone, in chunks that stay in the cache, with nothing kept or rearranged."""
    source, backend = ModelSource(QUEUE, replications), backends.select("native", threads)
    wave, began = max(4096 // replications, 1), time.perf_counter()
    for first in range(0, experiments, wave):
        numbers = np.arange(first, min(first + wave, experiments), dtype=np.uint32)
        runs = source.start(backend, 1, numbers)
        for _ in range(LENGTH // 200):
            runs.draw(np.arange(numbers.size, dtype=np.int32), 200)
    return time.perf_counter() - began


def _overhead(replications: int, experiments: int, threads: int) -> str:
    spent, ratios = [], []

    @gw.method(batched=True)
    def timed(runs: np.ndarray) -> np.ndarray:
        began = time.perf_counter()
        cuts = MSER(runs)
        spent.append(time.perf_counter() - began)
        return cuts

    simulating = _best(lambda: _simulating(replications, experiments, threads))
    for _ in range(3):
        spent.clear()
        size = {"replications": replications, "experiments": experiments, "observations": LENGTH}
        whole = gw.study(QUEUE, method=timed, seed=1, backend="native", threads=threads, **size).seconds
        ratios.append((whole / (simulating + sum(spent)), whole, sum(spent)))
    ratio, whole, own = min(ratios)
    return f"{ratio:.2f} times ({whole:.2f} s against {simulating:.2f} s and {own:.2f} s)"


def slow_rule(runs: np.ndarray) -> int:
    """About a millisecond of plain Python."""
    return int(sum(abs(x) for x in runs[0].tolist() for _ in range(6))) % 100


def ks(a: np.ndarray, b: np.ndarray, alpha: float) -> np.ndarray:
    """At 5%, for 100 replications."""
    return ((a[:, 19:] < b[:, :81]) | (b[:, 19:] < a[:, :81])).any(axis=1)


def run(quick: bool) -> Iterator[tuple[str, str]]:
    values = 2 * 10**3 if quick else 10**5
    for threads in (1, 2):
        for p in (1, 10, 100, 1000):
            label = f"Batched MSER-5, {counted(p, 'replication')}, {counted(threads, 'thread')}"
            yield f"{label}: the study over simulating plus the rule", _overhead(p, values // max(p, 5), threads)
    study = "study", "mm1", "--method", f"{EXAMPLES}/own_rule.py:mser", "--replications", 100, "--seed", 1
    idle, busy = (meter.gpuwarm(*study, "--experiments", n, "--max-memory", "50MB").peak for n in (1, values // 100))
    yield "Its peak memory with `--max-memory 50MB`, beyond that of one experiment", f"{(busy - idle) / 1e6:.0f} MB"
    plain = {"method": slow_rule, "replications": 1, "experiments": values // 10, "seed": 1}
    one, two = (_best(lambda n=n: gw.study(QUEUE, threads=n, **plain).seconds) for n in (1, 2))
    yield "A plain rule: two threads over one, with the workers' start", f"{one / two:.2f} times as fast"
    size = {"experiments": values // 100, "seed": 1, "threads": 1}
    own, built_in = (_best(lambda x=x: gw.study(QUEUE, test=x, **size).seconds) for x in (ks, "ks"))
    yield "`eickhoff` with a KS test in NumPy, over the built-in one", f"{own / built_in:.1f} times the time"
