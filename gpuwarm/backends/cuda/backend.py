"""The back-end protocol on a GPU. Each operation queues its kernels, and none but `download` waits."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from gpuwarm.backends.cuda.kernels import THREADS, WARP, Kernels, instance, model_type, stretches
from gpuwarm.backends.cuda.waves import CudaWaves
from gpuwarm.backends.protocol import Array, Store, Sums
from gpuwarm.backends.streams import Streams
from gpuwarm.compiler.kernel import BLOCK
from gpuwarm.stats.twosample import Test

OUT_OF_MEMORY = 2
"""The status of that error in both the runtime and the driver."""

TILES = ((8, 4), (32, 4), (32, 8), (32, 16), (128, 8), (256, 8), (256, 16))
"""The shapes of the sort: the threads for a tile, and the values that each holds in registers."""
MERGE_ITEMS = 8
FUSED_BYTES, FUSED_TILE_BYTES = 512, 128
"""The largest sample that a thread of record.cu sorts in its registers, and one replication's part of a tile."""

_SPARE = 1 << 23
"""The values in the merge sort's workspace, unless one sample is longer."""
_SPAN = 1 << 13
"""The values of a pair of samples that a team takes in `statistics`."""
_TEAMS = 1 << 13
"""Enough teams to keep any GPU busy."""
_NO_SUMS = 1, None, None, 0, 0

_Operation = TypeVar("_Operation", bound=Callable[..., Any])


class Rows(NamedTuple):
    """The parameters `GW_ROWS_OF` in common.cuh."""

    pool: Array
    table: Array | None
    active: Array
    pitch: int
    page_bits: int
    p: int

    @classmethod
    def paged(cls, store: Store, active: Array) -> "Rows":
        _, page, p = store.pool.shape
        return cls(store.pool, store.table, active, store.table.shape[1], page.bit_length() - 1, p)


@contextmanager
def on_device(cupy: Any, number: int) -> Iterator[None]:
    """Makes a device the current one, and turns each way in which it can run out of memory into `MemoryError`."""
    try:
        with cupy.cuda.Device(number):
            yield
    except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError) as error:
        # The pool's own error is a MemoryError already. These come from loading or launching a kernel.
        if error.status == OUT_OF_MEMORY:
            raise MemoryError(str(error)) from None
        raise


def _on_device(operation: _Operation) -> _Operation:
    @wraps(operation)
    def scoped(self: "CudaBackend", *arguments: Any, **keywords: Any) -> Any:
        with self._current():
            return operation(self, *arguments, **keywords)

    return cast(_Operation, scoped)


def _team(p: int) -> int:
    return WARP if p <= 1024 else THREADS


def _test_arguments(test: Test, p: int) -> tuple[int, np.float64]:
    """The parameters `shift` and `critical` in compare.cu."""
    return -1 if test.kind == "ad" else round(test.critical / p) - 1, np.float64(test.critical)


def _test_work(test: Test, p: int) -> int:
    """AD's merge walk takes some 100 instructions for each of the 2 p values. KS takes fewer, but reads them all."""
    return max(2 * p if test.kind == "ad" else p, WARP)


class CudaBackend(CudaWaves):
    name = "cuda"
    lanes = 1 << 22
    """Far more than a GPU has threads: the detectors size their chunks by it, and each chunk ends in a wait."""
    step_bytes = 8 * lanes
    page = 32

    def __init__(self, cupy: Any, number: int) -> None:
        self.xp, self.number = cupy, number
        self._launch = Kernels(cupy).launch
        title = cupy.cuda.runtime.getDeviceProperties(number)["name"].decode(errors="replace")
        self.device = f"{title}, device {number}"

    def _current(self) -> AbstractContextManager[None]:
        return on_device(self.xp, self.number)

    def _pool(self) -> Any:
        """The CuPy pool from which arrays now come, or None under another allocator, such as RMM's or PyTorch's."""
        owner = getattr(self.xp.cuda.get_allocator(), "__self__", None)
        return owner if hasattr(owner, "free_all_blocks") else None

    def _release_cached_blocks(self) -> None:
        if pool := self._pool():
            pool.free_all_blocks()

    @contextmanager
    def working(self) -> Iterator[None]:
        # CuPy keeps freed blocks. A wave's is most of the device, and one small array cut from it would pin it.
        with self._current():
            self._release_cached_blocks()
            try:
                yield
            finally:
                self._release_cached_blocks()

    @_on_device
    def memory(self) -> int:
        free, total = self.xp.cuda.runtime.memGetInfo()
        if pool := self._pool():
            free += pool.free_bytes()
            if pool.get_limit():
                free = min(free, pool.get_limit() - pool.used_bytes())
        else:
            free = self._largest_block(free, total)
        # The rest is for the kernels, the sort's workspace and whatever else uses the device.
        return max(int(0.8 * free) - 128 * 10**6, free // 4, 10**6)

    def _largest_block(self, free: int, total: int) -> int:
        """The driver counts what an allocator has cached as used, so the allocator itself is asked for more."""
        size = total
        while (size := size * 7 // 8) > max(free, 10**6):
            with suppress(MemoryError, RuntimeError):  # PyTorch and the CUDA runtime raise the second.
                self.xp.cuda.alloc(size)
                return size
        return free

    @_on_device
    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return self.xp.empty(shape, dtype)

    @_on_device
    def upload(self, values: Any, into: Array | None = None) -> Array:
        if isinstance(values, np.ndarray):
            values = values.copy()  # CuPy reads pinned or unified memory where it is, some time after it returns.
        values = self.xp.asarray(values, order="C")
        if into is None:
            return values
        self.xp.copyto(into, values)
        return into

    @_on_device
    def download(self, values: Array) -> np.ndarray:
        return values.get()

    @_on_device
    def widen(self, values: Array) -> Array:
        if values.dtype == np.float64:
            return values
        wide = self.xp.empty(values.shape, np.float64)
        self._launch(instance("widen", values.dtype), values.size, 1, 1, values, wide)
        return wide

    @_on_device
    def comparable(self, values: Any) -> Any:
        if values.dtype == np.float32:
            step = max(_SPARE // len(values), 1)
            for start in range(0, values.shape[1], step):
                magnitudes = self.upload(values[:, start : start + step]).view(np.int32) & 0x7FFFFFFF
                if self.download(((magnitudes > 0) & (magnitudes < 0x800000)).any()):
                    return self.widen(self.upload(values))
        return values

    @_on_device
    def simulate(self, streams: Streams, active: Array, start: int, steps: int) -> Array:
        p = streams.state.shape[2]
        values = self.xp.empty((active.size, steps, p), streams.state.dtype)
        self._simulate(streams, Rows(values, None, active, int(steps), 0, p), int(start), int(steps), int(start))
        return values

    def _simulate(self, streams: Streams, rows: Rows, start: int, steps: int, origin: int) -> None:
        self._run_model("simulate", (), streams, rows, start, steps, BLOCK, 1, origin)

    def _run_model(
        self,
        name: str,
        shape: tuple[int, ...],
        streams: Streams,
        rows: Rows,
        start: int,
        steps: int,
        tile: int,
        team: int,
        *rest: Any,
    ) -> None:
        """Advance a model by whole tiles of steps, with `team` replications to a task. See streams.cuh."""
        kernel, state, lanes = streams.kernel, streams.state, rows.active.size * rows.p
        if not lanes:
            return
        name = instance(name, model_type(kernel), state.dtype, *shape)
        cost = kernel.cost * (1 if state.dtype == np.float32 else 32)
        constants = np.uint64(streams.seed), streams.experiments, streams.reals, streams.integers
        for offset, length in stretches(steps, lanes, cost, tile):
            schedule = self.upload(streams.schedule(start + offset, length)) if kernel.schedule else None
            columns = 0 if schedule is None else schedule.shape[1]
            model = *constants, schedule, columns, state, state.shape[1], streams.fault
            self._launch(name, lanes // team, team, team * length * cost, start + offset, length, *model, *rows, *rest)

    @_on_device
    def sort(self, samples: Array) -> None:
        if samples.size:
            p = samples.shape[-1]
            self._sort(Rows(samples, None, None, 1, 0, p), samples.size // p, 0, 1)

    def _sort(self, rows: Rows, count: int, start: int, steps: int, source: Array | None = None) -> None:
        """Sort `count` samples: `steps` of each slot from index `start`. See `sort_tiles` in sort.cu."""
        p, dtype = rows.p, rows.pool.dtype
        if p >= 2**29:
            raise MemoryError("a sample's places must fit in 32 bits")
        team, items = next((shape for shape in TILES if shape[0] * shape[1] >= p), TILES[-1])
        tile, piece = team * items, THREADS * MERGE_ITEMS
        tiles, pieces = -(-p // tile), -(-p // piece)
        sort, merge = instance("sort_tiles", dtype, team, items), instance("merge_runs", dtype, MERGE_ITEMS)
        passes = (tiles - 1).bit_length()
        batch = max(min(_SPARE // p if passes else count, count), 1)
        spare = self.xp.empty((batch, p), dtype) if passes else None
        for base in range(0, count, batch):
            end, where = min(base + batch, count), (*rows, start, steps)
            # The passes go to and fro, and start on the side that makes them end in the samples.
            ends = source, spare if passes % 2 else None, np.int64(base)
            self._launch(sort, range(base * tiles, end * tiles), team, 4 * tile, *where, tiles, *ends)
            for done in range(passes):
                sides = tile << done, spare, np.int64(base), (passes - done) % 2
                self._launch(merge, range(base * pieces, end * pieces), THREADS, piece, *where, pieces, *sides)

    @_on_device
    def record(
        self, samples: Streams | Array, store: Store, active: Array, start: int, steps: int, sums: Sums | None
    ) -> None:
        rows, start, steps = Rows.paged(store, active), int(start), int(steps)
        p, dtype = rows.p, store.pool.dtype
        summing = (sums.every, sums.totals, sums.marks, start // sums.every, sums.marks.shape[1]) if sums else _NO_SUMS
        if isinstance(samples, Streams):
            tile = FUSED_TILE_BYTES // dtype.itemsize
            if p * dtype.itemsize <= FUSED_BYTES and steps % tile == 0 and store.pool.shape[1] % tile == 0:
                self._run_model("record", (p, bool(sums)), samples, rows, start, steps, tile, p, *summing)
                return
            self._simulate(samples, rows, start, steps, 0)
        self._sort(rows, active.size * steps, start, steps, None if isinstance(samples, Streams) else samples)
        if sums and active.size:
            name, tasks = instance("accumulate", dtype), active.size * p
            for offset, length in stretches(steps, tasks, 2):
                self._launch(name, tasks, 1, 2 * length, *rows, start + offset, length, *summing)

    @_on_device
    def compare_means(self, store: Store, active: Array, sums: Sums, first: int, test: Test) -> Array:
        rows, dtype, first = Rows.paged(store, active), store.pool.dtype, int(first)
        _, count, p = sums.marks.shape
        differs = self.xp.empty((active.size, count), np.uint8)
        if not differs.size:
            return differs
        means = self.xp.empty(sums.marks.shape, dtype)
        shares = self.upload(1 / (np.arange(first + 1, first + count + 1) * (sums.every - 1.0)))
        arrays = count, sums.marks, shares, sums.dropped, means
        for offset, length in stretches(count, active.size * p, 4):
            stretch = *rows, first, offset, length
            self._launch(instance("average", dtype), active.size * p, 1, 4 * length, *stretch, *arrays)
        team, arguments = _team(p), (*rows, first, count, sums.every, means, *_test_arguments(test, p), differs)
        self._launch(instance("compare_means", dtype, team), differs.size, team, _test_work(test, p), *arguments)
        return differs

    @_on_device
    def count_rejections(
        self,
        store: Store,
        active: Array,
        plan: np.ndarray,
        test: Test,
        seed: int,
        experiments: Array,
        skip: Array | None,
    ) -> Array:
        rows = Rows.paged(store, active)
        counts = self.xp.zeros((active.size, len(plan)), np.int32)
        if not counts.size:
            return counts
        pairs, strata, work = counts.size, max(int(plan[:, 3].max()), 1), _test_work(test, rows.p)
        # A team takes many strata, so as to stop at the first few that differ, unless that leaves too few teams.
        run = max(min(strata, pairs * strata // _TEAMS, 2**20 // work), 1)
        team, tasks = _team(rows.p), pairs * -(-strata // run)
        tasks_given = self.upload(plan), len(plan), np.int64(pairs), run
        arguments = *rows, *tasks_given, *_test_arguments(test, rows.p), np.uint64(seed), experiments, skip, counts
        self._launch(instance("count_rejections", store.pool.dtype, team), tasks, team, run * work, *arguments)
        return counts

    @_on_device
    def statistics(self, kind: str, first: Array, second: Array) -> Array:
        (pairs, n), m, ad = first.shape, second.shape[1], int(kind == "ad")
        team, pieces = _team((n + m) // 2), -(-(n + m) // _SPAN)
        parts, result = self.xp.empty((pairs, pieces), np.float64), self.xp.empty((pairs,), np.float64)
        name, work = instance("partial_statistics", first.dtype, team), 32 * min(n + m, _SPAN)
        self._launch(name, parts.size, team, work, first, n, second, m, ad, _SPAN, pieces, parts)
        self._launch(instance("join_statistics", parts.dtype), pairs, 1, pieces, parts, n, m, ad, pieces, result)
        return result
