"""The replications that have been run. They serve every measure, and are extended when one needs more."""

import os
import tempfile
import threading
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from weakref import WeakValueDictionary

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.sources.function.plans import Replication, RunPlan, Series

_IN_MEMORY = 64 * 10**6
"""An experiment's bytes beyond this go to a temporary file. It also bounds the cache of recent experiments."""
_FILE_VALUES = 2**23


def seeds(seed: int, experiment: int, replications: int) -> np.ndarray:
    """An experiment's seeds: all different, and below 2^31, which every generator takes.

    They are scrambled, so that a model that uses seed + 1 for a second stream does not meet another replication's.
    """
    values = np.arange(replications, dtype=np.uint64)
    for key in np.random.SeedSequence(seed, spawn_key=(experiment,)).generate_state(3).tolist():
        # Each step permutes the numbers below 2^31.
        values = (values + key) * 0x2C1B3C6D & 0x7FFFFFFF
        values ^= values >> 15
    return values


@dataclass(eq=False)
class Experiment:
    seeds: list[int] = field(default_factory=list)
    replications: list[Replication] = field(default_factory=list)
    nbytes: int = 0


class Experiments:
    def __init__(self, plan: RunPlan) -> None:
        self.plan = plan
        self._lock = threading.RLock()
        self._in_use: WeakValueDictionary[tuple[int, int], Experiment] = WeakValueDictionary()
        self._recent: dict[Experiment, None] = {}
        self._most_together = 64
        """The most replications that have been extended together."""
        self._file_space = np.empty(0)
        """The unused part of the latest temporary file."""

    def get(self, seed: int, number: int, replications: int) -> Experiment:
        """An experiment as far as it has been run, with at least `replications` replications."""
        with self._lock:
            experiment = self._in_use.setdefault((seed, number), Experiment())
            if (missing := replications - len(experiment.seeds)) > 0:
                experiment.seeds = seeds(seed, number, replications).tolist()
                experiment.replications += [Replication(0, (Series(),) * len(self.plan.outputs))] * missing
            self._remember(experiment)
            return experiment

    def extend(self, experiments: Sequence[Experiment], replications: int, index: int, needed: int) -> None:
        """Run these experiments' first replications until each has `needed` observations of measure `index`."""
        with self._lock:
            while short := [
                (experiment, row)
                for experiment in experiments
                for row, each in enumerate(experiment.replications[:replications])
                if len(each.series[index].observations) < needed or not each.length
            ]:
                fresh = [experiment for experiment, row in short if not row and not experiment.replications[0].length]
                self._rerun(short, replications, index, needed)
                for experiment in fresh:
                    self.plan.inspect(experiment.replications[:replications])
                for experiment in experiments:
                    self._remember(experiment)

    def add(self, experiment: Experiment, row: int, length: float, answer: object) -> None:
        """Extend a replication with the result of a run."""
        old = experiment.replications[row]
        new = self.plan.extended(old, length, answer, experiment.seeds[row])
        experiment.nbytes += _nbytes(new) - _nbytes(old)
        if experiment.nbytes > _IN_MEMORY:
            copies = {key: self._on_disk(array) for key, array in _arrays(new).items()}
            new = Replication(length, tuple(Series._make(copies.get(id(x), x) for x in each) for each in new.series))
        experiment.replications[row] = new

    def _rerun(self, short: list[tuple[Experiment, int]], replications: int, index: int, needed: int) -> None:
        """Rerun each of these replications at its next length."""
        plan, self._most_together = self.plan, max(self._most_together, len(short))
        calls = [
            (each.seeds[row], plan.next_length(each.replications[row], index, needed, each.seeds[row]))
            for each, row in short
        ]
        positions = [row / replications for _, row in short] if plan.is_resumed else []
        with closing(plan.runner.run(plan.task(self._most_together), calls, positions)) as answers:
            for (experiment, row), (_, length), answer in zip(short, calls, answers, strict=True):
                self.add(experiment, row, length, answer)

    def _remember(self, experiment: Experiment) -> None:
        self._recent.pop(experiment, None)
        self._recent[experiment] = None
        while len(self._recent) > 1 and (len(self._recent) > 1024 or sum(e.nbytes for e in self._recent) > _IN_MEMORY):
            del self._recent[next(iter(self._recent))]

    def _on_disk(self, array: np.ndarray) -> np.ndarray:
        """A copy in a temporary file. Many copies share one file, which is deleted once they are all freed."""
        if len(self._file_space) < len(array):
            self._file_space = _mapped(max(len(array), _FILE_VALUES))
        copy, self._file_space = self._file_space[: len(array)], self._file_space[len(array) :]
        copy[:] = array
        return copy


def _arrays(replication: Replication) -> dict[int, np.ndarray]:
    return {id(item): item for series in replication.series for item in series if isinstance(item, np.ndarray)}


def _nbytes(replication: Replication) -> int:
    return sum(array.nbytes for array in _arrays(replication).values())


def _mapped(values: int) -> np.ndarray:
    try:
        with tempfile.TemporaryFile() as file:
            if hasattr(os, "posix_fallocate"):  # Otherwise a full disk would crash the process later.
                os.posix_fallocate(file.fileno(), 0, 8 * values)
            return np.asarray(np.memmap(file, np.float64, "w+", shape=values))
    except OSError as error:
        raise InputError.of("temporary_disk_full", folder=tempfile.gettempdir(), reason=error.strerror) from None
