"""The user's vectorised model as a source: `init(replications, rng)` and `step(state, rng)` on whole arrays."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gpuwarm.backends.protocol import Array, Backend
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message
from gpuwarm.core.options import RunOptions
from gpuwarm.core.references import deep_copy
from gpuwarm.sources.base import Runs, Source
from gpuwarm.sources.inputs import Inputs, Measure, chosen_measures
from gpuwarm.sources.usercode import Code, has_duplicates, numbers, reporting, user_environment

_TRIAL_STEPS = 64


class Stepper:
    """One experiment's replications. It has its own copy of the model, whose attributes may hold state."""

    def __init__(self, source: "VectorisedSource", seed: int, number: int) -> None:
        code, self.replications, self.position = source.code, source.replications, 0
        self.measure, self.names = source.measure, source.names
        self.title, self.where = code.title, f"with seed {seed} in experiment {number}"
        self.label = "" if self.measure is None else f" as {self.measure}"
        model = code.resolve()
        with reporting("model_init_failed", title=self.title, where=self.where):
            self.model = model(**code.parameters) if isinstance(model, type) else deep_copy(model)[0]
            key = np.random.SeedSequence(seed, spawn_key=(number,)).generate_state(1, np.uint64)
            self.xp = getattr(self.model, "xp", np)
            self.rng = self.xp.random.default_rng(int(key[0]))
            self.state = self.model.init(self.replications, self.rng)

    def step(self, number: int) -> Any:
        """Take one step, and give its values as the model returned them."""
        with reporting("model_step_failed", title=self.title, step=number, where=self.where):
            returned = self.model.step(self.state, self.rng)
        if not (isinstance(returned, tuple) and len(returned) == 2):
            raise InputError.of("model_step_not_pair", title=self.title)
        self.state, values = returned
        return values

    def advance(self, steps: int) -> Array:
        """The next samples, (steps, replications), in the model's own kind of array."""
        samples, shape = self.xp.empty((steps, self.replications), np.float64), (self.replications,)
        for step in range(steps):
            values = self.step(number := self.position + step + 1)
            if (names := _names(values)) != self.names and set(names) != set(self.names):
                change = {"first": _described(self.names), "now": _described(names)}
                raise InputError.of("model_measures_changed", title=self.title, step=number, where=self.where, **change)
            values = values if self.measure is None else values[self.measure]
            if not (type(values) is self.xp.ndarray and values.shape == shape and values.dtype.kind in "biuf"):
                values = self.xp.asarray(self._converted(values))
            elif step == steps - 1:
                checks.exact_as_float(f"the output of {self.title}.step", values)
            samples[step] = values
        if not (finite := self.xp.isfinite(samples)).all():
            step, row = divmod(int(finite.argmin()), self.replications)
            place = f"{self.label} for replication {row + 1:,} at step {self.position + step + 1:,} {self.where}"
            raise InputError.of("simulator_value_not_finite", title=self.title, value=samples[step, row], place=place)
        self.position += steps
        return samples

    def _converted(self, returned: Any) -> np.ndarray:
        remedy = f"its values{self.label} must be one number for each of the {self.replications:,} replications"
        values = numbers(returned, call := f"{self.title}.step", remedy)
        if len(values) != self.replications:
            raise InputError.of("returned_values_unusable", call=call, kind=f"{len(values):,} values", remedy=remedy)
        return values


def _names(values: Any) -> tuple[Any, ...]:
    """The measures in a step's values. A plain array has none."""
    return tuple(values) if isinstance(values, dict) else ()


def _described(names: tuple[Any, ...]) -> str:
    return f"the measures {', '.join(map(str, names))}" if names else "no dict of measures"


@dataclass(frozen=True)
class Snapshot:
    experiments: dict[int, Stepper]
    nbytes: int


class VectorisedRuns(Runs):
    def __init__(self, backend: Backend, source: "VectorisedSource", seed: int, experiments: list[int]) -> None:
        super().__init__(backend)
        self.source, self.seed, self.numbers = source, seed, experiments
        self._live: dict[int, Stepper] = {}

    def draw(self, active: np.ndarray, steps: int) -> Array:
        source, earlier, self._live = self.source, self._live, {}
        samples = self.backend.empty((len(active), steps, source.replications), np.float64)
        with user_environment(source.code.path):
            for row, slot in enumerate(active.tolist()):
                experiment = self._live[slot] = earlier.get(slot) or Stepper(source, self.seed, self.numbers[slot])
                while experiment.position < self.position:  # After a checkpoint that has no state.
                    experiment.advance(min(self.position - experiment.position, steps))
                self.backend.upload(experiment.advance(steps), samples[row])
        self.position += steps
        return samples

    def save(self) -> tuple[int, Any]:
        try:
            experiments, size = deep_copy(self._live)
        except Exception:  # Such as a generator on a GPU. The runs are then repeated from their start.
            return self.position, None
        return self.position, Snapshot(experiments, size + 2000 * len(experiments))

    def restore(self, checkpoint: tuple[int, Any]) -> None:
        self.position, snapshot = checkpoint
        self._live = {} if snapshot is None else deep_copy(snapshot.experiments)[0]


@dataclass
class VectorisedSource(Source):
    code: Code
    replications: int
    measure: Any = None
    names: tuple[Any, ...] = ()
    """This measure's key and all the keys, where a step gives a dict."""
    trial: dict[str, list[Message]] = field(default_factory=dict)
    """The warnings of the trial runs, once those are made. Resized copies share it."""
    cost = 30.0  # A few NumPy calls for each step of some hundred replications.

    def start(self, backend: Backend, seed: int, experiments: np.ndarray) -> VectorisedRuns:
        if not self.trial:
            self.trial["rng"] = self._seed_warnings(seed)
        return VectorisedRuns(backend, self, seed, experiments.tolist())

    def _seed_warnings(self, seed: int) -> list[Message]:
        """Two short runs with one seed should agree, and one with another seed should not."""
        small = self.resized(min(self.replications, 256))
        with user_environment(self.code.path):
            first, again, other = (
                numbers(Stepper(small, seed, number).advance(_TRIAL_STEPS).ravel()) for number in (0, 0, 1)
            )
        if not np.array_equal(first, again):
            return [Message("simulator_not_repeatable", title=self.code.title, argument="rng")]
        if has_duplicates([first, other]) or has_duplicates(first.reshape(_TRIAL_STEPS, -1).T):
            return [Message("simulator_runs_identical", title=self.code.title, argument="rng")]
        return []

    def warnings(self) -> list[Message]:
        return self.trial.get("rng", [])


def open_vectorised(code: Code, run: RunOptions, files: FileOptions, replications: int) -> Inputs:
    """The model is run once for each measure, with the same random numbers."""
    run.refuse("a simulator that is a function", Message("length_as_observations", whose="a class's"), "until")
    with user_environment(code.path):
        names = _names(Stepper(VectorisedSource(code, min(replications, 256)), run.seed or 0, 0).step(1))
    files.refuse("a table's columns", f"{code.title} returns its values itself", but=["value"] if names else [])
    keys = {str(name): name for name in names}
    chosen = chosen_measures(code.title, list(keys), files.value)
    measures = tuple(Measure(VectorisedSource(code, replications, keys[name], names), name) for name in chosen)
    return Inputs(code.description, measures or (Measure(VectorisedSource(code, replications)),))
