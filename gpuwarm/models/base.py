"""What every built-in model has."""

from dataclasses import dataclass, fields
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np

from gpuwarm.compiler.kernel import Kernel
from gpuwarm.compiler.program import Program
from gpuwarm.core.messages import Message
from gpuwarm.core.options import MAX_OBSERVATIONS


@dataclass(frozen=True)
class Model:
    """A built-in model with its parameters. `gpuwarm.model` makes one.

    A subclass has `init(replications, rng)` and `step(state, rng)`, as a class under `gpuwarm.jit` does.
    No model imports the tracer before it is traced, since a hand-written kernel runs without it.
    """

    name: ClassVar[str]

    @property
    def parameters(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def __str__(self) -> str:
        """The name, with the parameters that differ from their defaults."""
        changed = [f"{f.name}={getattr(self, f.name)}" for f in fields(self) if getattr(self, f.name) != f.default]
        return f"{self.name}({', '.join(changed)})" if changed else self.name

    def _measures(self) -> tuple[str | None, ...]:
        """The keys of the dict that `step` returns, or just None if it returns an array."""
        return (None,)

    def _programs(self, dtype: Any) -> dict[str | None, Program]:
        return _traced(self, np.dtype(dtype))

    def _program(self, dtype: Any, measure: str | None = None) -> Program:
        return self._programs(dtype)[self._measures()[0] if measure is None else measure]

    def _kernel(self, dtype: Any, measure: str | None = None) -> Kernel:
        return Kernel.of(self._program(dtype, measure))

    def _seed(self, seed: int) -> int:
        """The key of its random numbers. Models share them, so that scenarios can be paired."""
        return seed

    def _digest(self, dtype: Any) -> str | None:
        """What tells one version of the user's model from another."""
        return None

    def _warnings(self, dtype: Any) -> list[Message]:
        return []

    def _interval(self) -> float | None:
        """The model time between observations, if they are taken by the clock."""
        return None

    def _time_scale(self) -> float:
        """Roughly the observations over which it changes or forgets its start. It sets how long to keep looking."""
        return 0

    def _level(self) -> float:
        """Roughly how many times its noise the values that it settles at are."""
        return 1

    def _longest(self, dtype: Any) -> int:
        """How many observations it can give before its values might overflow."""
        return MAX_OBSERVATIONS


@dataclass(frozen=True)
class Derived(Model):
    """A model whose parameters describe another one, which is what runs."""

    @property
    def _process(self) -> Model:
        raise NotImplementedError

    def _programs(self, dtype: Any) -> dict[str | None, Program]:
        return self._process._programs(dtype)

    def _time_scale(self) -> float:
        return 1000  # As for any source whose scale is not known.


@lru_cache(maxsize=64)
def _traced(model: Model, dtype: np.dtype) -> dict[str | None, Program]:
    from gpuwarm.compiler.tracing.tracer import trace

    return trace(model, dtype, is_trusted=True)
