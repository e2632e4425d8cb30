"""The verdict with `--period`, and the search for a cycle in model time where rows are entities."""

import bisect
import math
from dataclasses import replace

import numpy as np

from gpuwarm.core.messages import Message
from gpuwarm.core.records import Records
from gpuwarm.core.statuses import NO_STEADY_STATE
from gpuwarm.detectors import periodic
from gpuwarm.detectors.auto.finding import Finding, too_short
from gpuwarm.detectors.auto.phases import phase_ranks
from gpuwarm.detectors.auto.replay import Replay
from gpuwarm.detectors.auto.verdict import IsFinal, judge_wave
from gpuwarm.engine.job import Job
from gpuwarm.sources.data import DataSource


def judge_with_cycles(
    replay: Replay, slots: np.ndarray, period: float | str | None, is_final: IsFinal
) -> list[Finding]:
    """Each slot's verdict. Without a period, a cycle denies a steady state."""
    findings = {}
    for slot in slots.tolist():
        records = _entities(replay, slot)
        finding = _in_model_time(replay, records, period) if records else _in_observations(replay, slot, period)
        if finding:
            findings[slot] = finding
    others = np.array([slot for slot in slots.tolist() if slot not in findings], np.int32)
    for slot, finding in zip(others.tolist(), judge_wave(replay, others, is_final), strict=True):
        findings[slot] = _name_cycle(finding, replay.job, None)
        if period and not finding.cycle:
            finding.warnings.append(Message("period_not_found"))
    return [findings[slot] for slot in slots.tolist()]


def _entities(replay: Replay, slot: int) -> Records | None:
    """The rows, if the observations are entities taken in order, whose times differ among the replications."""
    job, n = replay.job, replay.length
    if job.source.interval is not None:
        return None
    records = job.source.records(job.seed, int(job.experiments[replay.positions[slot]]), n)
    if records is None or records.kind != "tally" or min(map(len, records.times)) < n:
        return None
    times = np.array([run[:n] for run in records.times], float)
    return Records("tally", list(times), [run[:n] for run in records.values], times[:, -1])


def _in_observations(replay: Replay, slot: int, given: float | str | None) -> Finding | None:
    if given is None:
        return None
    job, n, clock = replay.job, replay.length, periodic.Clock(replay.job.source.interval)
    values = replay.values(slot)
    if isinstance(given, str):
        cycle = periodic.cycle_in_samples(values, job.measures)
        if cycle is None:
            return None
        given = clock.period(cycle)
    steps = clock.steps(given)
    finding = _by_phase(job, values, np.arange(n) / steps, n / steps, given)
    if finding.cut >= 0:
        cycles = periodic.whole_cycles(finding.cut, steps)
        finding.cut, start = math.ceil(cycles * steps - 1e-9), job.source.time(0)
        finding.time = None if start is None or clock.interval is None else start + cycles * given
    return _described(finding, clock.describe(given))


def _in_model_time(replay: Replay, records: Records, given: float | str | None) -> Finding | None:
    job, times, values = replay.job, np.asarray(records.times), np.asarray(records.values)
    period = given if isinstance(given, float) else periodic.period_in_time(records, job.measures)
    if period is None:
        return None
    if given is None:
        return _with_cycle(Finding(NO_STEADY_STATE, ""), f"{period:,.10g} in model time", period)
    # A run starts at time 0, unless its first entity comes more than a cycle later.
    start = 0.0 if 0 <= times.min() < period else float(times.min())
    finding = _by_phase(job, values, (times - start) / period, (records.ends.min() - start) / period, period)
    if finding.cut >= 0:
        last = times[:, finding.cut - 1].mean() - start if finding.cut else 0
        finding.time = time = start + period * periodic.whole_cycles(last, period)
        finding.cut = bisect.bisect_left(times.mean(axis=0), time)
    return _described(finding, f"{period:,.10g} in model time")


def _by_phase(job: Job, values: np.ndarray, cycles: np.ndarray, count: float, period: float) -> Finding:
    """The verdict on ranks by phase. `cycles` is the time of each value, and `count` the run's length, in cycles."""
    n = values.shape[1]
    if count < periodic.MIN_CYCLES - 1e-9:
        finding = too_short(f"the run holds only {count:.2g} cycles", 2 * periodic.MIN_CYCLES * n / max(count, 0.01))
    else:
        # Replications that are all the same count as one, and random tie-breaking would hide that.
        ranks, inflation = phase_ranks(
            *((values, cycles % 1) if (values != values[0]).any() else _first(values, cycles))
        )
        replay = Replay(replace(job, source=DataSource(ranks)), np.zeros(1, int))
        replay.extend(np.zeros(1, np.int32), n)
        finding = _name_cycle(judge_wave(replay, np.zeros(1, np.int32), inflation=inflation)[0], job, period)
        if finding.found and periodic.whole_cycles(finding.cut, n / count) > count - 2:
            finding = too_short("the transient leaves fewer than two whole cycles", 2 * n)
        finding.ranks = ranks
    finding.period = period
    return finding


def _first(values: np.ndarray, cycles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return values[:1], (cycles[:1] if cycles.ndim > 1 else cycles) % 1


def _described(finding: Finding, period: str) -> Finding:
    finding.summary = f"compared phase by phase with a period of {period}, {finding.summary}"
    return finding


def _name_cycle(finding: Finding, job: Job, used: float | None) -> Finding:
    """Give the period of a cycle that denied the steady state, and the option that allows for it."""
    if finding.cycle:
        clock = periodic.Clock(job.source.interval)
        period = clock.period(finding.cycle)
        if used is None:
            return _with_cycle(finding, clock.describe(period), period)
        finding.summary, finding.remedy = f"a cycle of {clock.describe(period)} remains", Message("use_longer_period")
    return finding


def _with_cycle(finding: Finding, described: str, period: float) -> Finding:
    finding.summary, finding.remedy = f"the output has a cycle of {described}", Message("use_period", period=period)
    finding.details["cycle"] = period
    return finding
