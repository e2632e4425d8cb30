"""The user's `function(seed, observations)` as a source.

A function cannot be resumed, so it is called again for twice the length. Every run climbs the same ladder of
lengths, and an observation is taken from the first rung that holds it. So even for a function whose longer runs
do not begin with its shorter ones, no value depends on threads, memory or the sizes of chunks.
"""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuwarm import backends
from gpuwarm.backends.protocol import Array, Backend
from gpuwarm.core.errors import InputError
from gpuwarm.io.diagnostics import is_running_mean
from gpuwarm.sources.base import Runs, Source
from gpuwarm.sources.usercode import Code, has_twins, ignored_seed
from gpuwarm.sources.workers import Pool, Replication, in_process, packed

FIRST_LENGTH = 500
GIVE_UP = 32_000
"""The default for `max_observations`: about a minute of one core for 100 replications of a small SimPy model."""
_IN_MEMORY = 64 * 10**6
"""An experiment with more bytes than this goes to a temporary file, and no more are kept for a second look."""
_BATCH_VALUES = 250_000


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


class Simulator:
    """Calls the function, keeps its latest runs, and notes what is odd about it."""

    def __init__(self, code: Code, threads: int, first: int, longest: int) -> None:
        self.code, self.threads, self.first, self.longest = code, threads, first, longest
        self.notes: dict[str, str] = {}
        self.pool: Pool | None = None
        self._tried = False
        self._kept: dict[tuple[int, int], np.ndarray] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Simulator, (self.code, self.threads, self.first, self.longest)

    def recall(self, seed: int, experiment: int, replications: int) -> np.ndarray:
        """As much of an experiment as is at hand: (replications, observations)."""
        kept = self._kept.get((seed, experiment))
        return np.empty((replications, 0)) if kept is None or len(kept) < replications else kept[:replications]

    def lengthened(self, seed: int, experiments: Sequence[int], runs: list[np.ndarray]) -> list[np.ndarray]:
        """These experiments' runs, which are of one shape, on the next rung."""
        p, had = runs[0].shape
        length = min(2 * had or self.first, self.longest)
        wanted = np.concatenate([seeds(seed, experiment, p) for experiment in experiments]).tolist()
        longer = [_room(p, length) for _ in runs]
        with closing(self._batches(wanted, length)) as batches:
            for index, (values, short) in enumerate(each for batch in batches for each in batch):
                slot, row = divmod(index, p)
                before = runs[slot][row]
                longer[slot][row, :had], longer[slot][row, had:] = before, values[had:]
                if short:
                    self._note("short", "returned too few values, so it was asked for twice as many as were needed")
                if not _agree(before, values[:had]):
                    self._note(
                        "seed",
                        "does not begin a longer run with its shorter one, so each replication was pieced together "
                        "from runs of doubling length; that is sound unless the model itself depends on the length; "
                        "--observations N makes one run of each",
                    )
        if not had and has_twins(longer[0]):
            self.notes["twins"] = ignored_seed(self.code.title, "seed", alike=True)
        if not had and is_running_mean("", longer[0][:30]):
            self._note("mean", "seems to return a running mean, which settles late; return the observations themselves")
        for experiment, values in zip(experiments, longer, strict=True):
            self._kept.pop((seed, experiment), None)
            self._kept[seed, experiment] = values
        while len(self._kept) > 1 and sum(values.nbytes for values in self._kept.values()) > _IN_MEMORY:
            del self._kept[next(iter(self._kept))]
        return longer

    def _note(self, topic: str, text: str) -> None:
        self.notes.setdefault(topic, f"{self.code.title} {text}")

    def _batches(self, wanted: list[int], length: int) -> Any:
        if not self._tried:
            self._try_out(wanted[0], min(length, FIRST_LENGTH))
        size = max(min(len(wanted) // (8 * self.threads), _BATCH_VALUES // length), 1)
        batches = [wanted[start : start + size] for start in range(0, len(wanted), size)]
        return self.pool.run(batches, length) if self.pool else (in_process(self.code, b, length) for b in batches)

    def _try_out(self, seed: int, length: int) -> None:
        """Choose where the function runs, and see whether a seed repeats."""
        code = self.code
        message = packed(code) if code.path or self.threads > 1 else None
        pool = None if message is None else Pool(code.title, message, self.threads)
        runs: Iterator[list[Replication]]
        runs = pool.run([[seed]] * 2, length) if pool and code.path else iter([in_process(code, [seed], length)])
        values, *others = [batch[0][0] for batch in runs]
        if not _agree(values, others[0] if others else in_process(code, [seed], length)[0][0]):
            self.notes["seed"] = ignored_seed(code.title, "seed", alike=False)
        if not code.path and self.threads > 1:
            # A worker imports modules afresh, and would not see a setting that the program has changed in one.
            faithful = False
            with suppress(InputError):
                if pool:
                    [[(theirs, _)]] = pool.run([[seed]], length)
                    faithful = _agree(values, theirs)
            if not faithful:
                pool = None
                backends.notice(
                    f"{code.title} cannot be reproduced in a worker process, so it runs on one core; "
                    "to use them all, give it as file.py:function"
                )
        self.pool, self._tried = pool, True


def _agree(first: np.ndarray, second: np.ndarray) -> bool:
    """Equal but for rounding, which may depend on an array's length."""
    return np.array_equal(first, second) or np.allclose(first, second, rtol=0, atol=1e-9 * np.abs(first).max())


def _room(replications: int, length: int) -> np.ndarray:
    size = 8 * replications * length
    if size <= _IN_MEMORY:
        return np.empty((replications, length))
    try:
        with tempfile.TemporaryFile() as file:
            if hasattr(os, "posix_fallocate"):  # Otherwise a full disk would crash the process later.
                os.posix_fallocate(file.fileno(), 0, size)
            return np.asarray(np.memmap(file, np.float64, "w+", shape=(replications, length)))
    except OSError as error:
        raise InputError(
            f"cannot keep {size / 1e6:,.0f} MB of the simulator's output in {tempfile.gettempdir()}: "
            f"{error.strerror}; set TMPDIR to a larger disk, or use fewer replications or observations"
        ) from None


class FunctionRuns(Runs):
    def __init__(self, backend: Backend, source: "FunctionSource", seed: int, experiments: list[int]) -> None:
        super().__init__(backend)
        self.source, self.seed, self.experiments = source, seed, experiments
        self._runs: dict[int, np.ndarray] = {}

    def draw(self, active: np.ndarray, steps: int) -> Array:
        simulator, p, end = self.source.simulator, self.source.replications, self.position + steps
        runs = self._runs = {
            slot: self._runs[slot] if slot in self._runs else simulator.recall(self.seed, self.experiments[slot], p)
            for slot in active.tolist()
        }
        while (shortest := min(run.shape[1] for run in runs.values())) < min(end, simulator.longest):
            slots = [slot for slot, run in runs.items() if run.shape[1] == shortest]
            longer = simulator.lengthened(self.seed, [self.experiments[s] for s in slots], [runs[s] for s in slots])
            runs.update(zip(slots, longer, strict=True))
        samples = np.empty((len(runs), steps, p))
        for sample, run in zip(samples, runs.values(), strict=True):
            sample[:] = run[:, self.position : end].T
        self.position = end
        return self.backend.upload(samples)


@dataclass
class FunctionSource(Source):
    simulator: Simulator
    replications: int
    cost = 4000.0  # A small SimPy model. A measured figure would make results depend on the machine.

    def __post_init__(self) -> None:
        self.longest = self.simulator.longest

    def start(self, backend: Backend, seed: int, experiments: np.ndarray) -> FunctionRuns:
        return FunctionRuns(backend, self, seed, experiments.tolist())

    def resized(self, replications: int) -> "FunctionSource":
        return replace(self, replications=replications)

    def warnings(self) -> list[str]:
        return list(self.simulator.notes.values())

    def close(self) -> None:
        if self.simulator.pool:
            self.simulator.pool.close()
