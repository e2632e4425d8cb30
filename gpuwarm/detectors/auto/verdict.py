"""The verdict on several replications: the stages of docs/auto.md, in order."""

import math
from typing import NamedTuple

import numpy as np

from gpuwarm.core.statuses import FOUND
from gpuwarm.core.values import Curve
from gpuwarm.detectors.auto import mixing, outliers, wander
from gpuwarm.detectors.auto.decay import STEP_POWER, Decay, fit_decay
from gpuwarm.detectors.auto.finding import COARSE, LITTLE_DATA, Finding, periodic, too_short, unsteady, wander_warning
from gpuwarm.detectors.auto.noise import Noise
from gpuwarm.detectors.auto.rank_scores import MAX_GROUPS, SCORES, Scores, rank_scores
from gpuwarm.detectors.auto.replay import Replay
from gpuwarm.detectors.auto.replication_shifts import last_shift, settling_times
from gpuwarm.detectors.auto.single import judge_single
from gpuwarm.detectors.auto.windows import Scan

SHORTEST = 10
_BRIEF = 50
"""A shorter run needs many replications before it can show that there is no transient."""
_USELESS = 0.35
"""A run that could hide this distance over its whole first half supports no truncation point."""
_MANY = 30
"""So many replications show any transient that matters, and need no margin for one that they did not show."""


class Transient(NamedTuple):
    """What the windows show of the warm-up."""

    end: int
    """The index from which no window differs from the later half. It is 0 if none does."""
    score: int
    """The score that differs last."""
    fall: int
    """How long the evidence took to halve, before it fell below its critical value."""


class Evidence:
    """One experiment's tests."""

    def __init__(self, scores: Scores, measures: int, inflation: float) -> None:
        self.scores, self.measures = scores, measures
        self.n, self.half, self.marks = scores.grid.n, scores.grid.half, scores.grid.marks
        self.noise = Noise(scores, inflation)
        self.scan = Scan(scores, self.noise, measures)
        self.transient = self._transient()

    def _transient(self) -> Transient:
        profile, scan = self.scan.profile[: self.scores.grid.middle], self.scan
        if profile.max() <= 1:
            return Transient(0, 0, 0)
        last = self.marks[np.flatnonzero(profile > 1)[-1]]
        window = np.flatnonzero((scan.start == last) & (scan.evidence.max(axis=1) > 1))[0]  # The narrowest.
        strong = self.marks[np.flatnonzero(profile >= min(2, (1 + profile.max()) / 2))[-1]]
        score = 0 if scan.evidence[window, 0] > 0.8 else int(scan.evidence[window].argmax())
        end = self.marks[self.marks.searchsorted(last) + 1]
        return Transient(int(end), score, int(last - strong))

    def decay(self, score: int, start: int, odds: float = 1) -> Decay:
        faded = math.sqrt(2) * min(max(0.05 * math.sqrt(10 / self.scores.replications), 0.01), 0.05)
        return fit_decay(self.scores, self.noise, score, start, faded, odds * self.measures)


def judge_wave(replay: Replay, slots: np.ndarray, inflation: float = 1.0) -> list[Finding]:
    """The verdicts on these experiments at the replay's length."""
    if replay.length < SHORTEST:
        seen = f"it takes at least {SHORTEST} observations to see output hold steady"
        return [too_short(seen, 2 * _BRIEF) for _ in slots]
    if replay.replications == 1 or not slots.size:
        return [judge_single(replay.job, replay.values(slot)[0]) for slot in slots]
    findings = []
    for scores in rank_scores(replay, slots):
        if np.ptp(scores.sums[:, 0], axis=1).max() < 1e-9 and replay.alike(scores.slot):
            findings.append(judge_single(replay.job, replay.values(scores.slot, replications=1)[0]))
            findings[-1].warnings.append(
                "all the replications are the same, so they count as one; "
                "if the model is random, give each its own seed"
            )
        else:
            findings.append(judge(scores, replay.job.measures, inflation))
    return findings


def judge(scores: Scores, measures: int = 1, inflation: float = 1.0) -> Finding:
    """Error rates hold over so many `measures`. `inflation` multiplies the variances."""
    evidence, warnings = Evidence(scores, measures, inflation), []
    odd = outliers.odd_stretches(scores, evidence.noise, measures, min(evidence.transient.end, evidence.half))
    late = [stretch for stretch in odd if stretch[1] > evidence.half]
    if len(late) == 1 and late[0][1] - late[0][0] == 1 and evidence.n >= 4 * SHORTEST:
        # One odd sample long after the start, such as a last interval that was cut short, is no warm-up.
        evidence = Evidence(outliers.without_sample(scores, late[0][0]), measures, inflation)
        odd.remove(late[0])
        warnings.append(
            f"observation {late[0][1]:,} is unlike those around it; it is no warm-up and is kept, so check it"
        )
    finding = (
        _cycle(evidence, late) or _later_half(evidence) or _warm_up(evidence, max((end for _, end in odd), default=0))
    )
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


def _cycle(evidence: Evidence, late: list[tuple[int, int]]) -> Finding | None:
    cycle = outliers.shared_cycle(evidence.scores, evidence.half, evidence.measures) or outliers.pulse_train(late)
    return cycle and periodic(cycle, evidence.n)


def _later_half(evidence: Evidence) -> Finding | None:
    """The later half is the reference, so it must be steady. If it is not, say how it changes."""
    scan, n = evidence.scan, evidence.n
    late = scan.evidence[scan.start >= evidence.half].max(axis=0)
    if late.max() <= 1:
        return None
    score = 0 if late[0] > 1 else int(late.argmax())
    name, decay = SCORES[score], evidence.decay(score, n // 4)
    if late.max() <= 1 + 2 / evidence.scores.groups:  # With few replications the errors are themselves uncertain.
        finding = too_short(f"the {name} may still be changing in the later half of the run", 2 * n)
        finding.cut = evidence.transient.end
        return finding
    if not _is_dying(evidence, score):
        if decay.power == STEP_POWER and decay.scale < n:
            return unsteady(f"the {name} changes near observation {_about(decay.scale):,}, late in the run", n)
        return unsteady(f"the {name} is still changing in the later half of the run", n)
    needed = 3 * max(decay.quantile(0.5), n / 2)
    if decay.power == STEP_POWER:
        return too_short(f"the {name} takes a step near observation {_about(decay.scale):,}, in the later half", needed)
    return too_short(f"the {name} is settling, but not within the run's first half", needed)


def _warm_up(evidence: Evidence, last_odd: int) -> Finding:
    """The cut, with its margin, if the run is long enough to confirm it."""
    n, scores, transient = evidence.n, evidence.scores, evidence.transient
    times = settling_times(scores, evidence.noise) if transient.end else np.zeros(0, int)
    if 2 * times.size > scores.groups and np.median(times) > transient.end:
        transient = evidence.transient = Transient(int(np.median(times)), 0, 0)
    decay = evidence.decay(transient.score, transient.end // 2, 1.0 if transient.end else 10.0)
    if transient.end and (start := max(decay.quantile(0.5), transient.end)) < n / 4:
        second = evidence.decay(0, int(start), 3.0)
        if second.quantile(0.6) > start:
            decay = second
    cut, basis = _with_margin(evidence, decay, last_odd)
    if times.size > 1 and (later := _after_the_last(evidence, int(times.min()), int(times.max()))) > cut:
        cut, basis = later, f"the replications settle between observations {times.min():,} and {times.max():,}"
    refusal = _too_little_data(evidence) or _never_forgets(evidence, cut) or _slow_decay(evidence, decay)
    shift = None if refusal else last_shift(scores, min(transient.end, n // 3), evidence.measures)
    if (refusal or shift or evidence.noise.autocorrelation_time > n / 20) and (plain := _plain(evidence)):
        finding, share = plain
        if _mixing(evidence, finding.cut) < mixing.BATCHES / 2:
            finding.warnings.append(wander_warning(share))
            return finding
        if not refusal:
            cut, basis = max((cut, basis), (finding.cut, finding.summary))
    if shift:
        which = f"replication {shift.replication + 1:,} (counting from 1)"
        if shift.settled > evidence.half:
            refusal = unsteady(f"{which} changes near observation {_about(shift.settled):,}, and does not come back", n)
        elif (later := _after_the_last(evidence, times.min(initial=shift.settled), shift.settled)) > cut:
            cut, basis = later, f"{which} is the last to settle, by observation {shift.settled:,}"
    if not refusal and (cut > n // 2 or (evidence.scan.resolution > COARSE and transient.end > n // 4)):
        refusal = too_short(f"{basis}, which leaves too little of the run to confirm a steady state", 4 * cut)
    if refusal:
        refusal.cut = min(cut, n // 2)
        return refusal
    return Finding(FOUND, basis, cut, warnings=_cautions(evidence))


def _with_margin(evidence: Evidence, decay: Decay, last_odd: int) -> tuple[int, str]:
    """A transient outlasts the evidence for it, and few replications may give no evidence at all."""
    n, (end, score, fall) = evidence.n, evidence.transient
    cut, basis = 0, "no part of the run differs from its later half in level, spread or shape"
    p, memory = evidence.scores.replications, evidence.noise.autocorrelation_time - 1
    lingering = 0.4 * memory * (1 + max(math.log(_MANY / p), 0))
    if evidence.scan.profile.max() >= 2:
        lingering = min(lingering, 12 * fall)
    faded = max(decay.quantile(0.6), end + max((1.5 + 6 / p) * fall, lingering))
    faded = math.ceil(min(faded, max(n / 4, end + 1.5 * fall)))
    if end:
        cut, basis = faded, f"the {SCORES[score]} differs from the later half's up to observation {end:,}"
        basis += f" and should have settled by {cut:,}" if cut > end else ""
    elif decay.quantile(0.5):
        cut, basis = faded, f"the level follows a faint decay, which should have settled by {faded:,}"
    if last_odd > cut:
        cut, basis = last_odd, f"observation {last_odd:,} is the last to stand out"
    times = 0.8 * math.log(_MANY / evidence.scores.replications)
    unseen = int(min(times * (evidence.noise.autocorrelation_time - 1), n / 8)) if times > 0 else 0
    if unseen > cut:
        cut, basis = unseen, f"{basis}, but so few replications could hide a transient of {unseen:,}"
    return cut, basis


def _after_the_last(evidence: Evidence, first: int, last: int) -> int:
    """Replications settled at times from `first` to `last`. Others, which were not run, would take longer."""
    span = max(0.94 * last - first, 0)
    return max(last, min(last + math.ceil((4.5 / evidence.scores.replications) ** 1.5 * span), evidence.n // 4))


def _too_little_data(evidence: Evidence) -> Finding | None:
    n, resolution = evidence.n, evidence.scan.resolution
    few_values = resolution > COARSE or n * evidence.scores.replications < 10 * _BRIEF
    if n < _BRIEF and few_values and not evidence.transient.end:
        return too_short("so brief a run could be all transient, though none shows", 2 * _BRIEF)
    if resolution > _USELESS:
        seen = f"a distance of {resolution:.2g} over half the run could pass unseen with so few replications"
        return too_short(seen, n * (resolution / COARSE) ** 2)
    return None


def _mixing(evidence: Evidence, cut: int) -> float:
    layout = evidence.scores.grid
    first = max(min(cut, layout.half), min(16 * layout.width, layout.n // 8))
    edges = np.unique(layout.marks.searchsorted(np.linspace(first, layout.n, mixing.BATCHES + 1)))
    batches = np.diff(evidence.scores.sums[edges, 0], axis=0) / np.diff(layout.marks[edges])[:, None]
    return mixing.mixing(batches)


def _never_forgets(evidence: Evidence, cut: int) -> Finding | None:
    """With no transient in sight, many replications are steady however slowly they mix."""
    scores, n = evidence.scores, evidence.n
    if (scores.replications >= _MANY and not evidence.transient.end) or n < _BRIEF:
        return None
    if _mixing(evidence, min(cut, evidence.transient.end)) > mixing.walk_limit(scores.groups):
        return None
    if _drifts(evidence):
        return unsteady("the output drifts throughout, and replications do not forget their past", n)
    return too_short("the replications remember their past for much of the run, as a random walk would", 4 * n)


def _slow_decay(evidence: Evidence, decay: Decay) -> Finding | None:
    end, n = decay.quantile(0.5), evidence.n
    if end <= evidence.half:
        return None
    name = SCORES[evidence.transient.score]
    until = f"until about observation {_about(end):,}" if end < 2 * n else "far beyond its end"
    return too_short(f"the {name} follows a decay too slow for this run, which would last {until}", min(3 * end, 8 * n))


def _plain(evidence: Evidence) -> tuple[Finding, float] | None:
    """The cut after a transient that dwarfs all that follows, and the size of that as a share of the transient."""
    scores, stride = evidence.scores, evidence.n // wander.SAMPLES + 1
    plain = wander.plain_transient(scores.replay.values(scores.slot, 0, stride, MAX_GROUPS // 2))
    if not plain:
        return None
    first, last = stride * int(plain.ends.min()), stride * int(plain.ends.max())
    cut = _after_the_last(evidence, first, last) + math.ceil(1.5 * stride * plain.fall)
    return Finding(FOUND, f"a large transient ends by observation {last:,}", min(cut, evidence.n // 2)), plain.wander


def _cautions(evidence: Evidence) -> list[str]:
    cautions = [LITTLE_DATA] if evidence.scan.resolution > COARSE or evidence.n < _BRIEF else []
    between = evidence.scores.mean(evidence.half, evidence.n)[0].var(ddof=1) / evidence.scores.groups
    if between > max(8 * evidence.noise.variance[-1, 0], 0.05 * evidence.noise.variance[0, 0], 1e-12):
        cautions.append("each replication keeps to a level of its own, so one long run would not represent the others")
    return cautions


def _is_dying(evidence: Evidence, score: int) -> bool:
    """Whether the last quarter has far less change in it than the third."""
    n, half, marks, scores = evidence.n, evidence.half, evidence.marks, evidence.scores
    change = []
    for start, end in (half, (half + n) // 2), ((half + n) // 2, n):
        edges = np.unique(marks.searchsorted(np.linspace(start, end, 5).round()))
        cells = np.diff(scores.sums[edges, score], axis=0) / np.diff(marks[edges])[:, None]
        cells -= cells.mean(axis=0)
        change.append((cells.mean(axis=1) ** 2 - cells.var(axis=1, ddof=1) / scores.groups).mean())
    # Ranks flatten the early part of a trend, so one that keeps its pace must have shrunk by far more.
    return bool(change[1] < change[0] / (30 if _drifts(evidence, 0.45) else 4))


def _drifts(evidence: Evidence, pace: float = 0.3) -> bool:
    """Whether the second quarter differs from the later half, which goes on the same way at this relative pace.

    The pace is 2/3 for a straight line, about 1/2 for a logarithm, and near 0 for a transient that is dying.
    """
    n, half, scan, mean = evidence.n, evidence.half, evidence.scan, evidence.scores.mean
    strength = scan.evidence[(scan.start >= half // 2) & (scan.start < half)].max(axis=0)
    score, middle = strength.argmax(), (half + n) // 2
    before = (mean(half // 2, half) - mean(half, n))[score].mean()
    after = (mean(half, middle) - mean(middle, n))[score].mean()
    return bool(strength[score] > 0.8 and after * before > pace * before**2)


def _about(index: float) -> int:
    return int(float(f"{index:.2g}"))
