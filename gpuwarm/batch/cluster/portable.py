"""Makes a study's source and options fit to be sent to a worker."""

import os
import pickle
from functools import reduce
from typing import Any

from gpuwarm.analysis.executor import Executor
from gpuwarm.core.errors import InputError
from gpuwarm.core.options import MachineOptions
from gpuwarm.sources.usercode import pickled_with_code, visit


def task_arguments(executor: Executor, remote: bool) -> tuple[Any, dict[str, Any]]:
    """The source and the keywords from which a task opens the same study. A model carries its own parameters."""
    left_out = (*MachineOptions.names(), "set") if executor.model else MachineOptions.names()
    keywords = {key: value for key, value in executor.given.items() if key not in left_out}
    source, own = executor.model or executor.source, dict[str, Any](executor.detector.own_code)
    if remote and not executor.model:
        if executor.inputs.paths:
            source = reduce(
                getattr, os.fspath(executor.source).rpartition(":")[2].split("."), visit(executor.inputs.paths[0])
            )
        source = _ByValue(source, source, executor.inputs.description)
    elif executor.inputs.paths and not executor.model:
        keywords["digest"] = executor.inputs.digest  # Each task loads the file again.
    if remote:
        own = {key: _ByValue(function, function.code.target, function.name) for key, function in own.items()}
    return source, keywords | {"seed": executor.seed, "method": executor.detector.name} | own


class _ByValue:
    """Unpickles as `value`. The module of the user's `target` travels with it, so that a worker needs no copy."""

    def __init__(self, value: Any, target: Any, name: str) -> None:
        try:
            self.pickled = pickled_with_code(value, target)
        except Exception as error:  # Pickling runs the user's code, which may raise anything.
            raise InputError.of("cannot_send_to_workers", name=name, error=error) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.pickled,)
