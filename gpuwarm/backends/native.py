"""The native back end: kernels/native, compiled for several SIMD levels, on all cores."""

from functools import cache
from types import ModuleType

import numpy as np

from gpuwarm.backends import Unavailable
from gpuwarm.backends.host import HostArrays, cores
from gpuwarm.backends.protocol import Store, Sums
from gpuwarm.backends.sources import native_digest
from gpuwarm.backends.streams import Streams
from gpuwarm.backends.waves.native import NativeWaves
from gpuwarm.core.wording import counted, reason
from gpuwarm.stats.twosample import Test


@cache
def extension() -> ModuleType:
    try:
        import _gpuwarm_native
    except ModuleNotFoundError:
        raise Unavailable.of("native_not_built") from None
    except ImportError as error:
        raise Unavailable.of("native_load_failed", reason=reason(error)) from None
    if _gpuwarm_native.digest != native_digest():
        raise Unavailable.of("native_out_of_date")
    return _gpuwarm_native


class NativeBackend(HostArrays, NativeWaves):
    name = "native"

    def __init__(self, level: str, threads: int | None) -> None:
        levels = extension().levels()
        if level and level not in levels:
            raise Unavailable.of("simd_level_unavailable", level=level, levels=levels)
        self.level, self.threads = level or levels[0], threads or cores()
        self.device = f"{self.level}, {counted(self.threads, 'thread')}"
        self.lanes = 25_600 * min(self.threads, cores())
        self.step_bytes = 2 * self.lanes  # Beyond this, touching fresh memory costs more than fewer calls save.
        self._engine = extension().Engine(self.level, self.threads)

    def __reduce__(self) -> tuple[type, tuple[str, int]]:
        return NativeBackend, ("", self.threads)

    def simulate(self, streams: Streams, active: np.ndarray, start: int, steps: int) -> np.ndarray:
        out = np.empty((active.size, steps, streams.state.shape[2]), streams.state.dtype)
        if out.size:
            self._engine.simulate(out, streams, streams.schedule(start, steps), active, start)
        return out

    def sort(self, samples: np.ndarray) -> None:
        rows = samples.reshape(-1, samples.shape[-1], copy=False)
        # Ours gives each sample a lane, so NumPy's is faster when most lanes would be empty.
        if 2 * len(rows) * rows.itemsize <= self._engine.vector_bytes:
            rows.sort()
        else:
            self._engine.sort(rows)

    def record(
        self, samples: Streams | np.ndarray, store: Store, active: np.ndarray, start: int, steps: int, sums: Sums | None
    ) -> None:
        schedule = samples.schedule(start, steps) if isinstance(samples, Streams) else None
        self._engine.record(store.pool, store.table, samples, schedule, active, start, steps, sums)

    def compare_means(self, store: Store, active: np.ndarray, sums: Sums, first: int, test: Test) -> np.ndarray:
        out = np.empty(sums.marks.shape[:2], np.uint8)
        if out.size:
            self._engine.compare_means(store.pool, store.table, active, sums, first, test, out)
        return out

    def count_rejections(
        self,
        store: Store,
        active: np.ndarray,
        plan: np.ndarray,
        test: Test,
        seed: int,
        experiments: np.ndarray,
        skip: np.ndarray | None,
    ) -> np.ndarray:
        out = np.empty((active.size, len(plan)), np.int32)
        if out.size:
            self._engine.count_rejections(store.pool, store.table, active, plan, test, seed, experiments, skip, out)
        return out

    def statistics(self, kind: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        out = np.empty(len(first))
        self._engine.statistics(first, second, kind == "ad", out)
        return out
