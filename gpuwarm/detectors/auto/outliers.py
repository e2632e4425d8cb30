"""Looks for what is too brief for the windows: an odd sample anywhere in the run, and a cycle."""

import math
from dataclasses import replace

import numpy as np

from gpuwarm.detectors.auto.noise import Noise, student
from gpuwarm.detectors.auto.rank_scores import Scores
from gpuwarm.stats.periods import FALSE_ALARMS, MIN_CYCLES, Cycle, find_cycle, prominence

_CONFIRMATION = 0.02
"""The level of the second test, which an odd stretch must pass as well."""
_FEW = 6
"""Ranks alone cannot show that one sample of up to this many values is odd."""


def odd_stretches(scores: Scores, noise: Noise, measures: int, first: int) -> list[tuple[int, int]]:
    """The (start, end) of each stretch from index `first` on that stands out and is shorter than a cell."""
    layout, length = scores.grid, scores.series.shape[1]
    offset = layout.n - length
    skipped = max(first - offset, 0)
    later = slice(max(layout.half - offset, 0), None)
    shifts = scores.series[:, skipped:] - scores.series[:, later].mean(axis=1, keepdims=True)
    stretches = [(i, i + 1) for i in _far_samples(scores) if i >= first]
    widths = 4 ** np.arange(max(layout.width.bit_length() // 2, 1))
    for width, error, degrees in zip(widths.tolist(), *noise.error(widths, widths > 0), strict=True):
        if width > 1:
            shifts = sum(shifts[:, i : shifts.shape[1] // 4 * 4 : 4] for i in range(4)) / 4
        critical = student(math.sqrt(2 * math.log(length / width * measures / FALSE_ALARMS)), degrees)
        stands_out = np.abs(shifts) > (critical * error)[:, None]
        for score in np.flatnonzero(stands_out.any(axis=1)).tolist():
            cells = np.flatnonzero(stands_out[score])
            starts = skipped + width * cells
            # The normal tail is too thin for rare events, so a test that assumes no distribution must agree.
            chances = _coincidences(scores.teams[score], starts, shifts[score, cells] > 0, width, later.start)
            for start in (offset + starts[chances * length / width * measures < _CONFIRMATION]).tolist():
                if not any(start <= known < start + width for known, _ in stretches[-64:]):
                    stretches.append((start, start + width))
    return stretches


def _coincidences(teams: np.ndarray, starts: np.ndarray, high: np.ndarray, width: int, later: int) -> np.ndarray:
    """For each stretch, the chance that independent teams are all so high, or so low, by Fisher's combination.

    Each team's p-value is the rank of its stretch among its own others, from index `later` on.
    """
    count = (teams.shape[1] - later) // width
    surprise = np.zeros(starts.size)
    for team in teams:
        others = np.sort(team[team.size - count * width :].reshape(count, width).sum(axis=1))
        own = team[starts[:, None] + np.arange(width)].sum(axis=1)
        beyond = np.where(high, count - others.searchsorted(own - 1e-9), others.searchsorted(own + 1e-9, "right"))
        surprise -= np.log((beyond + 1) / (count + 1))
    return np.exp(-surprise) * sum(surprise**k / math.factorial(k) for k in range(len(teams)))


def without_sample(scores: Scores, index: int) -> Scores:
    """The scores as if this sample's had been the later half's usual ones."""
    layout, series, sums = scores.grid, scores.series.copy(), scores.sums.copy()
    if index >= layout.n - series.shape[1]:
        excess = series[:, index - layout.n] - scores.levels.mean(axis=1)
        series[:, index - layout.n] -= excess
        sums[layout.marks > index] -= excess[:, None]
    return replace(scores, series=series, sums=sums)


def shared_cycle(scores: Scores, first: int, measures: int) -> Cycle | None:
    """The cycle that the replications share from index `first` on, if any."""
    series = scores.series[:, first - scores.grid.n :]
    if prominence(series) < math.log(series.size / FALSE_ALARMS):
        return None
    # The floor is for rare events that coincide, which make a line too, but a weak one.
    return find_cycle(scores.teams[..., -series.shape[1] :], FALSE_ALARMS / measures, 4 / scores.replications**2)


def pulse_train(stretches: list[tuple[int, int]]) -> Cycle | None:
    """The cycle of odd stretches that recur at equal intervals. Their power is spread too thinly to make a line."""
    starts = np.unique([start for start, _ in stretches])
    width = max((end - start for start, end in stretches), default=1)
    starts = starts[np.diff(starts, prepend=-math.inf) > width]
    if starts.size < MIN_CYCLES or np.ptp(np.diff(starts)) > 2 * width:
        return None
    return Cycle(float(np.diff(starts).mean()), width / (starts.size - 1), dying=False)


def _far_samples(scores: Scores) -> list[int]:
    """The indices at which every replication is beyond the later half's range by more than its width."""
    if scores.replications > _FEW:
        return []
    replay, (least, most) = scores.replay, map(float, scores.bins.extremes)
    largest = float(np.finfo(scores.bins.edges.dtype).max)
    low, high = max(least - (most - least), -largest), min(most + (most - least), largest)
    far = []
    for start, chunk, (row,) in replay.chunks(np.array([scores.slot])):
        values = replay.backend.download(chunk[int(row)]).T
        far += (start + np.flatnonzero(((values < low) | (values > high)).all(axis=0))).tolist()
    return far
