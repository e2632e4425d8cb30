"""Works out what a SOURCE is: a model, the user's simulator, or data."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gpuwarm import models
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError, unknown
from gpuwarm.models.base import Model
from gpuwarm.sources.base import Source
from gpuwarm.sources.data import DataSource
from gpuwarm.sources.model import ModelSource

FILE_OPTIONS = ("value", "replication", "time", "interval", "layout", "aggregate")


@dataclass(frozen=True)
class Measure:
    """One quantity to judge."""

    source: Source
    name: str | None = None
    warnings: tuple[str, ...] = ()
    counts: bool = True
    """Whether it has a say in the overall verdict."""


@dataclass(frozen=True)
class Inputs:
    given: Any
    """The SOURCE as the user gave it."""
    description: str
    measures: tuple[Measure, ...]
    model: Model | None = None
    warnings: tuple[str, ...] = ()
    paths: tuple[Path, ...] = ()
    """The files that were read, which no output may overwrite."""


def is_on_gpu(source: Any) -> bool:
    return hasattr(source, "__cuda_array_interface__")


def precision_type(precision: Any) -> Any:
    return {"32": np.float32, "64": np.float64}[
        checks.choice("precision", 32 if precision is None else precision, ("32", "64"))
    ]


def as_model(source: Any, parameters: Mapping[str, Any] | None = None) -> Model:
    """A model or a model's name, with these parameters changed."""
    if not isinstance(parameters or {}, Mapping):
        raise InputError(f"set must map parameters to values, got {parameters!r}; write it like {{'rho': 0.9}}")
    if isinstance(source, Model):
        return models.model(source.name, **{**source.parameters, **(parameters or {})})
    return models.model(source, **(parameters or {}))


def open_inputs(
    source: Any,
    replications: int | None,
    default_replications: int,
    threads: int | None,
    options: Mapping[str, Any],
    lengths: tuple[int | None, int | None] = (None, None),
) -> Inputs:
    """`options` holds whichever of `set`, `precision` and the file options were given."""
    if isinstance(source, list | tuple) and len(source) == 1 and isinstance(source[0], str | os.PathLike):
        source = source[0]
    reading = {key: options[key] for key in FILE_OPTIONS if key in options}
    dtype = precision_type(options.get("precision"))
    if _is_model(source):
        _refuse(reading, "a file's columns", "a model's parameters go in --set KEY=VALUE")
        model = as_model(source, options.get("set"))
        return Inputs(
            source, str(model), (Measure(ModelSource(model, replications or default_replications, dtype)),), model
        )
    if _is_simulator(source):
        from gpuwarm.sources.user import open_simulator

        _refuse(reading, "a file's columns", "a simulator returns its values itself")
        simulator, name, paths = open_simulator(
            source, replications or default_replications, threads, options.get("set") or {}, *lengths
        )
        return Inputs(source, name, (Measure(simulator),), paths=paths)
    if options.get("set"):
        raise InputError("--set is for a model's parameters, and this source is data; leave it out")
    return _open_data(source, replications, reading)


def _refuse(options: Mapping[str, Any], purpose: str, remedy: str) -> None:
    if options:
        raise InputError(f"--{next(iter(options))} is for {purpose}; {remedy}")


def _is_model(source: Any) -> bool:
    if not isinstance(source, str):
        return isinstance(source, Model)
    if source.lower().replace("_", "-") in models.catalogue():
        return True
    if re.fullmatch(r"[\w-]*", source) and not os.path.exists(source):
        raise unknown("model, file or folder", source, models.catalogue())
    return False


def _is_simulator(source: Any) -> bool:
    if isinstance(source, str | os.PathLike):
        return bool(re.search(r"\.py(:[\w.]*)?$", os.fspath(source)))
    return callable(source) or (hasattr(type(source), "init") and hasattr(type(source), "step"))


def _open_data(source: Any, replications: int | None, reading: Mapping[str, Any]) -> Inputs:
    from gpuwarm import io as readers

    paths = source if isinstance(source, list | tuple) and source else [source]
    if readers.is_table(source) or all(isinstance(path, str | os.PathLike) for path in paths):
        dataset = readers.read(source, **reading)
    else:
        _refuse(reading, "a table's columns", "an array is read as (replications, observations)")
        if is_on_gpu(source):
            from gpuwarm.backends.cuda import checked_array

            dataset = _on_gpu(checked_array(source))
        else:
            dataset = readers.from_array(source)
    measures = []
    for measure in dataset.measures:
        data = DataSource(measure.values, measure.times)
        if replications is not None and replications > data.replications:
            raise InputError(
                f"the data has {data.replications} replications, not {replications}; leave --replications out"
            )
        counts = not measure.running_mean or all(other.running_mean for other in dataset.measures)
        measures.append(
            Measure(data.resized(replications or data.replications), measure.name, measure.warnings, counts)
        )
    return Inputs(source, dataset.description, tuple(measures), None, dataset.warnings, dataset.paths)


def _on_gpu(values: Any) -> Any:
    from gpuwarm.io.arrays import described

    values = values.reshape(1, -1) if values.ndim == 1 else values
    if values.ndim != 2 or not values.size:
        raise InputError(f"the array's shape is {values.shape}; give one of (replications, observations)")
    return described(values, "GPU array")
