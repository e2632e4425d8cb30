"""A short exact comparison of a back end with the NumPy reference, through every operation."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from gpuwarm.backends.numpy import NumpyBackend
from gpuwarm.backends.protocol import Backend, Store, Sums
from gpuwarm.backends.streams import Streams
from gpuwarm.compiler.graph import Graph
from gpuwarm.compiler.kernel import Kernel
from gpuwarm.compiler.lowering import lower
from gpuwarm.stats.twosample import Test

_SEED = 0x9E3779B97F4A7C15
_SLOTS, _STEPS, _P, _EVERY = 2, 64, 100, 4


def _drift(dtype: Any) -> Kernel:
    """The scale and the shift would show a compiler that fused them."""
    graph = Graph(dtype, None)
    mean, spread = graph.scheduled(2)
    program = lower(graph, graph.draw("normal") * spread + mean, 0, ())
    return Kernel.of(program, schedule=lambda times: np.stack([3 / times, 1.1 + 0 * times], axis=1))


def mismatch(backend: Backend) -> str | None:
    """The first thing in which the back end differs from NumPy, or None."""
    with backend.working():
        for dtype in (np.float32, np.float64):
            for (what, own), (_, right) in zip(_results(backend, dtype), _results(NumpyBackend(), dtype), strict=True):
                # Only the AD sum may be added up in another order.
                if not np.allclose(own, right, rtol=1e-12 if what == "ad statistics" else 0, atol=0):
                    return f"its {np.dtype(dtype)} {what} differ from NumPy's"
    return None


def _results(backend: Backend, dtype: Any) -> Iterator[tuple[str, np.ndarray]]:
    up, down = backend.upload, backend.download
    streams = Streams.start(backend, _drift(dtype), _SEED, [7, 2**32 - 1], _P, dtype)
    experiments, active = streams.experiments, up(np.arange(_SLOTS, dtype=np.int32))
    values = backend.simulate(streams, active, 0, _STEPS)
    yield "observations", down(values)

    # A long sample takes another way through the sort. Tiny values would show a device that flushes them to zero.
    long = down(values).reshape(1, -1).copy()
    long[:, ::3] *= np.finfo(np.float32).smallest_subnormal * 1000
    backend.sort(long := up(long))
    yield "long sorted samples", down(long)

    store = Store(backend.empty((4, _STEPS // 2, _P), dtype), up(np.array([[2, 0], [1, 3]], np.int32)))
    totals, dropped = backend.xp.zeros((2, _SLOTS, _P), np.float64)
    sums = Sums(_EVERY, totals, dropped, backend.empty((_SLOTS, _STEPS // _EVERY, _P), np.float64))
    backend.record(streams, store, active, 0, _STEPS, sums)
    yield "sorted samples", down(store.pool)
    yield "sums", down(sums.marks)

    plan = np.array([(cut - 1, cut, cut, _EVERY - 1, 1) for cut in range(1, _STEPS // _EVERY + 1)], np.int32)
    pairs = store.pool.reshape(2, -1, _P)
    for test in (Test("ks", 20.0 * _P), Test("ad", 2.5)):
        up(np.zeros((_SLOTS, _P)), dropped)
        yield f"{test.kind} verdicts on averages", down(backend.compare_means(store, active, sums, 0, test))
        counts = backend.count_rejections(store, active, plan, test, _SEED, experiments, None)
        yield f"{test.kind} verdicts", down(counts)
        yield f"{test.kind} statistics", down(backend.statistics(test.kind, pairs[0], pairs[1]))
