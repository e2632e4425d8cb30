"""The verdict on a single run: MSER-5's cut, if what it leaves passes for steady."""

from dataclasses import replace

import numpy as np

from gpuwarm.backends.protocol import Array
from gpuwarm.core.statuses import FOUND, NO_STEADY_STATE, TOO_SHORT
from gpuwarm.detectors.auto.outliers import period
from gpuwarm.detectors.auto.rank_scores import SCORES, Replay, survey
from gpuwarm.detectors.auto.verdict import COARSE, LITTLE_DATA, Finding, periodic
from gpuwarm.detectors.series.mser5 import MSER5
from gpuwarm.sources.data import DataSource

_SHORTEST = 50
_BATCHES = 48
_CLEAR_FALL = 0.7
"""Deleting batches of steady output hardly ever lowers MSER's statistic to this share of itself."""


def judge_single(replay: Replay, n: int) -> Finding:
    values = replay.backend.xp.concatenate([chunk[:, 0].copy() for _, chunk in replay.chunks(n)])
    if finding := _noiseless(replay, values):
        return finding
    if n < _SHORTEST:
        return Finding(TOO_SHORT, f"a single run needs at least {_SHORTEST} observations; run longer")
    source = DataSource(values.reshape(1, -1))
    job = replace(replay.job, source=source, experiments=np.zeros(1, np.uint32), progress=lambda _: None)
    rule = MSER5().run(job)
    cut = int(rule.truncation_point[0])
    finding = _check(Replay(job, 0), n, cut)
    finding.curve, finding.method = rule.curve, "mser5"
    return finding


def _noiseless(replay: Replay, values: Array) -> Finding | None:
    """Output that comes to rest, as a deterministic model's does, needs no statistics."""
    backend, n = replay.backend, len(values)
    later = values[n // 2 :]
    gaps = backend.xp.abs(values - values[-1])
    if backend.download((later[1:] > later[:-1]).any() & (later[1:] < later[:-1]).any()):
        return None
    rest = gaps[n // 2 :].max()
    moving = backend.download(gaps > gaps.max() * 1e-4 * (rest > 0))
    cut = n - int(moving[::-1].argmax()) if moving.any() else 0
    if cut > n // 2 or 2 * moving.sum() < cut:  # Rare events also leave long stretches at rest.
        return None
    summary = "the output is constant after the cut" if cut else "the output is constant"
    return Finding(FOUND, summary, cut, {"resolution": 0.0})


def _check(replay: Replay, n: int, cut: int) -> Finding:
    """Batch means of the rank scores after the cut must show no trend, no cycle and little dependence."""
    first = n // 2 if cut < 0 else cut
    marks = np.unique(np.linspace(first, n, _BATCHES + 1).round().astype(int))
    scores = survey(replay, np.unique([0, *marks]), first)
    batches = np.diff(scores.sums[-marks.size :, :2, 0], axis=0) / np.diff(marks)[:, None]
    if 0 <= cut < (later := int(marks[_unsettled(batches)])) <= 0.4 * n:
        return _check(replay, n, later)
    batches -= batches.mean(axis=0)
    count, squares = len(batches), (batches**2).sum(axis=0) + 1e-9
    time = np.arange(count) - (count - 1) / 2
    explained = (time @ batches) ** 2 / (time @ time) / squares
    # Von Neumann's estimate of the correlation between neighbouring batches.
    correlation = np.where(squares > 2e-9, 1 - (np.diff(batches, axis=0) ** 2).sum(axis=0) / (2 * squares), 0)
    if explained.max() > 0.5:
        return Finding(NO_STEADY_STATE, f"the {SCORES[explained.argmax()]} of this single run has a trend")
    if line := period(scores, first):
        return periodic(*line)
    if cut < 0 or cut > 0.4 * n:
        return Finding(TOO_SHORT, "mser5 saw no end to the transient early in this single run; run longer")
    dependence = min(max(correlation[0], 0), 0.5)
    resolution = min(3 * float(np.sqrt(2 * squares[0] * (1 + dependence) / (1 - dependence))) / count, 1.0)
    # In little data MSER-5 takes the start of a trend for a transient, so a late cut or a faint trend is too much.
    doubtful = resolution > COARSE and (explained[0] > 0.1 or cut > n / 4)
    if correlation.max() > 0.5 or explained.max() > 0.22 or doubtful:
        return Finding(TOO_SHORT, "this single run wanders too slowly to tell it from a drift; run longer")
    summary = (
        "the least marginal standard error of a single run; the rest shows no trend "
        f"in level or spread, where a lasting distance of {resolution:.2g} would have shown"
    )
    return Finding(FOUND, summary, cut, {"resolution": round(resolution, 4)}, [LITTLE_DATA] * (resolution > COARSE))


def _unsettled(batches: np.ndarray) -> int:
    """How many more batches must go. MSER on long batches of scores sees a faint tail, and the spread too."""
    errors = np.array([batches[i:].var(axis=0) / (len(batches) - i) for i in range(len(batches) // 2)]) + 1e-12
    return int((errors.argmin(axis=0) * (errors.min(axis=0) < _CLEAR_FALL * errors[0])).max())
