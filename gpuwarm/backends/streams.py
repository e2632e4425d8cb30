"""A model's replications as a back end holds them."""

from dataclasses import dataclass, replace
from typing import Any, TypeAlias

import numpy as np

from gpuwarm.compiler.kernel import BLOCK, Kernel
from gpuwarm.compiler.program import NO_FAULT, unpack_fault
from gpuwarm.compiler.variates import start_key
from gpuwarm.core.errors import InputError

Array: TypeAlias = Any


@dataclass(frozen=True)
class Streams:
    """The replications of a wave of experiments on a model. Each experiment has a slot."""

    kernel: Kernel
    seed: int
    experiments: Array
    """uint32 (slots,): each slot's experiment number."""
    state: Array
    """(slots, cells, replications), with at least one cell."""
    reals: Array = None
    integers: Array = None
    """The kernel's parameters, in the state's precision and as uint32. `with_kernel` sets them, never empty."""
    fault: Array | None = None
    """uint64 (1,), if the kernel has faults: the earliest so far, as `pack_fault` gives it. See `check`."""

    @classmethod
    def start(
        cls, backend: Any, kernel: Kernel, seed: int, experiments: Any, replications: int, dtype: Any
    ) -> "Streams":
        if kernel.start:
            first = cls.start(backend, kernel.start, start_key(seed), experiments, replications, dtype)
            backend.simulate(first, backend.upload(np.arange(len(experiments), dtype=np.int32)), 0, BLOCK)
            first.check(backend, seed)
            state = first.state
        else:
            with np.errstate(over="ignore"):
                cells = np.array(kernel.state or (0,), dtype)
            state = backend.upload(cells[:, None], backend.empty((len(experiments), len(cells), replications), dtype))
        fault = backend.upload(np.array([NO_FAULT], np.uint64)) if kernel.faults else None
        numbers = backend.upload(np.asarray(experiments, np.uint32))
        return cls(kernel, seed, numbers, state, fault=fault).with_kernel(backend, kernel)

    def with_kernel(self, backend: Any, kernel: Kernel) -> "Streams":
        """Streams that share this state and fault word, and advance them by `kernel`, whose parameters are uploaded."""
        with np.errstate(over="ignore"):
            reals = backend.upload(np.array(kernel.reals or (0,), self.state.dtype))
        integers = backend.upload(np.array(kernel.integers or (0,), np.uint32))
        return replace(self, kernel=kernel, reals=reals, integers=integers)

    def check(self, backend: Any, started_from: int | None = None) -> None:
        """Raise the earliest fault, if there is one. Whoever advances the streams calls this before using the results.

        `started_from` is the run's seed, if these streams only draw its initial state.
        """
        if self.fault is None or (word := int(backend.download(self.fault)[0])) == NO_FAULT:
            return
        step, lane, fault = unpack_fault(word)
        slot, replication = divmod(lane, self.state.shape[2])
        line, problem = self.kernel.faults[fault - 1]
        when, seed = (f"at step {step + 1:,}", self.seed) if started_from is None else ("at the start", started_from)
        run = {"seed": seed, "experiment": backend.download(self.experiments)[slot], "replication": replication + 1}
        raise InputError.of("at_traced_step", line=line, when=when, message=problem, **run)

    def schedule(self, start: int, steps: int) -> np.ndarray:
        """The kernel's schedule for these steps as (steps, columns); one column of zeros if it has none."""
        if self.kernel.schedule is None:
            return np.zeros((steps, 1), self.state.dtype)
        rows = self.kernel.schedule(np.arange(start + 1, start + steps + 1, dtype=np.float64))
        # A GPU flushes subnormal float32 values to zero, so none may enter.
        return np.ascontiguousarray(np.where(np.abs(rows) < 1e-25, 0, rows), self.state.dtype)
