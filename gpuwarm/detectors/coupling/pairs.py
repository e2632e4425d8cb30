"""Pairs of copies of a model, one a lag ahead of the other, that run on the same random numbers until they meet."""

from collections.abc import Iterator
from dataclasses import replace
from hashlib import blake2b

import numpy as np

from gpuwarm.backends.protocol import Array
from gpuwarm.backends.streams import Streams
from gpuwarm.compiler.kernel import BLOCK
from gpuwarm.detectors.coupling.programs import influential_cells, single_step
from gpuwarm.engine.chunks import chunk_steps
from gpuwarm.engine.job import Job
from gpuwarm.sources.model import ModelSource

_MIN_INTERVAL, _INTERVALS_PER_RUN = 16, 4
"""States are compared every 16 steps at first, and later after each further quarter of the steps so far."""
_SPREAD_SAMPLE, _SPREAD_PARTS = 1024, 8
_CLOCK_READINGS = 8
"""A cell counts as a clock only after this many comparisons."""


class Pairs:
    """The pairs of one experiment. Slot 0 holds the leaders and slot 1 the followers, which start `lag` steps later.

    A pair that has met is dropped, and the others move up. They then draw another replication's random numbers,
    which is harmless, since no number of a later step has been used yet. States are compared at fixed steps, so
    neither the back end nor the memory limit changes a result.
    """

    def __init__(self, job: Job, source: ModelSource, lag: int, closeness: float, label: str) -> None:
        """`lag` is whole blocks, or one step more. `label` gives these pairs random numbers of their own."""
        self.backend, self.count, self.lag = job.backend, source.replications, lag
        self.position = 0
        """The steps that the followers have taken."""
        self.apart = self.count
        """The pairs that are not known to have met."""
        self._chunk = min(job.memory // 128, 32 * job.backend.lanes)
        self._slots = job.backend.upload(np.arange(2, dtype=np.int32))
        self._first_shared = whole_blocks(source.kernel.homogeneous_from or 0)
        self._cells = influential_cells(source.kernel)
        self._chunks: list[tuple[int, int]] = []
        """The pairs apart in each chunk so far, and its steps."""
        self._readings: list[np.ndarray] = []
        """At each comparison, the value that all followers share in each cell, or else NaN."""
        self._leaders, self._followers = (
            source.start(job.backend, _seed(job.seed, f"{label} {lag} {role}"), job.experiments).streams
            for role in ("leaders", "followers")
        )
        self._run_ahead()
        sample = self.backend.download(self._leaders.state[0, :, :_SPREAD_SAMPLE])
        self._reach = closeness * _spreads(sample[self._cells])

    @property
    def has_clock(self) -> bool:
        """Whether some cell has always been the same in all the followers, and has kept moving one way."""
        if len(self._readings) < _CLOCK_READINGS or self.apart < self.count:
            return False
        with np.errstate(invalid="ignore", over="ignore"):
            moves = np.diff(self._readings, axis=0)
        return bool(((moves > 0).all(axis=0) | (moves < 0).all(axis=0)).any())

    def apart_by_step(self) -> np.ndarray:
        """The pairs that were not known to have met at each step so far, and at the next."""
        return np.repeat(*np.transpose([*self._chunks, (self.apart, 1)]))

    def _simulate(self, streams: Streams, start: int, steps: int) -> Array:
        output = self.backend.simulate(streams, self._slots[: len(streams.state)], start, steps)
        streams.check(self.backend)
        return output

    def _run_ahead(self) -> None:
        stop, steps = self.lag // BLOCK * BLOCK, chunk_steps(self._chunk, self.count)
        for start in range(0, stop, steps):
            self._simulate(self._leaders, start, min(steps, stop - start))
        if stop < self.lag:
            self._simulate(self._leaders.with_kernel(self.backend, single_step(self._leaders.kernel)), stop, BLOCK)

    def advance(self, stop: int) -> Iterator[Array]:
        """Run until all pairs have met or the followers have taken `stop` steps, a multiple of `BLOCK`.

        Each chunk is the output (2, steps, pairs apart), and starts at `position`.
        """
        backend, ahead = self.backend, whole_blocks(self.lag)
        # While a step depends on the time, as for a queue's initial customers, each copy takes its own.
        for steps in self._steps_to(min(self._first_shared, stop)):
            copies = (self._leaders, ahead + self.position), (self._followers, self.position)
            yield backend.xp.concatenate([self._simulate(each, at, steps) for each, at in copies])
        both = replace(
            self._followers,
            experiments=backend.xp.concatenate([self._followers.experiments] * 2),
            state=backend.xp.concatenate([self._leaders.state, self._followers.state]),
        )
        while self.position < stop and self.apart:
            interval = max(whole_blocks(self.position // _INTERVALS_PER_RUN), _MIN_INTERVAL)
            for steps in self._steps_to(min(self.position + interval, stop)):
                yield self._simulate(both, self.position, steps)
            both = self._drop_met(both)

    def _steps_to(self, stop: int) -> Iterator[int]:
        while self.position < stop:
            steps = min(chunk_steps(self._chunk, 2 * self.apart), stop - self.position)
            self._chunks.append((self.apart, steps))
            yield steps
            self.position += steps

    def _drop_met(self, both: Streams) -> Streams:
        state = self.backend.download(both.state)
        leaders, followers = state[:, self._cells]
        if self.apart == self.count:
            self._readings.append(np.where((followers == followers[:, :1]).all(axis=1), followers[:, 0], np.nan))
        with np.errstate(invalid="ignore", over="ignore"):
            close = (leaders == followers) | (np.abs(leaders - followers) <= self._reach)
        apart = np.flatnonzero(~close.all(axis=0))
        if 0 < apart.size < self.apart:
            both = replace(both, state=self.backend.upload(state.take(apart, axis=2)))
        self.apart = apart.size
        return both


def whole_blocks(steps: int) -> int:
    return -(-steps // BLOCK) * BLOCK


def _seed(seed: int, label: str) -> int:
    return int.from_bytes(blake2b(f"{seed} {label}".encode(), digest_size=8).digest())


def _spreads(state: np.ndarray) -> np.ndarray:
    """For each cell, one over its greatest density, roughly: the narrowest gap between its octiles, times eight.

    Moving a cell by a small share of this moves its distribution function by about that share. It is 0 for a cell
    that often takes the same value, such as a count, which must therefore agree exactly.
    """
    ranks = np.arange(_SPREAD_PARTS + 1) * (state.shape[1] - 1) // _SPREAD_PARTS
    with np.errstate(invalid="ignore"):
        gaps = np.diff(np.sort(state.astype(np.float64))[:, ranks])
    return _SPREAD_PARTS * np.nan_to_num(gaps, posinf=0).min(axis=1, keepdims=True)
