"""What the published distribution methods share: a two-sample test, and a candidate that moves forward."""

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpuwarm.backends.protocol import Rule
from gpuwarm.core import checks
from gpuwarm.core.messages import Message
from gpuwarm.core.statuses import NO_STEADY_STATE, TOO_SHORT
from gpuwarm.core.values import Curve
from gpuwarm.detectors.base import Detector
from gpuwarm.detectors.options import is_own
from gpuwarm.engine.history import plan
from gpuwarm.engine.job import Job, Verdicts
from gpuwarm.engine.paged import search
from gpuwarm.stats.twosample import Test, at_level

MIN_RATIO, MAX_RATIO = 10, 100_000
"""The range that `ratio="auto"` searches, from Eickhoff, McNickle and Pawlikowski (2007)."""


@dataclass(frozen=True)
class DistributionDetector(Detector):
    minimum_replications = 2

    test: Any = "ks"
    alpha: float = 0.05

    def __post_init__(self) -> None:
        super().__post_init__()
        if is_own(self.test):
            from gpuwarm.detectors.own.functions import loaded

            checks.set_fields(self, test=loaded(self.test, "test"))
            self.test.check_call("test", None, None, None)

    @property
    def own_code(self) -> dict[str, Any]:
        return {} if isinstance(self.test, str) else {"test": self.test}

    def run(self, job: Job) -> Verdicts:
        p = job.source.replications
        if self.own_code:
            from gpuwarm.detectors.own.twosample import with_own_test

            job, test = with_own_test(job, self.test, self.alpha)
        else:
            test = at_level(self.test, p, self.alpha)
        verdicts = self._detect(job, test)
        if not can_reject(test, p):
            verdicts.warnings.append(Message("test_cannot_reject", replications=p, alpha=self.alpha))
        elif p < 30:
            verdicts.warnings.append(Message("test_is_weak", replications=p))
        return verdicts

    def _detect(self, job: Job, test: Test) -> Verdicts:
        raise NotImplementedError


@dataclass(frozen=True)
class SequentialDetector(DistributionDetector):
    """Tries the candidates l = 1, 2, ... in turn, each against the `ratio` * l samples that follow it."""

    ratio: int | str = 10
    cautious: bool = False

    longest_default = 2_000_000
    """The most that `max_observations` can be by default."""
    averages = False
    """Whether a candidate must also be like the average of the sorted samples that follow it."""

    def _plan(self, ratio: int, cuts: np.ndarray) -> np.ndarray:
        """The `plan` of these candidates: the samples that each is tested against, and how many of them may differ."""
        raise NotImplementedError

    def _accepted_share(self) -> float:
        return 0.0

    def _detect(self, job: Job, test: Test) -> Verdicts:
        if isinstance(self.ratio, int):
            return self._search(job, test, self.ratio)
        limit = min(job.limit(MAX_RATIO + 1), MAX_RATIO + 1)
        verdicts = Verdicts.pending(job, TOO_SHORT, limit)
        if limit <= MIN_RATIO:
            return verdicts
        ratios = _first_difference(replace(job, progress=lambda _: None), test, limit)
        verdicts.found(ratios == 0, limit * self.cautious, limit)
        verdicts.details["ratio"] = int(ratios[0]) or None
        done = int((ratios == 0).sum())
        for ratio in np.unique(ratios[ratios > 0]).tolist():
            positions = np.flatnonzero(ratios == ratio)
            verdicts.adopt(positions, self._search(job.part(positions, done), test, ratio))
            done += positions.size
        return verdicts

    def _search(self, job: Job, test: Test, ratio: int) -> Verdicts:
        # Each candidate is another chance of a false stop, so no more are tried than the source could need.
        every, candidates = ratio + 1, max(2000, round(20 * job.source.time_scale))
        limit = job.limit(min(every * candidates, self.longest_default))
        verdicts = Verdicts.pending(job, NO_STEADY_STATE if limit >= every else TOO_SHORT, limit)
        verdicts.exhausted = True
        cuts, shares = self._candidates(job, test, ratio, limit)
        found = cuts > 0
        verdicts.found(found, cuts[found] * (every if self.cautious else 1), cuts[found] * every)
        if job.curve:
            y = shares[: verdicts.observations[0] // every]
            verdicts.curve = Curve(np.arange(1, y.size + 1), y, "share of tests that reject", self._accepted_share())
        return verdicts

    def _candidates(self, job: Job, test: Test, ratio: int, limit: int) -> tuple[np.ndarray, np.ndarray]:
        """The candidate that each experiment accepts within `limit` observations, or 0. Then the curve's shares."""
        return search(job, Rule(ratio + 1, test, partial(self._plan, ratio), self.averages), limit)


def _first_difference(job: Job, test: Test, limit: int) -> np.ndarray:
    """Each experiment's first r from 10 on at which sample r + 1 differs from sample 1, or 0 if none does.

    The 2007 paper only sketches its autoSelect. This reading of it is our choice.
    """

    def first_against(numbers: np.ndarray) -> np.ndarray:
        return plan(np.zeros_like(numbers), start=numbers - 1, strata=numbers > MIN_RATIO)

    numbers, _ = search(job, Rule(1, test, first_against, until_failure=True), limit)
    return np.maximum(numbers - 1, 0)


def can_reject(test: Test, p: int) -> bool:
    """Whether the test can reject at all, as it should for two samples that do not overlap."""
    if test.kind == "ks":
        return test.critical <= p * p
    from gpuwarm.backends.numpy.samples import rejects

    apart = np.arange(2.0 * p).reshape(2, 1, p)
    return bool(rejects(test, apart[0], apart[1])[0])
