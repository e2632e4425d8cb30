"""One call of the user's function, in whichever process makes it. A generator is paused, and later resumed."""

import pickle
import random
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from itertools import islice
from typing import Any

import numpy as np

from gpuwarm.core.arrays import on_host
from gpuwarm.core.errors import InputError
from gpuwarm.sources.function.signature import Signature
from gpuwarm.sources.timeouts import guarded
from gpuwarm.sources.usercode import Code

Task = Callable[["Function", int, Any], Any]
"""Takes the function, a seed and a run length, and calls the function once or a few times. It can be pickled."""
_LENGTH_MARGIN = 64
"""The run length that a resumable generator is given, as a multiple of the items that are needed at first."""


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
    paused: dict[int, _Paused] = field(default_factory=dict, init=False)
    """Generators by seed, from the least to the most recently used."""

    def __call__(self, task: Task, signature: Signature, seed: int, length: Any) -> Any:
        """Run a task in a worker. The signature comes with it, since trial runs may change that after it starts."""
        self.signature = signature
        return task(self, seed, length)

    def describe(self, task: Task, signature: Signature, seed: int, length: Any) -> str:
        return signature.describe(seed, length)

    def call(self, seed: int, length: float | None, items: int | None = None) -> Any:
        """What a fresh run returns. Of a generator, that is a list of at most `items` items."""
        return self.call_and_classify(seed, length, items)[0]

    def call_and_classify(self, seed: int, length: float | None, items: int | None) -> tuple[Any, bool]:
        """What `call` returns, and whether that came from a generator."""
        with guarded(self.code, self.timeout, self.signature.describe(seed, length)):
            returned = self._start(seed, length)
            if isinstance(returned, Iterator):
                return list(islice(returned, items)), True
            return _output_of(returned), False

    def resume(self, seed: int, items: int, length: int, capacity: int) -> list[Any]:
        """A generator's first items, without running again what an earlier call has run.

        A new generator is given `length` as its run length. At most `capacity` generators are kept, the latest used.
        """
        with guarded(self.code, self.timeout, self.signature.describe(seed, items)):
            paused = self.paused.pop(seed, None) or _Paused(iter(self._start(seed, length)), global_state())
            set_global_state(paused.state)
            earlier = [item for chunk in paused.chunks for item in pickle.loads(chunk)]
            later = list(islice(paused.generator, max(items - len(earlier), 0)))
            paused.chunks.append(pickle.dumps(later))
            paused.state = global_state()
        if len(earlier) + len(later) < items:
            return self.resume(seed, items, length, capacity) if earlier else later
        self.paused[seed] = paused
        while len(self.paused) > capacity:
            del self.paused[next(iter(self.paused))]
        return (earlier + later)[:items]

    def _start(self, seed: int, length: float | None) -> Any:
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        arguments, keywords = self.signature.arguments(seed, length)
        return self.code.resolve()(*arguments, **keywords, **self.code.parameters)


@dataclass(frozen=True)
class Resumption:
    """How many paused generators to keep, and their greatest run length. With none kept, each call starts afresh."""

    capacity: int = 0
    longest: int = 0

    def call(self, function: Function, seed: int, items: int) -> Any:
        if not self.capacity:
            return function.call(seed, items, items)
        return function.resume(seed, items, max(min(_LENGTH_MARGIN * items, self.longest), items), self.capacity)


def is_resumable(function: Function, seed: int, items: int) -> bool:
    """Whether generators yield the same items, about as fast, when given a greater run length and interleaved.

    They do not if they share state, such as a global SimPy environment, or do all their work before the first item.
    """
    trial, pair = replace(function), (seed, seed ^ 1)

    def timed(length: int | None) -> tuple[list[Any], float]:
        began = time.perf_counter()
        if length is None:
            runs = [trial.call(each, items, items) for each in pair]
        else:
            runs = [trial.resume(each, count, length, 2) for count in (items // 2, items) for each in pair][2:]
        trial.paused.clear()
        return [pickle.dumps(item) for run in runs for item in run], time.perf_counter() - began

    with suppress(InputError, pickle.PicklingError, AttributeError, TypeError):
        expected, seconds = timed(None)
        for length in (4 * items, _LENGTH_MARGIN * items):
            for _ in range(3):  # Another process may have had the core.
                found, taken = timed(length)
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
