"""What a back end does. Detectors are written once, over these operations.

Samples are rows: the last axis of every array of samples runs over the replications. Indices count from 0.
An `Array` is the back end's own kind, and may be on a device; an `np.ndarray` is on the host.
"""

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

        The result may share memory with `values`. `into` is a contiguous destination of the same shape.
        """

    def download(self, values: Array) -> np.ndarray:
        """The only operation that waits for a device."""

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
