"""Runs a model, and keeps all its observations."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpuwarm import backends
from gpuwarm.analysis.executor import checked_seed, memory_budget, retry_on_out_of_memory
from gpuwarm.backends.protocol import Backend
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.options import (
    MAX_EXPERIMENTS,
    MAX_OBSERVATIONS,
    MAX_REPLICATIONS,
    MachineOptions,
    Options,
    RunOptions,
    count,
    option,
)
from gpuwarm.engine.chunks import FIRST_SLOT, chunk_steps, chunks
from gpuwarm.sources.base import Source
from gpuwarm.sources.model import ModelSource
from gpuwarm.sources.opening import open_inputs


@dataclass(frozen=True)
class SizeOptions(Options):
    heading = RunOptions.heading

    replications: int = option(100, "How many to run.", "P", count(MAX_REPLICATIONS))
    observations: int = option(1000, "The length of each.", "N", count(MAX_OBSERVATIONS))
    experiment: int = option(
        0, "Which experiment of a study with this seed, counted from 0.", "I", count(MAX_EXPERIMENTS - 1, 0)
    )
    extend: bool = option(
        False,
        "Double a simulator's runs until they are long enough, as a study without a run length does.",
        None,
        checks.flag,
    )


@dataclass(frozen=True)
class Simulation:
    values: np.ndarray | dict[str, np.ndarray]
    """(replications, observations), by measure if the model names them."""
    replications: int
    observations: int
    backend: str
    seed: int


def simulate(model: Any, keywords: Mapping[str, Any]) -> Simulation:
    size, machine, out = SizeOptions.among(keywords), MachineOptions.among(keywords), keywords.get("out")
    run = RunOptions.among({**keywords, **vars(size)})
    run = replace(run, observations=None) if size.extend else run
    p, n, seed = size.replications, size.observations, checked_seed(run.seed)
    inputs = open_inputs(
        model, replace(run, seed=seed), FileOptions.among(keywords), p, machine.threads, "experiment" in keywords
    )
    # A GPU would take longer to hand each observation over than the CPU takes to simulate an M/M/1 customer.
    work = sum(p * n * (x.source.cost - 1) for x in inputs.measures if isinstance(x.source, ModelSource))
    large = backends.JobSize(p, work).suits_gpu(machine.threads)
    backend = backends.select(machine.backend, machine.threads, large=large)
    try:
        arrays = [_observations(measure.source, size, seed, backend, machine) for measure in inputs.measures]
    finally:
        inputs.close()
    names = [measure.name for measure in inputs.measures if measure.name is not None]
    values = dict(zip(names, arrays, strict=True)) if names else arrays[0]
    if out is not None:
        from gpuwarm.io import write

        write(out, values)
    return Simulation(values, p, n, backend.name, seed)


def _observations(
    source: Source, size: SizeOptions, seed: int, backend: Backend, machine: MachineOptions
) -> np.ndarray:
    p, n, number = source.replications, size.observations, np.array([size.experiment], np.uint32)
    if source.is_recorded:
        raise InputError.of("simulate_needs_model")
    if n > source.longest:
        if size.extend and source.is_function and not source.has_fixed_length:
            raise InputError.of("extension_ends_sooner", most=source.longest)
        raise InputError.of(
            "runs_end_sooner" if source.has_fixed_length else "model_would_overflow", most=source.longest
        )
    try:
        values = np.empty((p, n), source.dtype)
    except (MemoryError, ValueError):
        raise InputError.of("simulation_exceeds_memory", replications=p, observations=n) from None

    def fill(backend: Backend, memory: int) -> None:
        steps = chunk_steps(min(memory // 32, 32 * backend.lanes), 4 * p) * 4
        for start, chunk in chunks(source.start(backend, seed, number), FIRST_SLOT, n, steps):
            backend.transpose(chunk, values[None, :, start : start + steps])

    retry_on_out_of_memory(fill, backend, memory_budget(machine.max_memory, backend), machine)
    return values
