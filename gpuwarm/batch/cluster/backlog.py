"""The experiments that are still to be run, cut into tasks only as they are asked for."""

import math
from collections import deque
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuwarm.analysis.executor import Progress
from gpuwarm.backends import JobSize
from gpuwarm.batch.cluster.task import Done, Task

TASK_SECONDS = 1.0
"""Long enough to hide what a task costs to send, and short enough that a kill loses little."""
TASKS_A_SECOND = 50
"""Tasks grow longer on a cluster so large that they would otherwise finish faster than this."""
FIRST_TASK, MAX_IN_A_TASK = 16, 1 << 17
_NO_WORK = JobSize(0, 0)


@dataclass
class Work:
    """What is left of one study."""

    source: Any
    options: Mapping[str, Any]
    missing: deque[range]
    wave: int
    """How many experiments keep the back end busy."""
    job_size: JobSize = _NO_WORK
    size: int = 0
    pace: float = 0.0
    """The experiments in a recent task, and how many it did in a second."""
    least: int = FIRST_TASK

    def learn(self, done: Done) -> None:
        count, self.wave = len(done.experiments), done.wave
        pace = count / max(done.seconds, 1e-6)
        # On a back end that is partly idle more experiments take no longer, so even a long task should grow.
        if count > self.size and pace > 1.4 * self.pace:
            self.least = 2 * count
        if count >= self.size or done.seconds > TASK_SECONDS:
            self.size, self.pace = count, pace


class Backlog:
    """The studies take turns, so that each has results early, and the time remaining allows for the slow ones."""

    def __init__(self, studies: Sequence[Work], progress: Progress | None = None) -> None:
        self._studies, self._progress = studies, progress
        self._turns = deque(place for place, work in enumerate(studies) if work.missing)
        self._sizes = [sum(map(len, work.missing)) for work in studies]
        self.total = self._left = sum(self._sizes)
        self._finished, self._spent = [0] * len(studies), [0.0] * len(studies)
        self._totals = np.zeros(5)
        """The sum of `_forecast` over the studies."""
        self._fraction = 0.0
        self._large: set[int] = set()

    @property
    def is_finished(self) -> bool:
        return not self._turns and not self._left

    def choose_for_gpu(self, threads: int | None) -> float:
        """Mark the studies that a GPU should run sooner than `threads` cores, and return their share of those left.

        It is started only once, so their work counts together.
        """
        sizes = {place: self._studies[place].job_size for place in self._turns}
        wide = {place: x for place, x in sizes.items() if x.work and x._replace(work=math.inf).suits_gpu(threads)}
        work = sum(x.work for x in wide.values())
        self._large = {place for place, x in wide.items() if x._replace(work=work).suits_gpu(threads)}
        return len(self._large) / max(len(sizes), 1)

    def take(self, slots: int) -> Task | None:
        """The next task for a cluster that runs `slots` at a time, or None when all have been taken."""
        if not self._turns:
            return None
        place = self._turns.popleft()
        work = self._studies[place]
        timely = min(int(work.pace * max(TASK_SECONDS, slots / TASKS_A_SECOND)), 16 * work.size)
        # Tasks shrink towards the end, so that all the workers finish together.
        fair = self._left // (4 * slots) if slots > 1 else MAX_IN_A_TASK
        least = min(work.least, work.wave, -(-self.total // slots))
        size = min(max(min(timely, fair), least), MAX_IN_A_TASK)
        gap = work.missing.popleft()
        if gap[size:]:
            work.missing.appendleft(gap[size:])
        if work.missing:
            self._turns.append(place)
        return Task(place, work.source, work.options, gap[:size], place in self._large)

    def record_completion(self, done: Done) -> Done:
        """Learn from a finished task how large the next should be, and report the share of the time that is over."""
        count, place = len(done.experiments), done.study
        self._studies[place].learn(done)
        self._totals -= self._forecast(place)
        self._left -= count
        self._finished[place] += count
        self._spent[place] += done.seconds
        self._totals += self._forecast(place)
        if self._progress:
            studies, experiments, each, spent, to_come = self._totals.tolist()
            to_come += (self.total - experiments) * each / studies
            self._fraction = max(self._fraction, spent / (spent + max(to_come, 0)) if self._left else 1.0)
            self._progress(self._fraction)
        return done

    def _forecast(self, place: int) -> np.ndarray:
        """Once a study has begun: 1, its experiments, and the seconds for each, for those done and for the rest."""
        size, finished, spent = self._sizes[place], self._finished[place], self._spent[place]
        return np.array([1, size, spent / finished, spent, (size - finished) * spent / finished] if finished else 0)
