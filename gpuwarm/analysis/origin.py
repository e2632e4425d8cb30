"""Where a result came from. A result holds no observations, so a picture needs its source again."""

import os
import pickle
import zlib
from typing import Any

import numpy as np

from gpuwarm.analysis.executor import Executor, prepare
from gpuwarm.core.arrays import is_on_gpu
from gpuwarm.core.errors import InputError
from gpuwarm.core.options import MachineOptions
from gpuwarm.sources.data import DataSource
from gpuwarm.sources.inputs import Inputs

_MAX_RECIPE = 100_000
"""The most bytes that a pickled result may use to store the arguments that open its source."""


class Origin:
    """It holds the open source. A pickled copy holds only the source's name and options, if it has a name."""

    def __init__(self, executor: Executor) -> None:
        inputs = executor.inputs
        self.is_recorded = inputs.measures[0].source.is_recorded
        self.paths = inputs.paths
        self.built_in_model = inputs.model if inputs.digest is None else None
        self.outputs = [measure.name for measure in inputs.measures]
        self._fingerprint = _fingerprint(inputs)
        self._executor: Executor | None = executor
        self._recipe: bytes | None = None

    def __deepcopy__(self, memo: dict[int, Any]) -> "Origin":
        return self

    def __getstate__(self) -> dict[str, Any]:
        recipe = self._recipe if self._executor is None else _recipe(self._executor)
        return vars(self) | {"_executor": None, "_recipe": recipe}

    def executor(self) -> Executor:
        """The call's source and method, if the source is still what the result came from."""
        executor = self._executor or self._reopened()
        if _fingerprint(executor.inputs) != self._fingerprint:
            what = "data" if self.is_recorded else "model"
            raise InputError.of("source_changed", what=what)
        self._executor = executor
        return executor

    def _reopened(self) -> Executor:
        if self._recipe is None:
            what = "data" if self.is_recorded else "simulator"
            raise InputError.of("source_not_pickled", what=what)
        try:
            return prepare(*pickle.loads(self._recipe))
        except (InputError, ImportError, AttributeError) as error:
            cause = error.message.cause if isinstance(error, InputError) else error
            raise InputError.of("source_not_reopened", cause=cause) from None


def _recipe(executor: Executor) -> bytes | None:
    """The arguments of `prepare`, unless the source is data in memory or cannot be pickled."""
    source, inputs = executor.source, executor.inputs
    if inputs.measures[0].source.is_recorded:
        if not inputs.paths:
            return None
        source = [
            os.path.abspath(os.path.expanduser(p)) for p in (source if isinstance(source, list | tuple) else [source])
        ]
    keywords = {key: value for key, value in executor.given.items() if key not in MachineOptions.names()}
    try:
        recipe = pickle.dumps((source, executor.command, keywords | {"seed": executor.seed}))
    except Exception:  # Pickling runs the user's code, which may raise anything.
        return None
    return recipe if len(recipe) <= _MAX_RECIPE else None


def _fingerprint(inputs: Inputs) -> tuple[str | None, int]:
    """The digest of the user's code, and a checksum of each sample's total, which costs one pass over the data."""
    checksum = 0
    for measure in inputs.measures:
        if isinstance(measure.source, DataSource):
            checksum = zlib.crc32(_totals(measure.source.values), checksum)
    return inputs.digest, checksum


def _totals(values: Any) -> Any:
    if not is_on_gpu(values):
        with np.errstate(all="ignore"):
            return np.ascontiguousarray(values.sum(axis=0) if len(values) > 1 else values)
    try:
        with values.device:
            return values.sum(axis=1).get()
    except MemoryError:  # A full GPU must not cost the result.
        return b""
