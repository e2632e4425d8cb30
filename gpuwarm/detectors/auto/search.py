"""Lengthens the runs of a wave of experiments until their verdicts can be trusted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpuwarm.core.messages import Message
from gpuwarm.detectors.auto.cycles import judge_with_cycles
from gpuwarm.detectors.auto.finding import Finding
from gpuwarm.detectors.auto.replay import Replay
from gpuwarm.engine.job import Job
from gpuwarm.engine.waves import wave_size, waves

_COSTLY = 1000
"""From this cost of an observation on, runs start shorter and are given up sooner."""
_RATIO = 8
"""A run is lengthened until it is this many times its cut."""
_MAX_IN_WAVE = 256
"""The sums are on the host, whose memory a GPU's budget says nothing about."""
_HOST_MEMORY = 48 << 20
"""A CPU gains nothing from a larger wave, whose samples would leave its cache and need fresh pages."""


class Outcome(NamedTuple):
    position: int
    finding: Finding
    replay: Replay
    slot: int
    """The samples can be read through these two until the next outcome is asked for."""


def extend_until_stable(job: Job, period: float | str | None) -> Iterator[Outcome]:
    """Each experiment's verdict.

    Given no length, a run grows until the cut is a small part of it. After a length without a cut it takes two in
    a row with one, or enough tries would find a cut in any process.
    """
    source, costly = job.source, job.source.cost >= _COSTLY
    limit = job.limit(16_000 if costly else 256_000)
    first = limit if source.is_recorded or job.observations else min(1000 if costly else 4000, limit)
    # A wave's samples are kept, so it is far smaller than one that only streams them.
    memory = job.memory if job.backend.name == "cuda" else min(job.memory, _HOST_MEMORY)
    room = memory // (8 * first * source.replications * np.dtype(source.dtype).itemsize)
    for wave in waves(job, max(min(wave_size(job.backend, source) // 16, room, _MAX_IN_WAVE), 1)):
        yield from _lengthen(Replay(job, wave.positions), period, first, limit, 2 if costly else 4)


def _lengthen(replay: Replay, period: float | str | None, first: int, limit: int, growth: int) -> Iterator[Outcome]:
    """A run doubles, or grows by `growth` after two lengths in a row without a cut."""
    job, count = replay.job, replay.positions.size
    active, due, doubted = np.arange(count, dtype=np.int32), np.full(count, first), np.zeros(count, bool)

    def is_final(slot: int, finding: Finding) -> bool:
        return replay.length == limit or (finding.found and not doubted[slot] and _RATIO * finding.cut <= replay.length)

    while active.size:
        n = int(due[active].min())
        replay.extend(active, n)
        slots = active[due[active] == n]
        for slot, finding in zip(slots.tolist(), judge_with_cycles(replay, slots, period, is_final), strict=True):
            if is_final(slot, finding):
                if not (finding.found or job.source.is_recorded or job.observations):
                    finding.warnings.append(Message("auto_gave_up", length=n, remedy=job.source.remedy))
                active = active[active != slot]
                yield Outcome(int(replay.positions[slot]), finding, replay, slot)
            due[slot] = min(n * (growth if doubted[slot] and not finding.found else 2), limit)
            doubted[slot] = not finding.found
