"""Processes on which `auto` is measured, and which played no part in its design or in choosing its constants.

Each is f(runs, rng) and returns (runs, observations). Every system starts empty, new or cold, as a model would.
Do not tune the method on them: write new ones for that.
"""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

Generator = np.random.Generator
Process = Callable[[int, Generator], np.ndarray]


def _correlated(runs: int, n: int, weight: float, rng: Generator) -> np.ndarray:
    """A stationary AR(1) of unit variance."""
    shocks = rng.standard_normal((runs, n))
    shocks[:, 1:] *= np.sqrt(1 - weight**2)
    return lfilter([1], [1, -weight], shocks)


def _waits(services: np.ndarray, gaps: np.ndarray, backlog: float = 0) -> np.ndarray:
    """Lindley's recursion."""
    walk = backlog + np.cumsum(services - gaps, axis=1)
    return walk - np.minimum(np.minimum.accumulate(walk, axis=1), 0)


def lognormal_server(runs: int, rng: Generator) -> np.ndarray:
    """Waits in M/G/1 at load 0.8, with lognormal service times of squared coefficient of variation 2."""
    shape, variance = (runs, 5000), np.log(3)
    return _waits(rng.lognormal(-variance / 2, variance**0.5, shape), rng.exponential(1 / 0.8, shape))


def backlog(runs: int, rng: Generator) -> np.ndarray:
    """Waits in M/E3/1 at load 0.75, behind 80 units of work left from the day before."""
    shape = runs, 4000
    return _waits(rng.gamma(3, 1 / 3, shape), rng.exponential(1 / 0.75, shape), backlog=80)


def fork_join(runs: int, rng: Generator) -> np.ndarray:
    """Response times of jobs that are split among three M/M/1 servers at load 0.8."""
    shape = runs, 4000
    gaps, slowest = rng.exponential(1 / 0.8, shape), np.zeros(shape)
    for _ in range(3):
        slowest = np.maximum(slowest, _waits(rng.exponential(1, shape), gaps) + rng.exponential(1, shape))
    return slowest


def intensive_care(runs: int, rng: Generator) -> np.ndarray:
    """The daily census of 30 beds, with two admissions a day, stays of 14 days, and patients turned away when full."""
    occupied, census = np.zeros(runs, int), np.empty((730, runs))
    for day in range(len(census)):
        occupied = census[day] = np.minimum(rng.binomial(occupied, 13 / 14) + rng.poisson(2, runs), 30)
    return census.T.copy()


def repair_shop(runs: int, rng: Generator) -> np.ndarray:
    """How many of 60 machines are down each hour, with three repairers."""
    down, counts = np.zeros(runs, int), np.empty((3000, runs))
    for hour in range(len(counts)):
        down = counts[hour] = down + rng.binomial(60 - down, 0.006) - rng.binomial(np.minimum(down, 3), 0.11)
    return counts.T.copy()


def endemic(runs: int, rng: Generator) -> np.ndarray:
    """The infected among 1,000 people in an SIS epidemic that starts from five cases, with some imported."""
    infected, counts = np.full(runs, 5), np.empty((2000, runs))
    for day in range(len(counts)):
        caught = rng.binomial(1000 - infected, 0.1 * (infected + 1) / 1000)
        infected = counts[day] = infected + caught - rng.binomial(infected, 0.05)
    return counts.T.copy()


def cache(runs: int, rng: Generator) -> np.ndarray:
    """Hits among each 20 requests to a direct-mapped cache of 1,000 lines, for 10,000 items of Zipf popularity."""
    popularity = np.cumsum(np.arange(1, 10_001) ** -0.8)
    lines, rows, hits = np.full((runs, 1000), -1), np.arange(runs)[:, None], np.empty((1500, runs))
    for batch in range(len(hits)):
        items = np.searchsorted(popularity, popularity[-1] * rng.random((runs, 20)))
        hits[batch] = (lines[rows, items % 1000] == items).sum(axis=1)
        lines[rows, items % 1000] = items
    return hits.T.copy()


def metropolis(runs: int, rng: Generator) -> np.ndarray:
    """A random-walk Metropolis chain on a standard normal, with small steps, from 12."""
    x, chain = np.full(runs, 12.0), np.empty((3000, runs))
    for step in range(len(chain)):
        proposal = x + 0.35 * rng.standard_normal(runs)
        x = chain[step] = np.where(2 * rng.exponential(1, runs) > proposal**2 - x**2, proposal, x)
    return chain.T.copy()


def reservoir(runs: int, rng: Generator) -> np.ndarray:
    """The weekly storage of a reservoir of capacity 100 that starts empty, and releases more as it fills."""
    stored, levels = np.zeros(runs), np.empty((2000, runs))
    for week in range(len(levels)):
        stored = levels[week] = np.clip(0.97 * stored + rng.gamma(0.8, 4, runs) - 1.2, 0, 100)
    return levels.T.copy()


def volatility(runs: int, rng: Generator) -> np.ndarray:
    """Returns of a GARCH(1, 1) whose variance starts at 50 times its mean. Only the spread has a transient."""
    variance, returns = np.full(runs, 50.0), np.empty((2500, runs))
    for day in range(len(returns)):
        returns[day] = np.sqrt(variance) * rng.standard_normal(runs)
        variance = 0.02 + 0.05 * returns[day] ** 2 + 0.93 * variance
    return returns.T.copy()


def throttling(runs: int, rng: Generator) -> np.ndarray:
    """Timings on a processor that slows down as it heats up, with rare pauses."""
    shape = runs, 1500
    heat = 1 - np.exp(-np.arange(shape[1]) / rng.uniform(40, 70, (runs, 1)))
    return (5 + heat) * np.exp(0.03 * _correlated(*shape, 0.5, rng)) + 3 * (rng.random(shape) < 0.01)


def fleet(runs: int, rng: Generator) -> np.ndarray:
    """Weekly failures in a fleet of 400 parts that are all new at the start, wear out, and are replaced."""
    n = 1500
    failures, due = np.zeros((runs, n + 1)), np.zeros((runs, 400))
    while due.min() < n:
        due += 80 * rng.weibull(2.5, due.shape)
        cells = np.minimum(due.astype(int), n) + (n + 1) * np.arange(runs)[:, None]
        failures += np.bincount(cells.ravel(), minlength=failures.size).reshape(failures.shape)
    return failures[:, :n].copy()


def slow_filling(runs: int, rng: Generator) -> np.ndarray:
    """A population that fills towards 400 with a time constant of 900 steps, seen for only 2,000."""
    present, counts = np.zeros(runs, int), np.empty((2000, runs))
    for step in range(len(counts)):
        present = counts[step] = rng.binomial(present, 1 - 1 / 900) + rng.poisson(400 / 900, runs)
    return counts.T.copy()


def slow_learning(runs: int, rng: Generator) -> np.ndarray:
    """Task times on a learning curve that is still half a standard deviation from its limit at half time."""
    t = np.arange(3000)
    return 10 + 4 * np.exp(-t / 30) + 1.3 * np.exp(-t / 1600) + _correlated(runs, t.size, 0.9, rng)


def overloaded_server(runs: int, rng: Generator) -> np.ndarray:
    """Waits in M/D/1 at load 1.02."""
    return _waits(np.ones((runs, 4000)), rng.exponential(1 / 1.02, (runs, 4000)))


def overloaded_switch(runs: int, rng: Generator) -> np.ndarray:
    """The packets in a buffer that is offered 3% more than it can send."""
    return _waits(rng.poisson(4.12, (runs, 3000)), np.full((runs, 3000), 4))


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


SETTLING: list[Process] = [
    lognormal_server,
    backlog,
    fork_join,
    intensive_care,
    repair_shop,
    endemic,
    cache,
    metropolis,
    reservoir,
    volatility,
    throttling,
    fleet,
]
UNFINISHED: list[Process] = [slow_filling, slow_learning]
OVERLOADED: list[Process] = [overloaded_server, overloaded_switch]
PERIODIC: dict[Callable[..., np.ndarray], int] = {help_desk: 56, lake: 12, car_park: 48}
