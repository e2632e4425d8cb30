"""What a back end does. Detectors are written once, over these operations.

Samples are rows: the last axis of every array of samples runs over the replications. Indices count from 0.
An `Array` is the back end's own kind, and may be on a device; an `np.ndarray` is on the host.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from gpuwarm.backends.streams import Array, Streams
from gpuwarm.stats.twosample import Test


@dataclass(frozen=True)
class Store:
    """Sorted samples in pages: sample i of slot s is `pool[table[i // page, s], i % page]`."""

    pool: Array
    """(pages, page, replications); `page` is a power of two."""
    table: Array
    """int32 (pages per slot, slots)."""


@dataclass(frozen=True)
class Sums:
    """Running sums of order statistics, for windows that lose one sample as they gain `every`."""

    every: int
    totals: Array
    """float64 (slots, replications): the sum of the samples recorded so far, added in order."""
    dropped: Array
    """float64 (slots, replications): the sum of the candidates so far, added in order."""
    marks: Array
    """float64 (active, candidates, replications): `totals` at each multiple of `every` in the last chunk."""


@dataclass(frozen=True)
class Rule:
    """A sequential method's tests. Candidate k, counted from 1, is tested once k * `every` samples are recorded."""

    every: int
    test: Test
    plan: Callable[[np.ndarray], np.ndarray]
    """From the candidates' numbers, their rows for `count_rejections`. One passes if its count is allowed."""
    averages: bool = False
    """Whether a candidate must also pass `compare_means`."""
    until_failure: bool = False
    """Whether the search ends at the first candidate that fails, and not at the first that passes."""

    def candidates(self, start: int, stop: int) -> np.ndarray:
        """Those that are tested as the recorded samples grow from `start` to `stop`."""
        return np.arange(start // self.every, stop // self.every) + 1


POSTPONED = -1
"""The outcome of a slot for which the pool had no room."""


@dataclass
class Search:
    """The bookkeeping of a wave of experiments that share a pool of pages. `Backend.search` updates it."""

    store: Store
    free: Array
    """int32 (pages,): a stack of the unused pages."""
    free_count: int
    fewest_free: int
    """The lowest that `free_count` has been."""
    active: Array
    """int32: the slots that are still running, in any order."""
    outcomes: Array
    """int32 (slots,): the candidate at which each slot ended, `POSTPONED`, or 0 while it runs."""
    totals: Array
    dropped: Array
    """As in `Sums`, or None if the rule has no averages."""
    seed: int
    experiments: Array
    """As in `count_rejections`."""
    memory: int
    """The job's bytes, which bound the length of a chunk."""


@dataclass(frozen=True)
class Tallies:
    """Running totals of unsorted observations, in batches of steps. `Backend.tally` adds to them."""

    edges: Array
    """(slots, edges), in the samples' precision. Each row is non-decreasing, and may be empty."""
    sums: Array
    """float64 (slots, batches, replications). Each is added in the order of the steps, so chunks change no bit."""
    counts: Array
    """int64 (slots, batches, groups, 2 * edges + 1): histograms, which are left alone if there are no edges.

    Bin 2k holds the values strictly between edges k - 1 and k, and bin 2k + 1 those equal to edge k (to the first
    of equal edges). Group g starts at replication g * replications // groups.
    """
    extremes: Array
    """float64 (slots, 2): the smallest and the largest value."""


SCORE_KINDS = 4
"""The scores that each value has in `Backend.score_sums`."""


class Backend(Protocol):
    name: str
    device: str
    """What it runs on, for people: "avx2, 2 threads"."""
    lanes: int
    """How many replications in a wave keep it busy."""
    step_bytes: int
    """The most that one step of a wave should add to its history, where that is kept."""
    page: int
    """The page length that suits it in a wave: a power of two, at least 16."""
    xp: Any
    """Its array module, NumPy or CuPy, for the light work between the operations below."""

    def working(self) -> AbstractContextManager[None]:
        """Makes its device the current one. Work with `xp`, or with an array's own methods, belongs inside."""

    def memory(self) -> int:
        """The bytes that a study may use when the user sets no limit."""

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        """Raises `MemoryError` if there is no room, as may any other operation."""

    def upload(self, values: Any, into: Array | None = None) -> Array:
        """Values from the host or a device, in any layout, as a contiguous array of the same type.

        The result may share memory with `values`. `into` is a contiguous destination, to which they are broadcast.
        """

    def download(self, values: Array) -> np.ndarray:
        """Waits for the device, as only `transpose` and `search` also do."""

    def transpose(self, samples: Array, out: Array) -> None:
        """Write contiguous samples (experiments, steps, replications) to `out`, with a contiguous row for each run.

        `out` is (experiments, replications, steps), on the host or on the device. Only the former waits for the device.
        """

    def widen(self, values: Array) -> Array:
        """A contiguous array as float64. On a GPU, `astype` and comparisons take float32 subnormals for zero."""

    def comparable(self, values: Any) -> Any:
        """A data set as it is, or widened if `xp` could not otherwise compare its values exactly."""

    def simulate(self, streams: Streams, active: Array, start: int, steps: int) -> Array:
        """Advance the slots in `active` (int32), which have done `start` steps: (active, steps, replications)."""

    def sort(self, samples: Array) -> None:
        """Sort each row of a contiguous float32 or float64 array, in place."""

    def record(
        self, samples: Streams | Array, store: Store, active: Array, start: int, steps: int, sums: Sums | None
    ) -> None:
        """Sort the next samples into the store, and add them to `sums.totals`, filling `sums.marks`.

        The samples come from advancing a model, or from an array (active, steps, replications), which is
        left as it is. `start` is a multiple of the store's page.
        """

    def compare_means(self, store: Store, active: Array, sums: Sums, first: int, test: Test) -> Array:
        """Whether each candidate differs from the average of its window: uint8 (active, candidates).

        Mark c belongs to the candidate at index i = first + c, which is added to `sums.dropped`. Its window
        runs from index i + 1 to the latest sample, at index (i + 1) * every - 1. The average is
        (mark - dropped) * (1 / size of the window), rounded to the samples' precision.

        Averages of tied data fall between the values that the data can take, and averages of a constant
        miss it by rounding, so either would be rejected for ever. An average therefore moves onto the
        candidate's nearest value (the lower of two as near) when that value is tied in the candidate and no
        value of the latest sample is nearer. Data without ties is never affected.
        """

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
        """How many partners each candidate differs from: int32 (active, candidates).

        `plan` is int32, with a row (candidate, start, width, strata, allowed) for each. Stratum k holds the
        `width` indices from start + k * width, and its partner is drawn from them by the seed and the slot's
        entry in `experiments`. The count stops at allowed + 1, which is also the answer wherever `skip`
        (as from `compare_means`) is set.
        """

    def statistics(self, kind: str, first: Array, second: Array) -> Array:
        """float64 (pairs,), from sorted rows (pairs, n) and (pairs, m) of one precision.

        For "ks", n * m times the Kolmogorov distance, which is a whole number. For "ad", Scholz and
        Stephens's midrank statistic before it is standardised.
        """

    def chunk_length(self, length: int, work: float) -> int:
        """The steps, in whole pages, by which to extend runs of this length when each step costs `work`."""

    def search(self, samples: Streams | Array, state: Search, rule: Rule | None, start: int, steps: int) -> None:
        """Record up to `steps` more samples of each active slot, and retire it at the candidate that ends its search.

        Slots take pages from the stack as they grow, and return them when they retire or are postponed. The table
        must have rows for all the steps. `samples` and `start` are as in `record`. With no rule, nothing is tested.
        """

    def row_sums(self, values: Array, origins: Array | None = None) -> Array:
        """float64 (blocks, rows): the sums of a contiguous (blocks, rows, length), in NumPy's pairwise order.

        Each value is widened first, and has its block's entry of `origins` (float64) subtracted.
        """

    def tally(self, samples: Array, plan: np.ndarray, tallies: Tallies) -> None:
        """Add some of a contiguous array of samples (rows, steps, replications) to the tallies.

        `plan` is int64, with at most one line (row, slot, begin, end, seen, width) for each slot. Step s of that row,
        from `begin` up to `end`, belongs to batch (seen + s - begin) // width.
        """

    def score_sums(
        self, samples: Array, rows: np.ndarray, edges: np.ndarray, scores: np.ndarray, marks: np.ndarray, groups: int
    ) -> tuple[Array, Array]:
        """Score the values in some `rows` (int32) of a contiguous array (experiments, steps, replications).

        Each has its own non-decreasing `edges` (rows, 15) in the samples' precision, and `scores`, int8 (rows, 16, 4).
        A value that exceeds k edges has the four scores at k. `marks` (int32) rises strictly from 0 to the number of
        steps. Replication r belongs to group r % `groups`, of which there are at most 32.

        Returns int32 sums: over each group between consecutive marks, (rows, marks - 1, groups, 4), and over all the
        replications at each step, (rows, steps, 4).
        """
