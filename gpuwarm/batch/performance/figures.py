"""Performance figures and their Monte Carlo standard errors, as in Table 6 of Morris, White and Crowther (2019).

The departure: that table is for one cell, and here cells may be pooled. For one cell the formulas are the table's.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from gpuwarm.core.statuses import FOUND

Figure = tuple[float | None, float | None]
"""A value and its standard error. None is unknown."""

SHARES = ("answered", "coverage", "open_intervals")
MANY_PROCESSES = 10
"""From this number on, a group's processes count as a sample. Fewer say too little about their own spread."""
_FIELDS = ("cut", "deleted", "estimate", "error", "covered", "half_width")
OUTCOME = np.dtype([("experiment", np.uint32), *((name, float) for name in _FIELDS)])
"""What is kept of a row. All but its number is NaN without an answer, and `error` and `covered` without a truth."""


def outcomes(
    start: int, status: np.ndarray, points: np.ndarray, estimates: np.ndarray | None, truth: float | None
) -> np.ndarray:
    """Consecutive experiments of a cell. `estimates` is None if it has no statistic."""
    kept = np.empty(len(status), OUTCOME)
    kept[list(_FIELDS)] = np.nan
    kept["experiment"] = np.arange(start, start + len(status))
    kept["cut"] = np.where(status == FOUND, points, np.nan)
    kept["deleted"] = kept["cut"] if estimates is None else estimates["deleted"]
    if estimates is not None:
        value, low, high = estimates["estimate"], estimates["low"], estimates["high"]
        kept["estimate"], kept["half_width"] = value, (high - low) / 2
        if truth is not None:
            kept["error"] = value - truth
            kept["covered"] = np.where(np.isnan(value), np.nan, (low <= truth) & (truth <= high))
    return kept


def pooled_mean(values: np.ndarray, experiments: np.ndarray, processes: np.ndarray, is_share: bool = False) -> Figure:
    """The mean of rows that each have an experiment's number and a process's. It is unknown if any value is.

    Rows of one experiment share their random numbers, so the error is clustered by experiment. Many processes are a
    sample too, and the error is then clustered both ways (Cameron, Gelbach and Miller 2011), but at least either way.
    """
    if not len(values) or math.isnan(mean := float(values.mean())):
        return None, None
    if math.isinf(mean):
        return mean, None

    def variance(labels: np.ndarray) -> float:
        sums = np.bincount(np.unique(labels, return_inverse=True)[1], values - mean)
        if len(sums) < 2:
            return math.nan
        return float(sums @ sums) / len(values) ** 2 * (1 if is_share else len(sums) / (len(sums) - 1))

    total = variance(experiments)
    if math.isnan(total) or len(np.unique(processes)) >= MANY_PROCESSES:
        between, both = variance(processes), variance(processes.astype(np.int64) << 32 | experiments)
        total = np.fmax.reduce([total, between, total + between - both])
    return mean, None if math.isnan(total) else math.sqrt(total)


def figures(
    cells: Sequence[np.ndarray], processes: Sequence[int], scored: bool, differences: np.ndarray | None = None
) -> dict[str, Any]:
    """The figures of these cells' outcomes together. `differences` has a value for each row, NaN without a pair."""
    rows, process = np.concatenate(cells), np.repeat(processes, list(map(len, cells)))
    answered = ~np.isnan(rows["deleted"])

    def mean(values: np.ndarray, where: np.ndarray = answered, is_share: bool = False) -> Figure:
        return pooled_mean(values[where].astype(float), rows["experiment"][where], process[where], is_share)

    def deviation(values: np.ndarray) -> Figure:
        if (count := int(answered.sum())) < 2 or math.isnan(size := float(values[answered].std(ddof=1))):
            return None, None
        if len(cells) == 1 or not size:
            return size, size / math.sqrt(2 * (count - 1))
        error = mean((values - values[answered].mean()) ** 2)[1]  # Pooled errors are far from normal.
        return size, error and error / (2 * size)

    found = {"answered": mean(answered, np.ones_like(answered), is_share=True)}
    found["mean_cut"] = mean(rows["cut"], answered & ~np.isnan(rows["cut"]))
    if scored:
        found |= {
            "mean_deleted": mean(rows["deleted"]),
            "bias": mean(rows["error"]),
            "empirical_se": deviation(rows["estimate" if len(set(processes)) == 1 else "error"]),
            "mse": mean(rows["error"] ** 2),
            "coverage": mean(rows["covered"], is_share=True),
            "half_width": mean(rows["half_width"]),
            "open_intervals": mean(np.isinf(rows["half_width"]), is_share=True),
        }
    counts = {"experiments": len(rows)}
    if differences is not None:
        found["mse_difference"] = mean(differences, ~np.isnan(differences))
        counts["pairs"] = int(np.isfinite(differences).sum())
    return counts | {name + end: x for name, pair in found.items() for end, x in zip(("", "_se"), pair, strict=True)}


def squared_error_differences(cell: np.ndarray, baseline: np.ndarray) -> np.ndarray:
    """For each of a cell's experiments, its squared error less the baseline's. NaN unless both answered."""
    _, here, there = np.intersect1d(cell["experiment"], baseline["experiment"], assume_unique=True, return_indices=True)
    differences = np.full(len(cell), np.nan)
    differences[here] = cell["error"][here] ** 2 - baseline["error"][there] ** 2
    return differences
