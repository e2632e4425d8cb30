"""The verdict on several replications: the stages of docs/auto.md, in order."""

import math
from collections.abc import Callable

import numpy as np

from gpuwarm.core.messages import Message
from gpuwarm.core.statuses import FOUND
from gpuwarm.core.values import Curve
from gpuwarm.detectors.auto import confirmation, later_half, margin, mixing, outliers, wander
from gpuwarm.detectors.auto.decay import remaining_decay
from gpuwarm.detectors.auto.evidence import Evidence
from gpuwarm.detectors.auto.finding import BRIEF, COARSE, Finding, about, too_short, unsteady
from gpuwarm.detectors.auto.rank_scores import MAX_GROUPS, rank_scores
from gpuwarm.detectors.auto.replay import Replay
from gpuwarm.detectors.auto.replication_shifts import last_shift
from gpuwarm.detectors.auto.single import judge_single

SHORTEST = 10
_LONG_MEMORY = 1 / 20
"""From an autocorrelation time of this share of the run, the output may be a wander after a plain transient."""


IsFinal = Callable[[int, Finding], bool]
"""Whether a slot's run would end with this verdict, rather than be lengthened."""


def judge_wave(
    replay: Replay, slots: np.ndarray, is_final: IsFinal = lambda slot, finding: True, inflation: float = 1.0
) -> list[Finding]:
    """The verdicts on these experiments at the replay's length. `inflation` multiplies the variances."""
    if replay.length < SHORTEST:
        seen = f"it takes at least {SHORTEST} observations to see output hold steady"
        return [too_short(seen, 2 * BRIEF) for _ in slots]
    if replay.replications == 1 or not slots.size:
        return [judge_single(replay.job, replay.values(slot)[0]) for slot in slots]
    findings = []
    for scores in rank_scores(replay, slots):
        if np.abs(scores.sums[:, 0] - scores.sums[:, 0, :1]).max() < 1e-9 and replay.alike(scores.slot):
            findings.append(judge_single(replay.job, replay.values(scores.slot, replications=1)[0]))
            findings[-1].warnings.append(Message("replications_counted_as_one"))
        else:
            findings.append(_judge(Evidence(scores, replay.job.measures, inflation), is_final))
    return findings


def _judge(evidence: Evidence, is_final: IsFinal) -> Finding:
    """The stages that read every sample cost the most, so they are left out if the run must grow anyway."""
    scores, measures, warnings = evidence.scores, evidence.measures, []
    finding = later_half.change(evidence) or _warm_up(evidence, 0)
    if not is_final(scores.slot, finding):
        return finding
    odd = outliers.odd_stretches(scores, evidence.noise, measures, min(evidence.transient.end, evidence.half))
    late = [stretch for stretch in odd if stretch[1] > evidence.half]
    if len(late) == 1 and late[0][1] - late[0][0] == 1 and evidence.n >= 4 * SHORTEST:
        # One odd sample long after the start, such as a last interval that was cut short, is no warm-up.
        index, number = late[0]
        evidence = Evidence(outliers.without_sample(scores, index), measures, evidence.inflation)
        odd.remove(late[0])
        warnings.append(Message("outlying_observation_kept", number=number))
    if odd or warnings:
        finding = later_half.change(evidence) or _warm_up(evidence, max((end for _, end in odd), default=0))
    finding = later_half.cycle(evidence, late) or finding
    scan = evidence.scan
    finding.details |= {
        "resolution": round(scan.resolution, 4),
        "sample_resolution": round(scan.sample_resolution, 4),
        "autocorrelation_time": round(evidence.noise.autocorrelation_time, 1),
    }
    if finding.found:
        finding.summary += (
            f"; smallest detectable shift: KS distance {scan.resolution:.2g}, "
            f"or {scan.sample_resolution:.2g} in one sample"
        )
    finding.warnings += warnings
    finding.curve = Curve(evidence.marks[:-1] + 1, scan.profile, "evidence of a difference from the later half", 1.0)
    return finding


def _warm_up(evidence: Evidence, last_odd: int) -> Finding:
    """The cut, with its margin, if the run is long enough to confirm it."""
    n, decay = evidence.n, remaining_decay(evidence)
    cut = margin.place_cut(evidence, decay, last_odd)
    refusal = (
        confirmation.too_little_data(evidence)
        or confirmation.never_forgets(evidence)
        or confirmation.slow_decay(evidence, decay)
    )
    if refusal and 0 < evidence.transient.end < n / 4:
        refusal.summary = f"a transient shows up to observation {evidence.transient.end:,}, but {refusal.summary}"
    shift = None if refusal else last_shift(evidence.scores, min(evidence.transient.end, n // 3), evidence.measures)
    if shift:
        which = f"replication {shift.replication + 1:,} (counting from 1)"
        point = margin.after_the_last(evidence, evidence.settling_times.min(initial=shift.settled), shift.settled)
        if shift.settled > evidence.half:
            refusal = unsteady(f"{which} changes near observation {about(shift.settled):,}, and does not come back", n)
        elif point > cut.point:
            cut = margin.Cut(point, f"{which} is the last to settle, by observation {shift.settled:,}")
    refusal = refusal or confirmation.too_late(evidence, cut)
    wanders = refusal or shift or evidence.noise.autocorrelation_time > _LONG_MEMORY * n
    if wanders and (plain := _plain_transient(evidence)):
        return plain
    if refusal:
        refusal.cut = min(cut.point, n // 2)
        return refusal
    return Finding(FOUND, cut.basis, cut.point, warnings=_cautions(evidence))


def _plain_transient(evidence: Evidence) -> Finding | None:
    """The cut after a transient that dwarfs all that follows, if what follows is a slow wander."""
    scores, stride = evidence.scores, evidence.n // wander.SAMPLES + 1
    plain = wander.plain_transient(scores.replay.values(scores.slot, 0, stride, MAX_GROUPS // 2))
    if not plain:
        return None
    first, last = stride * int(plain.ends.min()), stride * int(plain.ends.max())
    cut = margin.after_the_last(evidence, first, last) + math.ceil(margin.FALLS * stride * plain.fall)
    if evidence.relaxation_times(cut) >= mixing.BATCHES / 2:
        return None
    summary = f"a large transient ends by observation {last:,}"
    return Finding(FOUND, summary, min(cut, evidence.n // 2), warnings=[plain.warning])


def _cautions(evidence: Evidence) -> list[Message]:
    cautions = [Message("little_data")] if evidence.scan.own_resolution > COARSE or evidence.n < BRIEF else []
    between = evidence.scores.levels[0].var(ddof=1) / evidence.scores.groups
    # The replications' levels must differ by far more than their own noise explains, and by enough to matter.
    if between > max(8 * evidence.noise.variance[-1, 0], 0.05 * evidence.noise.variance[0, 0], 1e-12):
        cautions.append(Message("replication_levels_differ"))
    return cautions
