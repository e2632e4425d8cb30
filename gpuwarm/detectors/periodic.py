"""What `auto` and `tolerance` share for periodic steady states: the option, model time, and finding the period."""

import math
from dataclasses import dataclass

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.core.records import Records
from gpuwarm.stats.periods import FALSE_ALARMS, Cycle, find_cycle, has_period, round_period

MIN_CYCLES = 4
"""A run must hold this many, so that its later half has two to compare."""

_TEAMS, _MAX_STEPS = 8, 1 << 17


@dataclass(frozen=True)
class Clock:
    """Turns observations into the unit of `--period`, for a source whose observations are evenly spaced."""

    interval: float | None

    def steps(self, period: float) -> float:
        """A period in observations, which is whole if it is so but for rounding."""
        steps = period / (self.interval or 1)
        steps = round(steps) if math.isclose(steps, round(steps), rel_tol=1e-6) else steps
        if steps < 2:
            remedy = Message("use_shorter_interval") if self.interval else ""
            raise InputError.of("period_too_short", period=period, steps=steps, remedy=remedy)
        return steps

    def period(self, cycle: Cycle) -> float:
        step = self.interval or 1.0
        return max(round_period(cycle.period * step, cycle.error * step, step), 2 * step)

    def describe(self, period: float) -> str:
        return f"{period:,.10g} " + ("in model time" if self.interval else "observations")


def whole_cycles(cut: float, period: float) -> int:
    """The fewest cycles that cover a cut."""
    return math.ceil(cut / period - 1e-9)


def cycle_in_samples(values: np.ndarray, measures: int) -> Cycle | None:
    """The lasting cycle, in observations, of the last three quarters of (replications, observations)."""
    kept = values[:, max(values.shape[1] // 4, values.shape[1] - _MAX_STEPS) :]
    teams, scores = min(len(kept), _TEAMS), _scores(kept)
    series = np.stack([scores[:, team::teams].mean(axis=1) for team in range(teams)], axis=1)
    cycle = find_cycle(series, FALSE_ALARMS / measures, 4 / len(kept) ** 2)
    return None if cycle is None or cycle.dying else cycle


def period_in_time(records: Records, measures: int) -> float | None:
    """The lasting period of entities' values, in model time.

    Centred scores are summed in each interval, so an idle interval counts as average. A cycle in the number of
    entities is none in their values, but it is far easier to see, and says at which period to test them.
    """
    first, end = min(times[0] for times in records.times if len(times)), float(records.ends.min())
    start = first + (end - first) / 4
    inside = [slice(*np.searchsorted(times, (start, end))) for times in records.times]
    times = np.concatenate([run[part] for run, part in zip(records.times, inside, strict=True)])
    steps = min(times.size // len(inside), _MAX_STEPS)
    if not steps or end <= start:
        return None
    scores = _scores(np.concatenate([run[part] for run, part in zip(records.values, inside, strict=True)]))
    teams, width = min(len(inside), _TEAMS), (end - start) / steps
    team = np.repeat(np.arange(len(inside)) % teams, [part.stop - part.start for part in inside])
    cells = team * steps + np.minimum(((times - start) / width).astype(np.int64), steps - 1)
    series = np.stack([np.bincount(cells, row - row.mean(), teams * steps).reshape(teams, steps) for row in scores])
    counts = np.bincount(cells, minlength=teams * steps).reshape(1, teams, steps).astype(float)
    rate, floor = FALSE_ALARMS / measures, 4 / teams**2
    own, arrivals = find_cycle(series, rate, floor), find_cycle(counts, rate, steps / teams)
    cycles = [own] if own and not own.dying else []
    if arrivals and not arrivals.dying and has_period(series, arrivals.period, rate, floor):
        cycles.append(arrivals)
    if not cycles:
        return None
    longest = max(cycle.period for cycle in cycles)
    cycle = min((cycle for cycle in cycles if cycle.period > 0.75 * longest), key=lambda cycle: cycle.error)
    return round_period(cycle.period * width, cycle.error * width, 0)


def _scores(values: np.ndarray) -> np.ndarray:
    """The level and the spread of each value's mid-rank, along a new first axis."""
    edges = np.sort(values, axis=None)[np.arange(1, 64, 2) * values.size // 64]
    level = ((edges.searchsorted(values) + edges.searchsorted(values, side="right")) / 32 - 1).astype(np.float32)
    return np.stack([level, 1.5 * level**2 - 0.5]).astype(float)
