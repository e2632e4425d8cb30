"""Lengthens a run until its verdict can be trusted."""

from gpuwarm.core.statuses import FOUND, TOO_SHORT
from gpuwarm.detectors.auto.rank_scores import Replay
from gpuwarm.detectors.auto.single import judge_single
from gpuwarm.detectors.auto.verdict import SHORTEST, Finding, judge
from gpuwarm.engine.job import Job

_COSTLY = 1000
"""From this cost of an observation on, runs start shorter and are given up sooner."""
_RATIO = 8
"""A run is lengthened until it is this many times its cut."""


def extend_until_stable(job: Job, position: int) -> tuple[Finding, int]:
    """The verdict and the length that it took.

    Given no length, the run grows until the cut is a small part of it. After a length without a cut it takes two in
    a row with one, or enough tries would find a cut in any process.
    """
    replay, costly = Replay(job, position), job.source.cost >= _COSTLY
    limit = job.limit(16_000 if costly else 256_000)
    if job.source.is_recorded or job.observations:
        return _judge(replay, limit), limit
    n, doubted = min(1000 if costly else 4000, limit), False
    while True:
        finding = _judge(replay, n)
        found = finding.status == FOUND
        if found and not doubted and _RATIO * finding.cut <= n:
            return finding, n
        if n == limit:
            if not found:
                finding.warnings.append(
                    f"auto gave up at {n:,} observations; if the model is only slow to settle, raise --max-observations"
                )
            return finding, n
        n, doubted = min(n * (2 if found or costly else 4), limit), not found


def _judge(replay: Replay, n: int) -> Finding:
    if n < SHORTEST:
        return Finding(TOO_SHORT, f"it takes at least {SHORTEST} observations to see output hold steady; run longer")
    if not replay.alike(n):
        return judge(replay, n)
    finding = judge_single(replay, n)
    if replay.job.source.replications > 1:
        finding.warnings.append(
            "all the replications are the same, so they count as one; if the model is random, give each its own seed"
        )
    return finding
