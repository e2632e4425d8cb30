"""Runs replications of the user's function where they run best: in worker processes, or in this one."""

from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from importlib.util import find_spec
from itertools import groupby
from typing import Any

import numpy as np

from gpuwarm import backends
from gpuwarm.core.errors import InputError
from gpuwarm.sources.function.calls import Function, global_state, set_global_state
from gpuwarm.sources.function.workers import Order, Pool, Task, packed
from gpuwarm.sources.usercode import agree, ignored_seed, surroundings

_BATCH = 64
"""The most orders that go to a worker at once."""


class Runner:
    """A function from a file always runs in workers. One that was passed as an object starts in this process."""

    def __init__(self, function: Function, threads: int) -> None:
        self.function, self.threads, self.title = function, threads, function.code.title
        self.notes: dict[str, str] = {}
        """What is odd about the function, by topic."""
        self._pool = self._new_pool() if function.code.path else None

    def note(self, topic: str, text: str) -> None:
        self.notes.setdefault(topic, f"{self.title} {text}")

    def run(self, task: Task, orders: Sequence[Order], places: Sequence[float] = ()) -> Generator[Any, None, None]:
        """The answer to each order. Orders with the same place, from 0 to below 1, always go to the same process."""
        if self._pool is None:
            for order in orders:
                yield self._run_here(task, order)
            return
        homes = [int(place * self.threads) for place in places] or [0] * len(orders)
        size = _BATCH if places else min(max(len(orders) // (8 * self.threads), 1), _BATCH)
        groups = groupby(range(len(orders)), lambda index: (homes[index], index // size))
        batches = [(home, [orders[index] for index in indices]) for (home, _), indices in groups]
        yield from self._pool.run(task, [batch for _, batch in batches], [home for home, _ in batches if places])

    def run_one(self, task: Task, seed: int, length: Any) -> Any:
        [answer] = self.run(task, [(seed, length)])
        return answer

    def verify(self, task: Task, order: Order, expected: np.ndarray, values: Callable[[Any], np.ndarray]) -> None:
        """Check that an order gives the `values` that it gave before, and move to workers if they give them too."""
        if self._pool is None and self.threads > 1:
            # A worker imports modules afresh, and would not see a setting that the program has changed in one.
            self._pool = self._new_pool()
            with suppress(InputError):
                if self._pool and agree(expected, values(self.run_one(task, *order))):
                    return
            self.close()
            self._pool = None
            other = "" if find_spec("cloudpickle") else ", or install cloudpickle"
            backends.notice(
                f"{self.title} cannot be reproduced in a worker process, so it runs on one core; "
                f"to use them all, give it as file.py:function{other}"
            )
        if not agree(expected, values(self.run_one(task, *order))):
            self.notes["seed"] = ignored_seed(self.title, "seed", alike=False)

    def close(self) -> None:
        if self._pool:
            self._pool.close()
        else:
            with surroundings(self.function.code.path):  # A paused generator may print as it ends.
                self.function.forget()

    def _new_pool(self) -> Pool | None:
        code = packed(self.function)
        return None if code is None else Pool(self.function, code, self.threads)

    def _run_here(self, task: Task, order: Order) -> Any:
        with surroundings(self.function.code.path):
            state = global_state()
            try:
                return task(self.function, *order)
            finally:
                set_global_state(state)
