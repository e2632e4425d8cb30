"""How `auto` with `--period auto` fares on three periodic processes. Prints the table in docs/accuracy.md.

The test bed has no cycles. These played no part in the method's design, and their truth comes from many runs.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator
from scipy.signal import lfilter

import gpuwarm as gw

TRUTH_RUNS, POOL_RUNS, EARLY, GROWTH = 6000, 3000, 0.2, 0.25


def help_desk(runs: int, rng: Generator, growth: float = 0) -> np.ndarray:
    """Open tickets every three hours over 24 weeks. They are only closed by day on weekdays. The period is 56."""
    slots = np.arange(56 * 24)
    staffed = (slots % 8 >= 3) & (slots % 8 < 6) & (slots % 56 < 40)
    rates = np.where(staffed, 14, 4) * (1 + growth * slots / slots.size)
    waiting, counts = np.zeros(runs, int), np.empty((slots.size, runs))
    for slot, rate in enumerate(rates):
        waiting = counts[slot] = rng.binomial(waiting, 0.7 if staffed[slot] else 1) + rng.poisson(rate, runs)
    return counts.T.copy()


def lake(runs: int, rng: Generator, growth: float = 0) -> np.ndarray:
    """The monthly volume of a new lake with a wet season, over 80 years. The period is 12."""
    months = np.arange(12 * 80)
    inflows = np.exp(np.cos(2 * np.pi * months / 12)) * (1 + growth * months / months.size)
    return lfilter([1], [1, -0.88], inflows * rng.gamma(3, 1 / 3, (runs, months.size)))


def car_park(runs: int, rng: Generator, growth: float = 0) -> np.ndarray:
    """Parked cars every half hour over 40 days, with two rush hours and some long stays. The period is 48."""
    slots = np.arange(48 * 40)
    rushes = sum(np.exp(-((slots % 48 - peak) ** 2) / 8) for peak in (17, 35))
    rates = (1 + 12 * rushes) * (1 + growth * slots / slots.size)
    parked, counts = np.zeros((runs, 2), int), np.empty((slots.size, runs))
    for slot, rate in enumerate(rates):
        parked = rng.binomial(parked, (0.8, 0.975)) + rng.poisson(rate * np.array([0.8, 0.2]), (runs, 2))
        counts[slot] = parked.sum(axis=1)
    return counts.T.copy()


PERIODS = {help_desk: 56, lake: 12, car_park: 48}


def truth(process: Callable[..., np.ndarray], period: int) -> tuple[int, float]:
    """The first cut that is not early, and the mean. Each observation is held against its phase in the last quarter."""
    runs = process(TRUTH_RUNS, np.random.default_rng(0))
    n = runs.shape[1]
    start, distances = n - n // 4 // period * period, np.empty(n // 2)
    for phase in range(period):
        reference = np.sort(runs[:, start + (phase - start) % period :: period], axis=None)
        points = reference[np.arange(1, 100) * reference.size // 100]
        shares = reference.searchsorted(points, side="right") / reference.size
        for index in range(phase, n // 2, period):
            own = np.sort(runs[:, index]).searchsorted(points, side="right") / TRUTH_RUNS
            distances[index] = np.abs(own - shares).max()
    needed = int(np.flatnonzero(distances > EARLY).max(initial=-1)) + 1
    return needed, float(runs[:, n - n // 2 // period * period :].mean())


def trials(pool: np.ndarray, replications: int) -> list[np.ndarray]:
    rng = np.random.default_rng(replications)
    return [pool[rng.choice(len(pool), replications, replace=False)] for _ in range(40 if replications > 10 else 120)]


def main() -> None:
    figures: dict[int, list[list[float]]] = {p: [] for p in (1, 3, 5, 10, 30)}
    for process, period in PERIODS.items():
        steady, growing = (process(POOL_RUNS, np.random.default_rng(1), growth) for growth in (0, GROWTH))
        needed, mean = truth(process, period)
        for p, rows in figures.items():
            results = [gw.estimate(data, period="auto", threads=1) for data in trials(steady, p)]
            outcomes = [
                (x.period == period, x.truncation_point < needed, x.estimates[0].low <= mean <= x.estimates[0].high)
                for x in results
                if x.status == "found"
            ]
            cuts = [gw.detect(data, period="auto", threads=1).status == "found" for data in trials(growing, p)]
            rows.append([len(outcomes) / len(results), *np.mean(outcomes, axis=0), np.mean(cuts)])
    print("| Runs | Answered | Right period | Early | Coverage | Cut despite growth |\n" + "|---" * 6 + "|")
    for p, rows in figures.items():
        print(f"| {p} |", " | ".join(f"{100 * share:.1f}" for share in np.mean(rows, axis=0)), "|")


if __name__ == "__main__":
    main()
