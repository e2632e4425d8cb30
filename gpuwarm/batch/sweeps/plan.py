"""Reads a plan, crosses its grids, and checks every cell before any work starts."""

import json
import math
import os
import tomllib
from collections.abc import Callable, Container, Iterable, Iterator, Mapping
from contextlib import closing
from dataclasses import dataclass, field, fields, replace
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from gpuwarm import detectors, models
from gpuwarm.analysis.estimation.cut import Timeline
from gpuwarm.analysis.estimation.options import ScoringOptions
from gpuwarm.analysis.estimation.procedure import Procedure
from gpuwarm.analysis.executor import Executor, checked_seed, prepare
from gpuwarm.analysis.study import StudyOptions
from gpuwarm.backends import JobSize
from gpuwarm.batch.cluster.portable import task_arguments
from gpuwarm.batch.cluster.task import size, wave
from gpuwarm.batch.sweeps.settings import SCORING_KEYS, Setting, identity, setting_of
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError, unknown
from gpuwarm.core.file_options import FileOptions
from gpuwarm.core.messages import Message, Option
from gpuwarm.core.options import ClusterOptions, MachineOptions, RunOptions
from gpuwarm.core.values import plain
from gpuwarm.detectors.base import Detector
from gpuwarm.detectors.options import MethodOptions, is_own
from gpuwarm.detectors.own.functions import OwnFunction, loaded
from gpuwarm.models import as_model
from gpuwarm.models.base import Model

MAX_CELLS = 100_000
MAX_DEPTH = 20
"""How deeply a plan's tables and lists may nest."""
_SHARED = ("model", "method", *StudyOptions.names(), *RunOptions.names(), *FileOptions.names())
"""The keys that apply to every method."""
KEYS = tuple(dict.fromkeys([*_SHARED, *ScoringOptions.names(), *MethodOptions.names()]))
_TABLES = {"set": "rho = 0.9", "options": "m = 5"}
"""The keys that hold a model's parameters and an own rule's options, each with an example."""
_TRIAL_LENGTH = 16

Axes = dict[str, list[Any]]
"""The values of each key. A model's parameter is `set.NAME`, and an own rule's option `options.NAME`."""


@dataclass(frozen=True)
class Planned:
    setting: Setting
    experiments: int
    wave: int
    size: JobSize
    source: Any
    keywords: dict[str, Any]
    """With the source, these open the study in a task."""


@dataclass
class Plan:
    written: dict[str, Any]
    """The plan as the user gave it, in JSON values."""
    seed: int | None
    home: Path
    """The folder in which its files are looked for first."""
    stored_code: Callable[[], Container[str]]
    """Gives the names of the user's code that the data set has rows of."""
    cells: dict[str, Planned] = field(default_factory=dict)
    """By the identity of the setting, in the order of the grids."""
    warnings: list[Message] = field(default_factory=list)
    absent: set[str] = field(default_factory=set)
    """The names of the code that is not here, and whose stored cells are only summarised."""
    loaded: list[Any] = field(default_factory=list)
    tried: set[str] = field(default_factory=set)
    """The settings that have had a trial run, which serves for any replications and any statistic."""

    def load(self, values: Iterable[Any], load: Callable[[Any], Any]) -> list[Any]:
        """Load each of a grid's models, methods or tests, but for absent code that the data set has rows of."""
        found = []
        for value in values:
            try:
                found.append(load(_beside(self.home, value)))
            except InputError as error:
                name = os.path.basename(str(value))
                if error.code not in ("code_file_missing", "unknown_name") or name not in self.stored_code():
                    raise
                self.absent.add(name)
                self.warnings.append(Message("code_absent", name=name, error=error))
        self.loaded += found
        return found

    def close(self) -> None:
        """Stop the worker processes of the user's rules."""
        for each in self.loaded:
            if isinstance(each, OwnFunction):
                each.close()


def read_plan(
    plan: Any, machine: Mapping[str, Any], remote: bool = False, stored_code: Callable[[], Container[str]] = tuple
) -> Plan:
    """`plan` is a TOML file's path, or the same as a mapping. `remote` says that its cells will go to workers."""
    written = dict(plan) if isinstance(plan, Mapping) else _load(plan)
    _check_depth(written, MAX_DEPTH)
    rest = dict(written)
    home = Path() if isinstance(plan, Mapping) else Path(plan).expanduser().parent
    seed, grids = rest.pop("seed", None), rest.pop("grid", None)
    grids = [grids] if isinstance(grids, Mapping) else grids
    if not (isinstance(grids, list | tuple) and grids and all(isinstance(grid, Mapping) for grid in grids)):
        raise InputError.of("plan_without_grid")
    as_json = json.loads(json.dumps(plain(written), default=lambda x: getattr(x, "__name__", None) or str(x)))
    result = Plan(as_json, None if seed is None else checked_seed(seed), home, stored_code)
    defaults, applied = _axes(rest), set[str]()
    for number, grid in enumerate(grids, 1):
        try:
            own, used = _axes(grid), set[str]()
            _check_truth(defaults | own)
            for choice in _cross(defaults | own, result, used):
                _add(result, choice, machine, remote)
            _refuse_unused(own.keys() - used, defaults | own)
        except InputError as error:
            raise error.within("in_place", place=f"grid {number}") from None
        applied |= used
    _refuse_unused(defaults.keys() - applied, {})
    return result


def _load(path: Any) -> dict[str, Any]:
    if not isinstance(path, str | os.PathLike):
        raise checks.bad_value("plan", "a TOML file's path or a dict", type(path).__name__, "see docs/sweeps.md")
    try:
        return tomllib.loads(Path(path).expanduser().read_text("utf-8-sig"))
    except OSError as error:
        raise InputError.of("plan_unreadable", path=path, reason=error.strerror or error) from None
    except RecursionError:
        raise _too_deep() from None
    except ValueError as error:
        raise InputError.of("plan_not_toml", path=path, error=error) from None


def _too_deep() -> InputError:
    return InputError.of("plan_too_deep", most=MAX_DEPTH)


def _check_depth(value: Any, room: int) -> None:
    if isinstance(value, Mapping | list | tuple):
        if not room:
            raise _too_deep()
        for item in value.values() if isinstance(value, Mapping) else value:
            _check_depth(item, room - 1)


def _axes(table: Mapping[str, Any]) -> Axes:
    entries = [(str(key), value) for key, value in table.items() if key not in _TABLES]
    for name, example in _TABLES.items():
        if not isinstance(values := table.get(name, {}), Mapping):
            raise InputError.of("plan_bad_table", key=name, value=repr(values), example=example)
        entries += [(f"{name}.{key}", value) for key, value in values.items()]
    axes: Axes = {}
    for written, value in entries:
        key = written.replace("-", "_")
        _check_key(key)
        if key in axes:
            raise InputError.of("plan_key_repeated", key=key)
        value = value.tolist() if isinstance(value, np.ndarray) else value
        axes[key] = list(value) if isinstance(value, list | tuple | range) else [value]
        if not axes[key]:
            hint = "write [[]] for one cell with an empty list" * ("." in key)
            raise InputError.of("plan_empty_list", key=key, other=hint)
    return axes


def _check_key(key: str) -> None:
    if key == "seed":
        raise InputError.of("plan_seed_in_grid")
    if key.partition(".")[0] in _TABLES or key in KEYS or detectors.owners(key):
        return
    if key in (*MachineOptions.names(), *ClusterOptions.names()):
        raise InputError.of("plan_machine_key", key=key, option=Option(key))
    if any(key == each.name for kind in models.catalogue().values() for each in fields(kind)):
        raise InputError.of("plan_bare_parameter", key=key)
    raise unknown("key", key, KEYS)


def _cross(axes: Axes, plan: Plan, used: set[str]) -> Iterator[dict[str, Any]]:
    """Every combination. Each model and method is crossed only with the keys that it has, which go into `used`."""
    if "model" not in axes:
        raise InputError.of("plan_without_model", models=list(models.catalogue()))
    room, absent = MAX_CELLS - len(plan.cells), len(plan.warnings)
    methods = plan.load(axes.get("method", [detectors.default("study", axes)]), detectors.resolved)
    sources = plan.load(axes["model"], _source)
    if "test" in axes:
        axes = axes | {"test": plan.load(axes["test"], lambda test: loaded(test, "test") if is_own(test) else test)}
    if len(plan.warnings) > absent:  # Code that is absent may have used any key.
        used.update(axes)
    for model in sources:
        built_in = isinstance(model, Model) and model.name in models.catalogue()
        parameters = _only(axes, _keys("set", model.parameters if built_in else None, axes))
        options = [_method_axes(axes, method) | {"model": [model]} for method in methods]
        used.update(parameters, *options)
        plan.warnings += _doubts(model, parameters) if built_in else ()
        room -= sum(math.prod(map(len, (parameters | own).values())) for own in options)
        if room < 0:
            raise InputError.of("plan_too_large", most=MAX_CELLS)
        # The methods on one model setting come together, where they are easiest to compare.
        for values in _combinations(parameters):
            yield from (values | choice for own in options for choice in _combinations(own))


def _method_axes(axes: Axes, method: type[Detector] | OwnFunction) -> Axes:
    shared = (*_SHARED, *ScoringOptions.names()) if "statistic" in axes else _SHARED
    if isinstance(method, OwnFunction):
        return _only(axes, [*shared, *_keys("options", method.keywords, axes)]) | {"method": [method]}
    return _only(axes, [*shared, *(each.name for each in fields(method))]) | {"method": [method.name]}


def _keys(table: str, names: Iterable[str] | None, axes: Axes) -> list[str]:
    """The keys of these names in `set` or `options`. Without names, all of that table's."""
    return [key for key in axes if key.startswith(f"{table}.")] if names is None else [f"{table}.{x}" for x in names]


def _only(axes: Axes, keys: list[str]) -> Axes:
    return {key: values for key, values in axes.items() if key in keys}


def _combinations(axes: Axes) -> Iterator[dict[str, Any]]:
    return (dict(zip(axes, values, strict=True)) for values in product(*axes.values()))


def _beside(home: Path, given: Any) -> Any:
    """`file.py:name` is looked for beside the plan first. Anything else stays as it is."""
    if not isinstance(given, str | os.PathLike):
        return given
    file, separator, name = os.fspath(given).rpartition(".py")
    beside = home / f"{file}.py"
    return f"{beside}{name}" if separator and beside.is_file() else os.fspath(given)


def _source(given: Any) -> Any:
    """A built-in model, or the user's own as it was given."""
    if isinstance(given, str) and ".py" in given:
        if not os.path.isfile(os.path.expanduser(file := given.rpartition(".py")[0] + ".py")):
            raise InputError.of("code_file_missing", file=file, noun="simulator")
        return given
    return given if callable(given) or hasattr(given, "step") or models.is_model(given) else as_model(given)


def _doubts(model: Model, axes: Axes) -> Iterator[Message]:
    """A flat list is always crossed, even for a parameter that is itself a list."""
    for name, default in model.parameters.items():
        values = axes.get(f"set.{name}", [])
        if isinstance(default, tuple) and len(values) > 1 and all(isinstance(x, int | float) for x in values):
            separate = str([[x] for x in values])
            yield Message("list_makes_cells", name=name, values=str(values), count=len(values), separate=separate)


def _check_truth(axes: Axes) -> None:
    """Lists are crossed, and not paired, so some cells would be scored against another's truth."""
    for key in ("truth", "statistic", "value"):
        if "truth" in axes and len(axes.get(key, ())) > 1:
            raise InputError.of("plan_crosses_truth", key=key)


def _refuse_unused(keys: set[str], axes: Axes) -> None:
    for key in sorted(keys):
        if key in ScoringOptions.names():
            raise InputError.of("option_needs_statistic", option=Option(key))
        if not key.startswith("set."):
            raise InputError.of(
                "plan_unused_option", key=key, owners=list(detectors.owners(key)) or "a rule of your own"
            )
        kinds = [as_model(model) for model in axes["model"]] if axes else models.catalogue().values()
        known = dict.fromkeys(each.name for kind in kinds for each in fields(kind))
        if key[4:] in known:
            raise InputError.of("plan_unused_parameter", name=key[4:])
        raise unknown("model parameter", key[4:], known)


def _add(plan: Plan, choice: dict[str, Any], machine: Mapping[str, Any], remote: bool) -> None:
    cells, experiments = plan.cells, StudyOptions.among(choice).experiments
    for table in _TABLES:
        choice[table] = {key.partition(".")[2]: choice.pop(key) for key in _keys(table, None, choice)}
    source = choice.pop("model")
    try:
        executor = prepare(source, "study", {**choice, "seed": 0, **machine})
        with closing(executor.inputs):
            setting = setting_of(executor)
            name = identity(setting)
            trial = repr([item for item in setting.items() if item[0] not in ("replications", *SCORING_KEYS)])
            if trial not in plan.tried and executor.model and "method" not in executor.detector.own_code:
                plan.tried.add(trial)
                _try_out(executor)
            if executor.model and executor.scoring.warmup is not None:
                _check_warmup(executor)
            wanted = max(experiments, cells[name].experiments if name in cells else 0)
            sizes = wave(executor), size(executor, wanted)
            cells[name] = Planned(setting, wanted, *sizes, *task_arguments(executor, remote))
    except InputError as error:
        raise error.within("in_place", place=f"{choice['method']} on {getattr(source, '__name__', source)}") from None


def _try_out(executor: Executor) -> None:
    """A few steps of one experiment show what a method only finds out by running, such as a model it cannot judge."""
    job = executor.job(executor.inputs.measures[0].source)
    executor.run(replace(job, max_observations=min(job.max_observations or _TRIAL_LENGTH, _TRIAL_LENGTH)))


def _check_warmup(executor: Executor) -> None:
    """Placing the user's cut refuses one that leaves nothing."""
    procedure, source = Procedure.of_study(executor), executor.inputs.measures[0].source
    procedure.cut(Timeline(source, 1), procedure.job(source, executor.backend.name), None, None, None)
