"""What the rules on one series share. The series is a single run, or the mean across replications."""

from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple

import numpy as np

from gpuwarm.compiler.kernel import BLOCK
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.core.statuses import NO_STEADY_STATE, TOO_SHORT
from gpuwarm.core.values import Curve
from gpuwarm.detectors.base import Detector
from gpuwarm.engine.job import Job, Verdicts
from gpuwarm.engine.totals import Batching, totals

ROUNDING = 1e-11
"""Differences below this share of the data's spread count as ties."""

_TILE = 1 << 19
"""A rule is shown about this many values at a time, which bounds its workspace."""


class Decision(NamedTuple):
    cuts: np.ndarray
    """Each series' truncation point, or -1."""
    observations: np.ndarray | int
    """How many each cut needed."""
    curve: Curve | None = None
    """The first series' curve, if the job wants one."""


@dataclass(frozen=True)
class SeriesDetector(Detector):
    """A rule that takes a run of fixed length, and looks for a cut in its first half."""

    default_length: ClassVar[int] = 5000
    footprint: ClassVar[int] = 80
    """The bytes that the rule needs for each observation of the series that it is deciding."""

    def default_replications(self) -> int:
        return 1

    def _least(self, job: Job) -> int:
        """The shortest run that the rule can judge."""
        raise NotImplementedError

    def _batching(self, job: Job) -> Batching:
        """A rule that needs only batch sums has the back end make them."""
        return Batching()

    def _decide(self, job: Job, series: np.ndarray) -> Decision:
        """The rule on (experiments, batches) totals across replications, which it must not change."""
        raise NotImplementedError

    def _basis(self, job: Job) -> str:
        """What a cut rests on, for people."""
        raise NotImplementedError

    def _lengths(self, job: Job) -> list[int]:
        """The lengths at which a run is judged until it has a cut."""
        return [job.length(self.default_length)]

    def _give_up(self, job: Job, verdicts: Verdicts, positions: np.ndarray, series: np.ndarray, n: int) -> None:
        """Give a verdict to the experiments that have no cut at the last length, which is `n`."""
        verdicts.warn(Message("no_cut_in_first_half", method=self.name, observations=n))

    def run(self, job: Job) -> Verdicts:
        lengths, least = self._lengths(job), self._least(job)
        verdicts = Verdicts.pending(job, TOO_SHORT, lengths[-1])
        if lengths[-1] < least:
            verdicts.warn(Message("run_too_short_for_method", method=self.name, least=least, observations=lengths[-1]))
            return verdicts
        for wave in totals(job, lengths[0], lengths[-1], self._batching(job)):
            for length in lengths:
                self._check_memory(job, length)
                wave.extend(length)
                step = max(min(_TILE, job.memory // 2 // self.footprint) // length, 1)
                for first in range(0, wave.positions.size, step):
                    rows = slice(first, first + step)
                    self._judge(job, verdicts, wave.positions[rows], wave.values[rows], length, wave.limit)
                wave.retire((verdicts.truncation_point[wave.positions] >= 0) | (length == wave.limit))
                if not wave.positions.size:
                    break
        if verdicts.truncation_point[0] >= 0:
            p = job.source.replications
            averaged = f", on the mean of {p:,} replications" if p > 1 else ""
            verdicts.details.setdefault("summary", f"{self._basis(job)}{averaged}; it sees the level only")
        return verdicts

    def _judge(
        self, job: Job, verdicts: Verdicts, positions: np.ndarray, series: np.ndarray, n: int, limit: int
    ) -> None:
        cuts, observations, verdicts.curve = self._decide(replace(job, experiments=job.experiments[positions]), series)
        found = (cuts >= 0) & (cuts < limit)  # A cut must leave something.
        verdicts.found(positions[found], cuts[found], np.broadcast_to(observations, cuts.shape)[found])
        if n == limit and not found.all():
            self._give_up(job, verdicts, positions[~found], series[~found], n)

    def _check_memory(self, job: Job, length: int) -> None:
        if (needed := self.footprint * length) > job.memory + 200 * 10**6:
            raise InputError.of(
                "run_too_long_for_memory", method=self.name, megabytes=needed / 1e6, observations=length
            )


@dataclass(frozen=True)
class SequentialSeriesDetector(SeriesDetector):
    """A rule that asks for more observations until it has a cut.

    It is tried on runs that double in length, so the cut that `_decide` gives may not depend on later observations.
    """

    default_length = 200_000

    def run(self, job: Job) -> Verdicts:
        from gpuwarm.detectors.series.mser5 import MSER5

        verdicts = super().run(job)
        # These rules often stop on a run that never settles. The rest of a data set is there to show it.
        if job.source.is_recorded and verdicts.truncation_point[0] >= 0 and job.limit(0) >= 500:
            check = MSER5().run(replace(job, curve=False, progress=lambda _: None))
            if check.warnings:
                verdicts.warn(Message("cut_despite_drift", method=self.name))
        return verdicts

    def _lengths(self, job: Job) -> list[int]:
        usually_enough = self._least(job) * 9 // 8 + 512
        limit, lengths = job.limit(self.default_length), [usually_enough // BLOCK * BLOCK]
        while lengths[-1] < limit:
            lengths.append(2 * lengths[-1])
        return [*lengths[:-1], limit]

    def _give_up(self, job: Job, verdicts: Verdicts, positions: np.ndarray, series: np.ndarray, n: int) -> None:
        """Output that has stopped changing never crosses its mean or passes a test, but it has settled."""
        cuts = _last_changes(series)
        if self._batching(job) != Batching():
            # Equal batch sums may hide changes, so those runs are drawn again.
            doubtful, cuts = np.flatnonzero(cuts <= n // 2 // self._batching(job).size + 1), np.full(len(series), n)
            again = replace(job, experiments=job.experiments[positions[doubtful]], progress=lambda _: None)
            for wave in totals(again, n, n, Batching()):
                wave.extend(n)
                cuts[doubtful[wave.positions]] = _last_changes(wave.values)
        constant = cuts <= n // 2
        verdicts.status[positions] = NO_STEADY_STATE
        verdicts.found(positions[constant], cuts[constant], n)
        verdicts.exhausted |= not constant.all()
        if constant.any():
            verdicts.warn(Message("cut_at_constant_output", method=self.name))
        if constant[0] and positions[0] == 0:
            verdicts.details["summary"] = "the output is constant after the cut"


def _last_changes(series: np.ndarray) -> np.ndarray:
    """How many values of each row come before its last stretch of equal ones."""
    moves = series != series[:, -1:]
    return np.where(moves.any(axis=1), series.shape[1] - moves[:, ::-1].argmax(axis=1), 0)


def standardised(series: np.ndarray) -> np.ndarray:
    """Each row less its last value and at most 1 in size, so that its squares neither overflow nor cancel."""
    deviations = series - series[:, -1:]
    deviations /= np.maximum(np.abs(deviations).max(axis=1, keepdims=True), np.finfo(float).tiny)
    return deviations
