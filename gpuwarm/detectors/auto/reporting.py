"""What `detect` reports of a verdict, beyond its status and its cut."""

import math
from typing import Any

from gpuwarm.core.messages import Message
from gpuwarm.core.statuses import TOO_SHORT
from gpuwarm.detectors.auto.search import Outcome
from gpuwarm.stats.diagnostics import diagnose

_MAX_VALUES = 1 << 18
"""The diagnostics sort the values twice, so they look at no more than about this many."""
_PER_MEMORY = 8
"""Thinning to this many values in an autocorrelation time changes the effective sample size by under 1%."""
_MIN_REPLICATIONS = 4


def details(outcome: Outcome) -> dict[str, Any]:
    finding, job = outcome.finding, outcome.replay.job
    report = {"summary": finding.summary, **finding.details}
    if finding.found:
        return report | (_diagnostics(outcome) if len(job.experiments) == 1 else {})
    if finding.remedy:
        report["summary"] = Message("summary_with_remedy", summary=finding.summary, remedy=finding.remedy)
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
    """Of what is kept. Too many values are thinned, then taken from the first replications, then from the end."""
    replay, finding = outcome.replay, outcome.finding
    kept, memory = replay.length - finding.cut, finding.details.get("autocorrelation_time", 1)
    stride = max(min(math.ceil(kept * replay.replications / _MAX_VALUES), int(memory / _PER_MEMORY)), 1)
    replications = min(max(_MAX_VALUES * stride // kept, _MIN_REPLICATIONS), replay.replications)
    first = max(finding.cut, replay.length - _MAX_VALUES * stride // replications)
    if finding.ranks is None:
        values = replay.values(outcome.slot, first, stride, replications)
    else:
        values = finding.ranks[:replications, first::stride]
    found = diagnose(values)
    if found is None:
        return {"effective_sample_size": None, "r_hat": None}
    size = found.effective_sample_size * kept * replay.replications / (stride * values.size)
    return {"effective_sample_size": round(size, 1), "r_hat": round(found.r_hat, 4)}


def _rounded_up(length: float) -> int:
    """To two significant digits."""
    unit = 10 ** max(math.floor(math.log10(length)) - 1, 0)
    return math.ceil(length / unit) * unit
