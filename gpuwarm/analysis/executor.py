"""Checks the options that the public functions share, and turns them into jobs."""

import json
import os
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, fields, replace
from functools import partial
from typing import Any, TypeVar

import numpy as np

from gpuwarm import backends, detectors
from gpuwarm.backends.protocol import Backend
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError, unknown
from gpuwarm.core.statuses import TOO_SHORT
from gpuwarm.core.values import plain
from gpuwarm.detectors.base import Detector
from gpuwarm.engine.job import Job, Verdicts
from gpuwarm.engine.threads import run_threaded
from gpuwarm.models.base import LONGEST, Model
from gpuwarm.sources.base import Source
from gpuwarm.sources.opening import FILE_OPTIONS, Inputs, is_on_gpu, open_inputs

Progress = Callable[[float], None]
_Result = TypeVar("_Result")

MAX_REPLICATIONS = 10**7
_MIN_MEMORY = 16 * 10**6
_BATCH = 1 << 16
"""A detector is given this many experiments at a time at most."""


@dataclass(frozen=True)
class Executor:
    """A call's source, method and options, all checked."""

    inputs: Inputs
    detector: Detector
    backend: Backend
    seed: int
    memory: int
    observations: int | None
    max_observations: int | None
    warnings: tuple[str, ...]
    given: dict[str, Any]
    """The options as the user gave them."""

    @property
    def model(self) -> Model | None:
        return self.inputs.model

    @property
    def setting(self) -> dict[str, Any]:
        """All that decides a simulation's result but for the seed, as JSON values with every default filled in."""
        source, model = self.inputs.measures[0].source, self.model
        setting = {
            "model": model.name if model else self.inputs.description,
            "set": model.parameters if model else dict(self.given.get("set", {})),
            "method": self.detector.name,
            **asdict(self.detector),
            "replications": source.replications,
            "observations": self.observations,
            "max_observations": self.max_observations,
            "precision": np.dtype(source.dtype).itemsize * 8,
        }
        return json.loads(json.dumps(plain(setting), default=repr))

    def job(self, source: Source, experiments: range = range(1), progress: Progress | None = None) -> Job:
        numbers = np.arange(experiments.start, experiments.stop, dtype=np.uint32)
        job = Job(source, self.backend, self.seed, numbers, self.memory, self.observations, self.max_observations)
        return job if progress is None else replace(job, progress=progress)

    def run(self, job: Job) -> tuple[Verdicts, Backend]:
        """The detector's verdicts on a job, and the back end that gave them."""
        verdicts = Verdicts.pending(job, TOO_SHORT, 0)
        run = partial(run_threaded, self.detector.run, self.detector.one_by_one)
        for done in range(0, len(job.experiments), _BATCH):
            positions = slice(done, done + _BATCH)
            found, part = self.attempt(run, job.part(positions, done))
            verdicts.adopt(positions, found)
            job = replace(job, backend=part.backend, memory=part.memory)
        verdicts.warnings += job.source.warnings()
        return verdicts, job.backend

    def attempt(self, work: Callable[[Job], _Result], job: Job) -> tuple[_Result, Job]:
        """The result of work on a job, and the job as it was once there was room for it. See `retry_on_out_of_memory`."""

        def once(backend: Backend, memory: int) -> tuple[_Result, Job]:
            fitted = replace(job, backend=backend, memory=memory)
            return work(fitted), fitted

        return retry_on_out_of_memory(once, job.backend, job.memory, self.given)

    def common_fields(self, source: Source, verdicts: Verdicts, backend: Backend) -> dict[str, Any]:
        """The fields that all results have, but for the warnings and the time."""
        return {
            "source": self.inputs.description,
            "method": verdicts.method or self.detector.name,
            "options": {field.name: getattr(self.detector, field.name) for field in fields(self.detector)},
            "replications": verdicts.replications or source.replications,
            "backend": backend.name,
            "device": backend.device,
            "seed": self.seed,
            "_request": self,
        }


def retry_on_out_of_memory(
    work: Callable[[Backend, int], _Result], backend: Backend, memory: int, given: Mapping[str, Any]
) -> _Result:
    """Do work on a back end's device, within so many bytes. `given` has the user's choice of back end.

    When memory runs out, the work starts again with half as much; and, if the back end was ours to choose
    and a GPU has no room at all, on the CPU.
    """
    while True:
        try:
            with backend.working():
                return work(backend, memory)
        except MemoryError:
            if memory > _MIN_MEMORY:
                memory //= 2
            elif backend.name == "cuda" and str(given.get("backend", "auto")).lower() == "auto":
                backend = backends.on_cpu(given.get("threads"))
                backends.notice(f"the GPU is out of memory, so this runs on the {backend.name} back end")
                memory = memory_budget(given.get("max_memory"), backend)
            else:
                raise InputError("out of memory; free some, or use fewer replications or observations") from None


def prepare(source: Any, default_method: str, options: Mapping[str, Any]) -> Executor:
    """An option that is None counts as not given."""
    given = {key: value for key, value in options.items() if value is not None}
    rest = dict(given)

    def whole(name: str, most: int) -> int | None:
        return checks.integer(name, rest.pop(name), minimum=1, maximum=most) if name in rest else None

    replications = whole("replications", MAX_REPLICATIONS)
    lengths = whole("observations", LONGEST), whole("max_observations", LONGEST)
    threads, seed = whole("threads", 4096), rest.pop("seed", None)
    backend_name, max_memory = rest.pop("backend", "auto"), rest.pop("max_memory", None)
    input_options = {key: rest.pop(key) for key in ("set", "precision", *FILE_OPTIONS) if key in rest}
    detector, warnings = choose_detector(rest.pop("method", None), default_method, rest)
    backend = backends.select(backend_name, threads, beside=source if is_on_gpu(source) else None)
    inputs = open_inputs(source, replications, detector.default_replications(), threads, input_options, lengths)
    first = inputs.measures[0].source
    if first.replications < detector.minimum_replications:
        raise InputError(
            f"{detector.name} compares distributions across replications, and needs at least "
            f"{detector.minimum_replications}, got {first.replications}; give more, or use --method mser5 on one run"
        )
    seed = checked_seed(0 if seed is None and first.is_recorded else seed)
    memory = memory_budget(max_memory, backend)
    return Executor(inputs, detector, backend, seed, memory, *lengths, (*warnings, *inputs.warnings), given)


def method_options() -> dict[str, list[type[Detector]]]:
    """Each parameter that some detector has, with the detectors that have it."""
    owners: dict[str, list[type[Detector]]] = {}
    for kind in detectors.catalogue().values():
        for field in fields(kind):
            owners.setdefault(field.name, []).append(kind)
    return owners


def choose_detector(method: Any, default: str, options: Mapping[str, Any]) -> tuple[Detector, list[str]]:
    """The method with those of the options that it has, and a warning for each that it does not."""
    catalogue, owners = detectors.catalogue(), method_options()
    implied = "tolerance" if "tolerance" in options else default
    kind = catalogue[checks.choice("method", implied if method is None else method, catalogue)]
    own, warnings = {}, []
    for key, value in options.items():
        if key not in owners:
            shared = "method replications observations max_observations seed backend threads max_memory precision"
            raise unknown("option", key, [*shared.split(), "set", *FILE_OPTIONS, *owners])
        if kind in owners[key]:
            own[key] = value
        else:
            owners[key][0](**{key: value})  # A bad value is an error even where it is not used.
            names = ", ".join(owner.name for owner in owners[key])
            warnings.append(f"--{key.replace('_', '-')} was ignored: {kind.name} does not use it (it is for {names})")
    return kind(**own), warnings


def checked_seed(seed: Any) -> int:
    """A fresh seed is short enough for any JSON reader to keep exactly."""
    return int.from_bytes(os.urandom(6)) if seed is None else checks.integer("seed", seed, maximum=2**64 - 1)


def memory_budget(max_memory: Any, backend: Backend) -> int:
    if max_memory is None:
        return backend.memory()
    return max(checks.size("max_memory", max_memory), _MIN_MEMORY)
