"""One call of the user's function, in whichever process makes it. A generator is paused, and later resumed."""

import pickle
import random
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from gpuwarm.core.arrays import on_host
from gpuwarm.core.errors import InputError
from gpuwarm.sources.function.signature import Signature
from gpuwarm.sources.function.timeouts import time_limit
from gpuwarm.sources.usercode import Code, reporting

_REACH = 64
"""A generator that is to be resumed is asked for this many times the items that are needed at first."""


def global_state() -> tuple[Any, Any]:
    """The state of the global generators, from which much simulation code draws without seeding them."""
    return random.getstate(), np.random.get_state()  # noqa: NPY002


def set_global_state(state: tuple[Any, Any]) -> None:
    random.setstate(state[0])
    np.random.set_state(state[1])  # noqa: NPY002


@dataclass
class _Paused:
    generator: Iterator[Any]
    state: tuple[Any, Any]
    chunks: list[bytes] = field(default_factory=list)
    """What it has yielded. Pickled rows take about a tenth of the memory."""


@dataclass
class Function:
    code: Code
    signature: Signature
    timeout: float | None = None
    _paused: dict[int, _Paused] = field(default_factory=dict, init=False)
    """By seed, with the one that was used last at the end."""

    def call(self, seed: int, length: float | None, items: int | None = None) -> Any:
        """What a fresh run returns. Of a generator, that is a list of so many items at most."""
        return self.call_and_tell(seed, length, items)[0]

    def call_and_tell(self, seed: int, length: float | None, items: int | None) -> tuple[Any, bool]:
        """The same, and whether it was a generator."""
        with self._guarded(seed, length):
            returned = self._start(seed, length)
            if isinstance(returned, Iterator):
                return list(islice(returned, items)), True
            return _output_of(returned), False

    def resume(self, seed: int, items: int, reach: int, capacity: int) -> list[Any]:
        """A generator's first items, without running again what an earlier call has run.

        A new generator is given the run length `reach`. Only the `capacity` latest ones are kept.
        """
        with self._guarded(seed, items):
            paused = self._paused.pop(seed, None) or _Paused(iter(self._start(seed, reach)), global_state())
            set_global_state(paused.state)
            earlier = [item for chunk in paused.chunks for item in pickle.loads(chunk)]
            later = list(islice(paused.generator, max(items - len(earlier), 0)))
            paused.chunks.append(pickle.dumps(later))
            paused.state = global_state()
        if len(earlier) + len(later) < items:
            return self.resume(seed, items, reach, capacity) if earlier else later
        self._paused[seed] = paused
        while len(self._paused) > capacity:
            del self._paused[next(iter(self._paused))]
        return (earlier + later)[:items]

    def forget(self) -> None:
        self._paused.clear()

    def _start(self, seed: int, length: float | None) -> Any:
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        arguments, keywords = self.signature.arguments(seed, length)
        return self.code.resolve()(*arguments, **keywords, **self.code.parameters)

    @contextmanager
    def _guarded(self, seed: int, length: float | None) -> Iterator[None]:
        title, arguments = self.code.description, self.signature.describe(seed, length)
        self.code.resolve()  # Importing does not count towards the time limit.
        with time_limit(self.timeout, title, arguments), reporting(f"{title} failed with {arguments}"):
            yield


@dataclass(frozen=True)
class Resumption:
    """The terms on which generators are resumed. With a capacity of 0 they are started afresh."""

    capacity: int = 0
    longest: int = 0

    def call(self, function: Function, seed: int, items: int) -> Any:
        if not self.capacity:
            return function.call(seed, items, items)
        return function.resume(seed, items, max(min(_REACH * items, self.longest), items), self.capacity)


def is_resumable(function: Function, seed: int, items: int) -> bool:
    """Whether generators give the same items when they are asked for more and take turns, and as soon.

    They do not if they share state, such as a global SimPy environment, or do all their work before the first item.
    """
    trial, pair = replace(function), (seed, seed ^ 1)

    def timed(reach: int | None) -> tuple[list[Any], float]:
        began = time.perf_counter()
        if reach is None:
            runs = [trial.call(each, items, items) for each in pair]
        else:
            runs = [trial.resume(each, count, reach, 2) for count in (items // 2, items) for each in pair][2:]
        trial.forget()
        return [pickle.dumps(item) for run in runs for item in run], time.perf_counter() - began

    with suppress(InputError, pickle.PicklingError, AttributeError, TypeError):
        expected, seconds = timed(None)
        for reach in (4 * items, _REACH * items):
            for _ in range(3):  # Another process may have had the core.
                found, taken = timed(reach)
                if found != expected or taken < 2.5 * seconds + 0.003:
                    break
            if found != expected or taken >= 2.5 * seconds + 0.003:
                return False
        return True
    return False


def _output_of(returned: Any) -> Any:
    """The output that a Ciw simulation or a Mesa model holds, with any GPU array copied to the host."""
    returned = getattr(returned, "datacollector", returned)
    for method in ("get_all_records", "get_model_vars_dataframe"):
        if hasattr(type(returned), method):
            return getattr(returned, method)()
    if isinstance(returned, Mapping):
        return {name: on_host(part) for name, part in returned.items()}
    return on_host(returned)
