"""The two sequential procedures for a mean in section 4 of McNickle, Pawlikowski and Stacey.

They are kept plain, with none of the safeguards of `estimate`, since the point is to see what deletion does
to them. Every experiment of a wave advances at once.
"""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from gpuwarm.backends.protocol import Backend
from gpuwarm.compiler.kernel import BLOCK
from gpuwarm.engine.chunks import chunks
from gpuwarm.models.base import Model
from gpuwarm.sources.base import Source
from gpuwarm.sources.model import ModelSource
from gpuwarm.stats.special import student_quantile
from gpuwarm.stats.variance import SPECTRAL_MINIMUM, spectral

KEPT = 5000
"""The observations that a replication keeps, as in the paper."""
_MIN_REPLICATIONS = 3
_FIRST_WIDTH = 8
"""The first look at a single run is at 100 batches of this width. The paper gives neither it nor the minimum."""
_REPLICATIONS_AT_ONCE = 16
"""Replications are simulated this many at a time, and then added one by one."""
_MAX_REPLICATIONS, _MAX_LENGTH = 1 << 14, 10**8
_WAVE = 1024
_CHUNK = 1 << 20
"""The values drawn at a time. It is fixed, since the rounding of sums depends on it."""


class Means(NamedTuple):
    """An entry for each experiment."""

    value: np.ndarray
    low: np.ndarray
    high: np.ndarray
    length: np.ndarray
    """All observations of all its replications, with those deleted."""
    met: np.ndarray
    """False where a cap ended it: 16,384 replications, or one run of about 10^8."""


def sequential_means(
    model: Model,
    estimator: str,
    *,
    deleted: int,
    experiments: int,
    seed: int,
    backend: Backend,
    relative_error: float = 0.05,
    confidence: float = 0.95,
) -> Means:
    """Estimate a model's mean in many experiments, deleting a fixed number of observations from every run.

    With `estimator` "replications", runs that keep 5,000 observations are added until the interval's half-width
    is within `relative_error` of the estimate. With "spectral", one run is lengthened by half until it is.
    A seed gives the same random numbers whatever is deleted.
    """
    means = Means._make(np.zeros(experiments, kind) for kind in (float, float, float, np.int64, bool))

    def look(numbers: np.ndarray, value: np.ndarray, error: np.ndarray, degrees: int, length: int) -> np.ndarray:
        half, going = student_quantile(degrees, confidence) * error, ~means.met[numbers]
        found = value, value - half, value + half, np.full(value.size, length), half <= relative_error * np.abs(value)
        for column, values in zip(means, found, strict=True):
            column[numbers[going]] = values[going]
        return ~means.met[numbers]

    procedure = {"replications": _replications, "spectral": _one_run}[estimator]
    for start in range(0, experiments, _WAVE):
        procedure(model, backend, seed, np.arange(start, min(start + _WAVE, experiments)), deleted, look)
    return means


Look = Callable[[np.ndarray, np.ndarray, np.ndarray, int, int], np.ndarray]
"""Records these experiments' estimates unless they have ended, and says which go on."""


def _replications(model: Model, backend: Backend, seed: int, numbers: np.ndarray, deleted: int, look: Look) -> None:
    source, rounds = ModelSource(model, _REPLICATIONS_AT_ONCE), _MAX_REPLICATIONS // _REPLICATIONS_AT_ONCE
    means = np.zeros((numbers.size, 0))
    for turn in range(rounds):
        # Each turn of an experiment has random numbers of its own.
        cursor = _RunCursor(source, backend, seed, numbers * rounds + turn)
        cursor.skip(deleted)
        means = np.concatenate([means, cursor.means(KEPT)], axis=1)
        for k in range(max(turn * _REPLICATIONS_AT_ONCE + 1, _MIN_REPLICATIONS), means.shape[1] + 1):
            some = means[:, :k]
            going = look(numbers, some.mean(axis=1), some.std(axis=1, ddof=1) / k**0.5, k - 1, k * (deleted + KEPT))
        numbers, means = numbers[going], means[going]
        if not numbers.size:
            return


def _one_run(model: Model, backend: Backend, seed: int, numbers: np.ndarray, deleted: int, look: Look) -> None:
    cursor = _RunCursor(ModelSource(model, 1), backend, seed, numbers)
    cursor.skip(deleted)
    batches, width = np.zeros((numbers.size, 0)), _FIRST_WIDTH
    for count in _looks():
        while batches.shape[1] < count:
            batches = np.concatenate([batches, cursor.means(width)], axis=1)
        if count >= 2 * SPECTRAL_MINIMUM:
            batches, width = (batches[:, 0::2] + batches[:, 1::2]) / 2, 2 * width
        variance, degrees = spectral(batches)
        length = deleted + batches.shape[1] * width
        going = look(numbers, batches.mean(axis=1), np.sqrt(variance / batches.shape[1]), degrees, length)
        numbers, batches = numbers[going], batches[going]
        cursor.keep(going)
        if not numbers.size or length >= _MAX_LENGTH:
            return


def _looks() -> Iterator[int]:
    """The number of batches at each look, before any merging. Each run is half as long again as the last."""
    count = SPECTRAL_MINIMUM
    while True:
        yield count
        count = 2 * round(0.75 * (count // 2 if count >= 2 * SPECTRAL_MINIMUM else count))


class _RunCursor:
    """Reads any number of steps from a wave of runs, though a model advances by whole blocks."""

    def __init__(self, source: Source, backend: Backend, seed: int, experiments: np.ndarray) -> None:
        self.source, self.backend = source, backend
        self.active = np.arange(len(experiments), dtype=np.int32)
        self._runs = source.start(backend, seed, experiments)
        self._ahead = np.zeros((len(experiments), 0, source.replications))

    def read(self, steps: int) -> Iterator[np.ndarray]:
        """The next observations, in blocks on the host of (active experiments, steps, replications)."""
        size = -(-max(_CHUNK // (self.active.size * self.source.replications), 1) // BLOCK) * BLOCK
        while steps:
            if not self._ahead.shape[1]:
                stop = min(self._runs.position + -(-steps // BLOCK) * BLOCK, self.source.longest)
                self._ahead = self.backend.download(next(chunks(self._runs, self.active, stop, size))[1])
            block, self._ahead = self._ahead[:, :steps], self._ahead[:, steps:]
            steps -= block.shape[1]
            yield block

    def skip(self, steps: int) -> None:
        for _ in self.read(steps):
            pass

    def means(self, steps: int) -> np.ndarray:
        """Of the next observations: (active experiments, replications)."""
        return np.asarray(sum(np.einsum("ijk->ik", block, dtype=np.float64) for block in self.read(steps))) / steps

    def keep(self, going: np.ndarray) -> None:
        """Go on with only these of the active experiments."""
        self.active, self._ahead = self.active[going], self._ahead[going]
