"""Runs replications of the user's function in worker processes, or else in this one."""

from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import groupby
from typing import Any

import numpy as np

from gpuwarm import backends
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.sources.function.calls import Function, Task, global_state, set_global_state
from gpuwarm.sources.usercode import agree, user_environment
from gpuwarm.sources.workers import Pool

Call = tuple[int, Any]
"""A seed and a run length."""
_BATCH = 64
"""The most calls that go to a worker at once."""


class Runner:
    """A function from a file always runs in workers. One that was passed as an object starts in this process."""

    def __init__(self, function: Function, threads: int) -> None:
        self.function, self.threads, self.title = function, threads, function.code.title
        self.warnings: dict[str, Message] = {}
        self._pool = Pool.of(function, threads) if function.code.path else None

    def warn(self, key: str, /, **parts: Any) -> None:
        """Keep the first warning with each key. The function's title is its part `title`."""
        self.warnings.setdefault(key, Message(key, title=self.title, **parts))

    def run(self, task: Task, calls: Sequence[Call], positions: Sequence[float] = ()) -> Generator[Any, None, None]:
        """The task's result for each call. Calls with the same position in [0, 1) always go to the same process."""
        if self._pool is None:
            for call in calls:
                yield self._run_here(task, call)
            return
        workers = [int(position * self.threads) for position in positions] or [0] * len(calls)
        size = _BATCH if positions else min(max(len(calls) // (8 * self.threads), 1), _BATCH)
        groups = groupby(range(len(calls)), lambda index: (workers[index], index // size))
        arguments = [(task, self.function.signature, *call) for call in calls]
        batches = [(worker, [arguments[index] for index in indices]) for (worker, _), indices in groups]
        yield from self._pool.run([batch for _, batch in batches], [worker for worker, _ in batches if positions])

    def run_one(self, task: Task, seed: int, length: Any) -> Any:
        [answer] = self.run(task, [(seed, length)])
        return answer

    def verify(self, task: Task, call: Call, expected: np.ndarray, values: Callable[[Any], np.ndarray]) -> None:
        """Check that a call gives the `values` that it gave before, and move to workers if they give them too."""
        if self._pool is None and self.threads > 1:
            # A worker imports modules afresh, and would not see a setting that the program has changed in one.
            self._pool = Pool.of(replace(self.function), self.threads)
            with suppress(InputError):
                if self._pool and agree(expected, values(self.run_one(task, *call))):
                    return
            self.close()
            self._pool = None
            backends.notice(Message("code_on_one_core", title=self.title))
        if not agree(expected, values(self.run_one(task, *call))):
            self.warn("simulator_not_repeatable", argument="seed")

    def close(self) -> None:
        if self._pool:
            self._pool.close()
        else:
            with user_environment(self.function.code.path):  # A paused generator may print as it ends.
                self.function.paused.clear()

    def _run_here(self, task: Task, call: Call) -> Any:
        with user_environment(self.function.code.path):
            state = global_state()
            try:
                return task(self.function, *call)
            finally:
                set_global_state(state)
