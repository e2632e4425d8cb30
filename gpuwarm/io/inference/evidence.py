"""Tests of a column's values that hint at its role. Costly ones look at a sample of the rows."""

from collections.abc import Sequence

import numpy as np

SAMPLE = 20_000
MAX_CLASSES = 20
_BATCHES = 32


def restarts(values: np.ndarray) -> np.ndarray:
    """The rows at which a time or count falls back to near its start, as it does where replications are stacked."""
    drops = np.flatnonzero(values[1:] < values[:-1]) + 1
    if not len(drops) or len(drops) > 0.4 * len(values):
        return drops[:0]
    low, span = np.nanmin(values), np.nanmax(values) - np.nanmin(values)
    to_start = drops[values[drops] - low <= 0.25 * (values[drops - 1] - low)]
    if len(to_start) < len(drops):
        to_start = to_start[values[to_start - 1] - values[to_start] > 0.25 * span]
    is_stacked = values[0] - low <= 0.25 * span and (np.diff([0, *to_start]) >= 3).all()
    return to_start if is_stacked else drops[:0]


def rises(values: np.ndarray) -> bool:
    """Whether values behave like times: they mostly rise, and fall only to start again."""
    if np.count_nonzero(np.diff(values[:200]) < 0) > 80:
        return False
    steps = np.delete(np.diff(values), restarts(values) - 1)
    if len(steps) < 2 or len(steps) < 0.75 * (len(values) - 1) or not (steps >= 0).all():
        return False
    return (len(steps) >= 8 and (steps > 0).mean() > 0.8) or is_even(steps)


def is_even(steps: np.ndarray) -> bool:
    """Whether 95% of the steps are within 2% of a positive median step, which allows for rounding."""
    median = np.median(steps[:: 1 + len(steps) // SAMPLE]) if len(steps) else 0
    return bool(median > 0 and (np.abs(steps - median) <= 0.02 * median).mean() >= 0.95)


def is_whole(values: np.ndarray) -> bool:
    return not (np.floor(values[:SAMPLE]) < values[:SAMPLE]).any()


def is_label_like(values: np.ndarray) -> bool:
    """Whether these are 2 to 20 distinct whole numbers, each about equally frequent, as labels are but not counts."""
    if not is_whole(values) or np.isnan(values).any():
        return False
    counts = np.unique(values, return_counts=True)[1]
    return bool(1 < len(counts) <= MAX_CLASSES and counts.min() >= max(10, counts.max() / 2))


def repeats(values: np.ndarray) -> bool:
    """Whether each value comes twice or more, on average."""
    head = values[: 10**6]
    return 2 * (int(np.count_nonzero(np.diff(head))) + 1) <= len(head) or 2 * len(np.unique(head)) <= len(head)


def changes(values: np.ndarray) -> np.ndarray:
    """The rows whose value differs from the one above."""
    return np.flatnonzero(values[1:] != values[:-1]) + 1


def rank_correlation(first: np.ndarray, second: np.ndarray) -> float:
    """Spearman's correlation, over the rows where both are finite. It is 0 if either is constant."""
    pairs = np.array([values[:: 1 + len(values) // SAMPLE] for values in (first, second)], dtype=float)
    pairs = pairs[:, np.isfinite(pairs).all(axis=0)]
    if pairs.shape[1] < 3 or not np.ptp(pairs, axis=1).all():
        return 0.0
    ranks = [np.unique(values, return_inverse=True)[1] for values in pairs]
    return float(np.corrcoef(ranks[0], ranks[1])[0, 1])


def row_correlation(values: np.ndarray) -> float:
    return rank_correlation(values, np.arange(len(values)))


def is_autocorrelated(values: np.ndarray) -> bool:
    """Whether the lag-1 rank correlation is more than 3 standard errors above zero."""
    head = values[np.isfinite(values)][:SAMPLE]
    return len(head) >= 20 and rank_correlation(head[1:], head[:-1]) > 3 / np.sqrt(len(head))


def is_spread_like_times(values: np.ndarray) -> bool:
    """Whether values, in any order, are about uniform over a range that starts near zero or at a Unix timestamp."""
    ordered = np.sort(values[np.isfinite(values)][:SAMPLE])
    if len(ordered) < 10 or repeats(ordered):
        return False
    span = ordered[-1] - ordered[0]
    distance = np.abs((ordered - ordered[0]) / span - np.linspace(0, 1, len(ordered))).max()
    return bool(distance < 0.03 + 1.7 / np.sqrt(len(ordered)) and not 0.15 * span < abs(ordered[0]) < 1e9)


def keeps_rising(values: np.ndarray) -> bool:
    """Whether values never fall and never level off, as with a time, a counter or a running total."""
    if (np.diff(values[:100]) < 0).any():
        return False
    values = values[np.isfinite(values)]
    steps = np.diff(values)
    if len(steps) < 10 or (steps < 0).any() or np.count_nonzero(steps) < 5:
        return False
    return bool(values[-1] - values[2 * len(values) // 3] > 0.1 * (values[-1] - values[0]))


def differ(groups: Sequence[Sequence[np.ndarray]]) -> bool:
    """Whether groups of runs settle at levels too far apart to be replications of one process.

    This is an analysis of variance of the runs' second halves. The variance of a run's mean is the variance within
    groups. If that has under 6 degrees of freedom, the batch-means estimate is used where it is larger.
    """
    halves = [[run[len(run) // 2 :] for run in group[:50]] for group in groups[:200]]
    halves = [[run[np.isfinite(run)] for run in group] for group in halves]
    halves = [kept for group in halves if (kept := [run for run in group if len(run) >= 10])]
    if len(halves) < 2:
        return False
    means = [np.array([run.mean() for run in group]) for group in halves]
    sizes = np.array([len(run_means) for run_means in means])
    freedom = int(sizes.sum()) - len(sizes)
    variance = variance_of_mean([run for group in halves for run in group])
    if freedom:
        within = sum(run_means.var() * len(run_means) for run_means in means) / freedom
        variance = within if freedom >= 6 else max(within, variance)
    centre = np.concatenate(means).mean()
    between = sizes @ (np.array([run_means.mean() for run_means in means]) - centre) ** 2 / (len(sizes) - 1)
    return bool(between > (4 + 16 / (len(sizes) - 1)) * variance + (1e-9 * centre) ** 2)


def variance_of_mean(runs: list[np.ndarray]) -> float:
    """The batch-means variance of one run's mean, with an AR(1) correction. Infinite if the correlation tops 0.75."""
    count = min(_BATCHES, *map(len, runs))
    batches = np.array([run[: len(run) // count * count].reshape(count, -1).mean(axis=1) for run in runs])
    batches -= batches.mean(axis=1, keepdims=True)
    if not batches.any():
        return 0.0
    correlation = (batches[:, 1:] * batches[:, :-1]).sum() / (batches**2).sum()
    correlation = max(0.0, correlation + (1 + 3 * correlation) / count)  # the estimate is biased low
    if correlation > 0.75:
        return np.inf
    return float((batches**2).mean() / (count - 1) * (1 + correlation) / (1 - correlation))


def start_alike(blocks: Sequence[np.ndarray]) -> bool | None:
    """Whether the blocks typically open with the same transient as the first. None if the first shows no transient."""
    late = np.concatenate([block[len(block) // 2 :] for block in blocks[len(blocks) // 2 :]])
    if len(late) < 10 or min(map(len, blocks)) < 1:
        return None
    offsets = np.array([np.nanmean(block[: max(3, len(block) // 20)]) for block in blocks]) - np.nanmean(late)
    if not abs(offsets[0]) > 2.5 * np.nanstd(late):
        return None
    return bool(np.median(offsets[1:] / offsets[0]) > 0.5)
