"""Our reading of Eickhoff, McNickle and Pawlikowski (2007), whose text names the k-sample Anderson-Darling test."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from gpuwarm.backends.numpy.samples import rejects, snap
from gpuwarm.core.errors import InputError
from gpuwarm.detectors.distribution.base import SequentialDetector
from gpuwarm.engine.chunks import FIRST_SLOT, chunk_steps
from gpuwarm.engine.job import Job
from gpuwarm.stats.ksample import Pool, critical_value
from gpuwarm.stats.twosample import Test

_FIRST_VALUES = 1 << 15
"""A run grows by this many values, or by a quarter if that is more."""
_FOOTPRINT = 64
"""The bytes that a run needs for each of its values, while its longest window is tested."""


@dataclass(frozen=True)
class KSample(SequentialDetector):
    """Accepts sample l when it is like the average of the r l sorted samples after it, as in `eickhoff`, and one
    k-sample test finds no difference among it and all of those samples. `test` chooses only the first test.
    """

    name = "ksample"
    one_by_one = True
    longest_default = 50_000  # Every sample stays in memory, and a close test takes time in proportion to them all.

    test: str = "ad"

    def _candidates(self, job: Job, test: Test, ratio: int, limit: int) -> tuple[np.ndarray, np.ndarray]:
        cuts, shares = np.zeros(len(job.experiments), np.int64), np.zeros(0)
        for position in range(len(cuts)):
            cuts[position], shares = self._experiment(job.part([position], position), test, ratio + 1, limit)
            job.progress((position + 1) / len(cuts))
        return cuts, shares

    def _experiment(self, job: Job, test: Test, every: int, limit: int) -> tuple[int, np.ndarray]:
        """The accepted candidate or 0, and for each candidate the share of the tests made on it that reject."""
        shares, cut = np.zeros(0), 0
        totals = dropped = np.zeros((1, job.source.replications))
        for samples in self._growing(job, limit // every * every):
            done, last = len(shares), len(samples) // every
            if last == done:
                continue
            cuts = np.arange(done + 1, last + 1)
            totals = np.vstack([totals[-1], samples[done * every : last * every]]).cumsum(axis=0)[every::every]
            dropped = np.vstack([dropped[-1], samples[done:last]]).cumsum(axis=0)[1:]
            means = ((totals - dropped) * (1 / (cuts[:, None] * (every - 1)))).astype(samples.dtype)
            differs = rejects(test, samples[done:last], snap(means, samples[done:last], samples[cuts * every - 1]))
            shares = np.append(shares, np.where(differs, 1, 0.5))
            hopeful = cuts[~differs]
            if hopeful.size and (cut := self._first_homogeneous(Pool(samples[: hopeful[-1] * every]), hopeful, every)):
                shares[cut - 1] = 0
                break
        return cut, shares

    def _growing(self, job: Job, limit: int) -> Iterator[np.ndarray]:
        """All the sorted samples so far, on the host, each time that the run has grown."""
        runs, p = job.start(), job.source.replications
        samples = np.empty((0, p), job.source.dtype)
        while len(samples) < limit:
            steps = min(chunk_steps(max(samples.size // 4, _FIRST_VALUES), p), limit - len(samples))
            length = len(samples) + steps
            if (needed := _FOOTPRINT * length * p) > job.memory:
                raise InputError.of(
                    "run_too_long_for_memory", method=self.name, megabytes=needed / 1e6, observations=length
                )
            drawn = runs.draw(FIRST_SLOT, steps)
            job.backend.sort(drawn)
            samples = np.concatenate([samples, job.backend.download(drawn)[0]])
            yield samples
            job.progress(length / limit)

    def _first_homogeneous(self, pool: Pool, cuts: np.ndarray, every: int) -> int:
        """The first of these candidates that the k-sample test accepts, or 0.

        Testing each would take quadratic time. The samples that all their windows share give a lower bound on every
        statistic, which often rejects them all at once, and is exact for one. Otherwise they are searched by halves.
        """
        shared, spanned = range(cuts[-1] - 1, cuts[0] * every), range(cuts[0] - 1, cuts[-1] * every)
        critical = critical_value(len(spanned), pool.p, self.alpha)
        if len(shared) > 1 and any(total >= critical for total in accumulate(pool.terms(shared, spanned))):
            return 0
        if cuts.size == 1:
            return int(cuts[0])
        early, late = np.array_split(cuts, 2)
        return self._first_homogeneous(pool, early, every) or self._first_homogeneous(pool, late, every)
