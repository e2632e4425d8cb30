"""One task: some consecutive experiments of one study."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from gpuwarm.analysis.executor import Executor, job_size, prepare
from gpuwarm.analysis.study import run_experiments
from gpuwarm.backends import JobSize
from gpuwarm.core.errors import InputError
from gpuwarm.engine.job import Verdicts
from gpuwarm.engine.waves import wave_size


@dataclass(frozen=True)
class Task:
    study: int
    """The study's place in the backlog."""
    source: Any
    options: Mapping[str, Any]
    """For `prepare`, with the seed and the method."""
    experiments: range
    large: bool = False
    """Whether it is part of a job that suits a GPU."""


@dataclass(frozen=True)
class Done:
    study: int
    experiments: range
    verdicts: Verdicts
    seconds: float
    backend: str
    device: str
    wave: int
    """How many experiments at a time keep that back end busy."""


def wave(executor: Executor) -> int:
    return wave_size(executor.backend, executor.inputs.measures[0].source)


def size(executor: Executor, experiments: int) -> JobSize:
    return job_size(executor.inputs, executor.detector, executor.options, experiments)


def perform(task: Task, machine: Mapping[str, Any], budget: Callable[[Executor], int] | None = None) -> Done:
    """`budget` gives the memory to work in, where the task does not have the machine to itself."""
    executor = prepare(task.source, "study", {**task.options, **machine}, large=task.large)
    if task.options.get("digest") not in (None, executor.inputs.digest):
        executor.close()
        raise InputError.of("code_edited", title=executor.inputs.name)
    if budget:
        executor = replace(executor, memory=budget(executor))
    began = time.perf_counter()
    verdicts, backend = run_experiments(executor, task.experiments)
    seconds = time.perf_counter() - began
    return Done(task.study, task.experiments, verdicts, seconds, backend.name, backend.device, wave(executor))
