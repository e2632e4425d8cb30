"""The operations on whole waves in NumPy: the reference that the other back ends must equal."""

import numpy as np

from gpuwarm.backends.host import TILE, tiles
from gpuwarm.backends.protocol import SCORE_KINDS, Array, Tallies
from gpuwarm.backends.waves.search import LockstepSearch


class NumpyWaves(LockstepSearch):
    def transpose(self, samples: np.ndarray, out: np.ndarray) -> None:
        out[...] = samples.transpose(0, 2, 1)

    def row_sums(self, values: np.ndarray, origins: np.ndarray | None = None) -> np.ndarray:
        blocks, rows, length = values.shape
        sums, flat = np.empty(blocks * rows), values.reshape(-1, length)
        with np.errstate(over="ignore", invalid="ignore"):
            for some in tiles(len(flat), length):
                tile = flat[some].astype(np.float64, copy=False)
                if origins is not None:
                    tile = tile - origins[np.arange(some.start, some.stop) // rows, None]
                sums[some] = tile.sum(axis=1)
        return sums.reshape(blocks, rows)

    def tally(self, samples: np.ndarray, plan: np.ndarray, tallies: Tallies) -> None:
        check_plan(samples.shape, plan, tallies)
        p, (groups, bins) = samples.shape[2], tallies.counts.shape[2:]
        offsets = np.repeat(np.arange(groups) * bins, np.diff(np.arange(groups + 1) * p // groups))
        for row, slot, begin, end, seen, width in plan.tolist():
            edges, extremes = tallies.edges[slot], tallies.extremes[slot]
            while begin < end:
                batch, filled = divmod(seen, width)
                tile = samples[row, begin : min(end, begin + width - filled, begin + max(TILE // p, 1))]
                begin, seen = begin + len(tile), seen + len(tile)
                extremes[:] = min(extremes[0], float(tile.min())), max(extremes[1], float(tile.max()))
                with np.errstate(over="ignore", invalid="ignore"):  # Unlike `sum`, `cumsum` always adds in order.
                    tallies.sums[slot, batch] = np.vstack([tallies.sums[slot, batch], tile]).cumsum(axis=0)[-1]
                if edges.size:
                    below = edges.searchsorted(tile)
                    places = offsets + 2 * below + (edges.take(below, mode="clip") == tile)
                    np.add.at(tallies.counts[slot, batch].reshape(-1), places.ravel(), 1)

    def score_sums(
        self, samples: Array, rows: np.ndarray, edges: np.ndarray, scores: np.ndarray, marks: np.ndarray, groups: int
    ) -> tuple[Array, Array]:
        _, steps, p = samples.shape
        cells = np.empty((len(rows), len(marks) - 1, groups, SCORE_KINDS), np.int32)
        totals = np.empty((len(rows), steps, SCORE_KINDS), np.int32)
        by_step, whole = np.empty((SCORE_KINDS, groups, steps), np.int32), p - p % groups
        for i, row in enumerate(rows.tolist()):
            for some in tiles(steps, p):
                tile = samples[row, some]
                bins = np.zeros(tile.shape, np.uint8)
                for edge in edges[i]:
                    bins += (tile > edge).view(np.uint8)
                scored = scores[i].T.take(bins.T.astype(np.intp, order="C"), axis=1)
                sums = scored[:, :whole].reshape(SCORE_KINDS, -1, groups, len(tile)).sum(axis=1, dtype=np.int32)
                sums[:, : p - whole] += scored[:, whole:]
                by_step[..., some] = sums
            cells[i], totals[i] = np.add.reduceat(by_step, marks[:-1], axis=2).T, by_step.sum(axis=1).T
        return cells, totals


def check_plan(samples_shape: tuple[int, ...], plan: np.ndarray, tallies: Tallies) -> None:
    """Refuse a plan that would take a compiled kernel outside its arrays."""
    (rows, steps, p), (slots, batches, groups, bins) = samples_shape, tallies.counts.shape
    shapes = tallies.sums.shape == (slots, batches, p) and bins == 2 * tallies.edges.shape[1] + 1 and 0 < groups <= p

    def fits(row: int, slot: int, begin: int, end: int, seen: int, width: int) -> bool:
        return row < rows and slot < slots and end <= steps and width > 0 and seen + end - begin <= batches * width

    if not (shapes and all(min(line) >= 0 and fits(*line) for line in plan.tolist())):
        raise ValueError("the plan does not fit the samples and the tallies")
