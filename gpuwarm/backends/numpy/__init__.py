"""The NumPy back end: the reference that the others must equal, and the fallback that runs anywhere."""

import numpy as np

from gpuwarm.backends.host import TILE, HostArrays, tiles
from gpuwarm.backends.numpy.interpreter import Interpreter
from gpuwarm.backends.numpy.samples import rejects, snap, statistics
from gpuwarm.backends.protocol import Store, Sums
from gpuwarm.backends.streams import Streams
from gpuwarm.backends.waves.reference import NumpyWaves
from gpuwarm.compiler.kernel import BLOCK
from gpuwarm.compiler.variates import Draws, partners
from gpuwarm.stats.twosample import Test


def _where(store: Store, slots: np.ndarray, indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    page, row = np.divmod(indices, store.pool.shape[1])
    return store.table[page, slots], row


class NumpyBackend(HostArrays, NumpyWaves):
    name = "numpy"
    device = "1 thread"
    lanes = 8192
    step_bytes = 8 * lanes

    def simulate(self, streams: Streams, active: np.ndarray, start: int, steps: int) -> np.ndarray:
        _, cells, p = streams.state.shape
        state = np.ascontiguousarray(streams.state[active].transpose(1, 0, 2)).reshape(cells, -1)
        experiment = np.repeat(streams.experiments[active], p)
        replication = np.tile(np.arange(p, dtype=np.uint32), active.size)
        schedule = streams.schedule(start, steps)
        numbers = np.repeat(active.astype(np.int64) * p, p) + replication
        values, program = np.empty((steps, experiment.size), state.dtype), streams.kernel.program
        for lanes in tiles(experiment.size, 2 * BLOCK):
            draws = Draws(streams.seed, experiment[lanes], replication[lanes], state.dtype)
            interpreter = Interpreter(program, draws, numbers[lanes], state[:, lanes])
            for blocks in tiles(steps // BLOCK, BLOCK * (lanes.stop - lanes.start)):
                rows = slice(blocks.start * BLOCK, blocks.stop * BLOCK)
                interpreter.advance(start + rows.start, schedule[rows], values[rows, lanes])
            if streams.fault is not None:
                streams.fault[0] = min(int(streams.fault[0]), interpreter.fault)
        streams.state[active] = state.reshape(cells, -1, p).transpose(1, 0, 2)
        return np.ascontiguousarray(values.reshape(steps, -1, p).transpose(1, 0, 2))

    def sort(self, samples: np.ndarray) -> None:
        samples.sort(axis=-1)

    def record(
        self, samples: Streams | np.ndarray, store: Store, active: np.ndarray, start: int, steps: int, sums: Sums | None
    ) -> None:
        values = self.simulate(samples, active, start, steps) if isinstance(samples, Streams) else samples.copy()
        self.sort(values)
        store.pool[_where(store, active[:, None], np.arange(start, start + steps))] = values
        if sums is None:
            return
        totals = sums.totals[active]
        for step in range(steps):
            with np.errstate(over="ignore", invalid="ignore"):
                totals += values[:, step]
            windows, rest = divmod(start + step + 1, sums.every)
            if not rest:
                sums.marks[:, windows - start // sums.every - 1] = totals
        sums.totals[active] = totals

    def compare_means(self, store: Store, active: np.ndarray, sums: Sums, first: int, test: Test) -> np.ndarray:
        _, count, p = sums.marks.shape
        ends = np.arange(first + 1, first + count + 1)
        differs = np.empty((active.size, count), np.uint8)
        for some in tiles(active.size, count * p):
            slots = active[some, None]
            candidates = store.pool[_where(store, slots, ends - 1)]
            dropped = np.cumsum(np.concatenate([sums.dropped[slots], candidates], axis=1), axis=1)[:, 1:]
            sums.dropped[active[some]] = dropped[:, -1]
            means = (sums.marks[some] - dropped) * (1 / (ends * (sums.every - 1.0)))[:, None]
            means = means.astype(candidates.dtype)
            tied = (candidates[..., 1:] == candidates[..., :-1]).any(axis=2)
            if tied.any():
                slot, column = tied.nonzero()
                latest = store.pool[_where(store, slots[slot, 0], ends[column] * sums.every - 1)]
                means[tied] = snap(means[tied], candidates[tied], latest)
            differs[some] = rejects(test, candidates.reshape(-1, p), means.reshape(-1, p)).reshape(-1, count)
        return differs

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
        candidate, start, width, strata, allowed = plan.T.astype(np.int64)
        counts = np.zeros((active.size, len(plan)), np.int64) if skip is None else skip * (allowed + 1)
        # The latest partners are the likeliest to differ, so they go first, in batches that double.
        done, batch = 0, 1
        while (undecided := (counts <= allowed) & (done < strata)).any():
            rows, columns = undecided.nonzero()
            for some in tiles(rows.size, batch * store.pool.shape[2]):
                pair, offset = (done + np.arange(batch) < strata[columns[some], None]).nonzero()
                row, c = rows[some][pair], columns[some][pair]
                slot, stratum = active[row], strata[c] - 1 - done - offset
                partner = partners(seed, experiments[slot], candidate[c], stratum, start[c], width[c])
                own, other = (store.pool[_where(store, slot, index)] for index in (candidate[c], partner))
                rejections = np.bincount(pair[rejects(test, own, other)], minlength=some.stop - some.start)
                counts[rows[some], columns[some]] += rejections
            done += batch
            batch = min(2 * batch, max(TILE // store.pool.shape[2], 1))
        return np.minimum(counts, allowed + 1).astype(np.int32)

    def statistics(self, kind: str, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        result = np.empty(len(first))
        for some in tiles(len(first), first.shape[1] + second.shape[1]):
            result[some] = statistics(kind, first[some], second[some])
        return result
