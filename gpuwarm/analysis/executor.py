"""Sets up a call's source, method and back end, and runs jobs on them within the memory that there is."""

import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gpuwarm import backends, detectors
from gpuwarm.analysis.estimation.options import ScoringOptions
from gpuwarm.analysis.simulate_calls import with_simulate_calls
from gpuwarm.backends.host import cores
from gpuwarm.backends.protocol import Backend
from gpuwarm.core import checks
from gpuwarm.core.arrays import is_on_gpu
from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.core.options import MachineOptions, OutputOptions, RunOptions
from gpuwarm.core.statuses import FOUND, TOO_SHORT, latest
from gpuwarm.detectors.base import Detector
from gpuwarm.detectors.options import MethodOptions
from gpuwarm.engine.job import Job, Verdicts
from gpuwarm.engine.threads import run_threaded
from gpuwarm.models.base import Model
from gpuwarm.sources.base import Source
from gpuwarm.sources.inputs import Inputs
from gpuwarm.sources.model import ModelSource
from gpuwarm.sources.opening import open_inputs

Progress = Callable[[float], None]
_Result = TypeVar("_Result")

_MIN_MEMORY = 16 * 10**6
BATCH = 1 << 16
"""A detector is given this many experiments at a time at most."""
_TIME_SCALES, _MIN_LENGTH = 3, 300
"""A run that ends by itself is expected to take 3 of its model's time scales, and at least 300 observations."""


@dataclass(frozen=True)
class Executor:
    """A call's source, method and options, all checked."""

    source: Any
    """As the user gave it."""
    command: str
    inputs: Inputs
    detector: Detector
    backend: Backend
    seed: int
    memory: int
    options: RunOptions
    machine: MachineOptions
    warnings: tuple[Message, ...]
    given: dict[str, Any]
    """The options as the user gave them."""
    curve: bool
    """Whether a detection keeps the curve behind its decision."""
    scoring: ScoringOptions
    """Only a study has a statistic."""

    @property
    def model(self) -> Model | None:
        return self.inputs.model

    def close(self) -> None:
        """Stop the worker processes of the source and the method."""
        self.inputs.close()
        self.detector.close()

    def job(self, source: Source, experiments: range = range(1), progress: Progress | None = None) -> Job:
        numbers = np.arange(experiments.start, experiments.stop, dtype=np.uint32)
        observations = self.options.observations or (source.longest if source.has_fixed_length else None)
        lengths = observations, self.options.max_observations
        judged = sum(measure.decides for measure in self.inputs.measures)
        call, title = next(
            ((x.simulate_call, x.title) for x in self.inputs.measures if x.source is source), (None, None)
        )
        job = Job(source, self.backend, self.seed, numbers, self.memory, *lengths, measures=judged, simulate_call=call)
        job = replace(job, timeout=self.options.timeout, threads=self.machine.threads or cores(), title=title)
        return job if progress is None else replace(job, progress=progress)

    def run(self, job: Job) -> tuple[Verdicts, Backend]:
        """The detector's verdicts on a job, and the back end that gave them."""
        verdicts = Verdicts.pending(job, TOO_SHORT, 0)
        run = self.detector.run
        if not self.detector.own_code:  # The user's code need not be safe in threads.
            run = partial(run_threaded, run, self.detector.one_by_one)
        for done in range(0, len(job.experiments), BATCH):
            positions = slice(done, done + BATCH)
            found, part = self.attempt(run, job.part(positions, done))
            verdicts.adopt(positions, found)
            job = replace(job, backend=part.backend, memory=part.memory)
        verdicts.warn(*job.source.warnings())
        return verdicts, job.backend

    def run_experiments(self, experiments: range, progress: Progress | None = None) -> tuple[Verdicts, Backend]:
        """For each experiment, the verdict of the measure that warms up last. The source is then closed."""
        sources = [measure.source for measure in self.inputs.measures if measure.decides]
        size, parts = sources[0].experiments_kept or len(experiments), []
        try:
            for start in range(0, len(experiments), size):
                group, results = experiments[start : start + size], []
                for index, source in enumerate(sources):
                    done, total = start * len(sources) + index * len(group), len(experiments) * len(sources)
                    job = self.job(source, group, progress and partial(report_share, progress, done, len(group), total))
                    verdicts, backend = self.run(job)
                    verdicts.times = source.cut_times(self.seed, job.experiments, verdicts.truncation_point)
                    results.append(verdicts)
                parts.append(_latest(results))
        finally:
            self.inputs.close()
        if len(parts) == 1:
            return parts[0], backend
        whole = Verdicts.pending(self.job(sources[0], experiments), TOO_SHORT, 0)
        for number, part in enumerate(parts):
            whole.adopt(slice(number * size, (number + 1) * size), part)
        return whole, backend

    def attempt(self, work: Callable[[Job], _Result], job: Job) -> tuple[_Result, Job]:
        """The result of work on a job, and the job with the back end and the memory on which it succeeded."""

        def once(backend: Backend, memory: int) -> tuple[_Result, Job]:
            fitted = replace(job, backend=backend, memory=memory)
            return work(fitted), fitted

        return retry_on_out_of_memory(once, job.backend, job.memory, self.machine)

    def common_fields(self, source: Source, verdicts: Verdicts, backend: Backend) -> dict[str, Any]:
        """The fields that all results have, but for the warnings, the time and the origin."""
        return {
            "source": self.inputs.description,
            "method": verdicts.method or self.detector.name,
            "options": self.detector.parameters,
            "replications": verdicts.replications or source.replications,
            "backend": backend.name,
            "device": backend.device,
            "seed": self.seed,
        }


def report_share(progress: Progress, done: int, size: int, total: int, fraction: float) -> None:
    """Report a `fraction` of `size` things that follow `done` others."""
    progress((done + fraction * size) / total)


def _latest(measures: Sequence[Verdicts]) -> Verdicts:
    """For each experiment, the verdict of the measure that decides, with the most observations that any needed."""
    if len(measures) == 1:
        return measures[0]
    status, points = np.array([x.status for x in measures]), np.array([x.truncation_point for x in measures])
    times = None if any(x.times is None for x in measures) else np.array([x.times for x in measures])
    at = latest(status, points, times), np.arange(status.shape[1])
    return replace(
        measures[0],
        status=status[at],
        truncation_point=np.where(status[at] == FOUND, points[at], -1),
        times=None if times is None else times[at],
        observations=np.max([x.observations for x in measures], axis=0),
        warnings=list(dict.fromkeys(warning for x in measures for warning in x.warnings)),
        exhausted=any(x.exhausted for x in measures),
    )


def retry_on_out_of_memory(
    work: Callable[[Backend, int], _Result], backend: Backend, memory: int, machine: MachineOptions
) -> _Result:
    """Do work on a back end's device, within `memory` bytes.

    When memory runs out, the work starts again with half as much; and, if the user named no back end
    and a GPU has no room at all, on the CPU.
    """
    while True:
        try:
            with backend.working():
                return work(backend, memory)
        except MemoryError:
            if memory > _MIN_MEMORY:
                memory //= 2
            elif backend.name == "cuda" and backends.is_auto(machine.backend):
                backend = backends.on_cpu(machine.threads)
                backends.notice(Message("gpu_out_of_memory", backend=backend.name))
                memory = memory_budget(machine.max_memory, backend)
            else:
                raise InputError.of("out_of_memory") from None


def job_size(inputs: Inputs, detector: Detector, run: RunOptions, experiments: int) -> backends.JobSize:
    """Only a compiled model counts as work for a GPU. Other observations are slower to upload than to sort."""
    sources = [measure.source for measure in inputs.measures if isinstance(measure.source, ModelSource)]
    p, work = inputs.measures[0].source.replications, 0.0
    for source in sources:
        expected = max(_TIME_SCALES * source.time_scale, _MIN_LENGTH)
        work += experiments * p * source.cost * min(run.observations or expected, run.max_observations or math.inf)
    return backends.JobSize(p * (1 if detector.one_by_one else experiments), work)


def prepare(
    source: Any, command: str, keywords: Mapping[str, Any], experiments: int = 1, large: bool | None = None
) -> Executor:
    """Check a call's keywords, and open its source. A keyword that is None counts as not given.

    The back end suits that number of `experiments`, unless the caller already knows whether the job is `large`.
    """
    run, machine = RunOptions.among(keywords), MachineOptions.among(keywords)
    detector, warnings = detectors.choose(command, keywords)
    scoring = ScoringOptions.checked(keywords if command == "study" else {})
    known = {*run.names(), *machine.names(), *FileOptions.names(), *MethodOptions.names(), *vars(detector)}
    given = {key: value for key, value in keywords.items() if value is not None and key in known} | scoring.given()
    select = partial(backends.select, machine.backend, machine.threads, source if is_on_gpu(source) else None)
    named = None if backends.is_auto(machine.backend) else select()  # A bad name is refused before any file is read.
    replications = run.replications or detector.default_replications()
    seeded = replace(run, seed=checked_seed(run.seed))
    inputs = open_inputs(source, seeded, FileOptions.among(given), replications, machine.threads, command == "study")
    first = inputs.measures[0].source
    if not (first.is_function or detector.own_code):
        run.refuse("a simulator that is a function, and for your own rule or test", "leave it out", "timeout")
    if first.replications < detector.minimum_replications:
        inputs.close()
        raise InputError.of(
            "too_few_replications",
            method=detector.name,
            least=detector.minimum_replications,
            replications=first.replications,
        )
    seed = 0 if run.seed is None and first.is_recorded else checked_seed(seeded.seed)
    if detector.own_code and not first.is_recorded:
        inputs = with_simulate_calls(inputs, source, command, given | {"seed": seed})
    if large is None:
        large = job_size(inputs, detector, run, experiments).suits_gpu(machine.threads)
    backend = named or select(large)
    memory = memory_budget(machine.max_memory, backend)
    notes, curve = (*warnings, *inputs.warnings), OutputOptions.among(keywords).curve
    return Executor(
        source, command, inputs, detector, backend, seed, memory, run, machine, notes, given, curve, scoring
    )


def checked_seed(seed: Any) -> int:
    """A fresh seed is short enough for any JSON reader to keep exactly."""
    return int.from_bytes(os.urandom(6)) if seed is None else checks.integer("seed", seed, maximum=2**64 - 1)


def memory_budget(max_memory: int | None, backend: Backend) -> int:
    return backend.memory() if max_memory is None else max(max_memory, _MIN_MEMORY)
