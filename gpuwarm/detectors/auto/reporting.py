"""What `detect` reports of a verdict, beyond its status and its cut."""

import math
from typing import Any

from gpuwarm.core.statuses import TOO_SHORT
from gpuwarm.detectors.auto.search import Outcome
from gpuwarm.stats.diagnostics import diagnose

_MAX_VALUES = 1 << 20
"""The diagnostics sort the values twice, so they look at no more than about this many."""


def details(outcome: Outcome) -> dict[str, Any]:
    finding, job = outcome.finding, outcome.replay.job
    report = {"summary": finding.summary, **finding.details}
    if finding.found:
        return report | (_diagnostics(outcome) if len(job.experiments) == 1 else {})
    if finding.cut >= 0:
        report["unconfirmed_truncation_point"] = finding.cut
    if finding.needed:
        needed = report["observations_needed"] = _rounded_up(max(finding.needed, 1.5 * outcome.replay.length))
        if finding.status == TOO_SHORT:
            report["summary"] += f"; run longer, to about {needed:,} observations"
        else:
            report["summary"] += f"; if it is only slow to settle, run at least {needed:,} observations"
    return report


def _diagnostics(outcome: Outcome) -> dict[str, Any]:
    """Of what is kept. With too many values, those of the first replications stand for all."""
    replay, cut = outcome.replay, outcome.finding.cut
    values = outcome.finding.ranks
    kept = replay.length - cut
    replications = min(max(_MAX_VALUES // kept, 4), replay.replications)
    first = max(cut, replay.length - 4 * _MAX_VALUES // replications)
    if values is None:
        values = replay.values(outcome.slot, first, replications=replications)
    else:
        values = values[:replications, first:]
    found = diagnose(values)
    if found is None:
        return {"effective_sample_size": None, "r_hat": None}
    size = found.effective_sample_size * kept * replay.replications / values.size
    return {"effective_sample_size": round(size, 1), "r_hat": round(found.r_hat, 4)}


def _rounded_up(length: float) -> int:
    """To two significant digits."""
    unit = 10 ** max(math.floor(math.log10(length)) - 1, 0)
    return math.ceil(length / unit) * unit
