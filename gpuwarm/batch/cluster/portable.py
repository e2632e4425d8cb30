"""Makes a study's source and options fit to be sent to a worker."""

import os
import pickle
import sys
from contextlib import ExitStack
from functools import partial, reduce
from typing import Any

from gpuwarm.analysis.executor import Executor
from gpuwarm.core.errors import InputError
from gpuwarm.core.options import MachineOptions
from gpuwarm.sources.usercode import visit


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
    if remote:
        own = {key: _ByValue(function, function.code.target, function.name) for key, function in own.items()}
    return source, keywords | {"seed": executor.seed, "method": executor.detector.name} | own


class _ByValue:
    """Unpickles as `value`. The module of the user's `target` travels with it, so that a worker needs no copy."""

    def __init__(self, value: Any, target: Any, name: str) -> None:
        import cloudpickle

        home = sys.modules.get(getattr(target.func if isinstance(target, partial) else target, "__module__", ""))
        with ExitStack() as stack:
            if home and home.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(home)
                stack.callback(cloudpickle.unregister_pickle_by_value, home)
            try:
                self.pickled = cloudpickle.dumps(value)
            except Exception as error:  # Pickling runs the user's code, which may raise anything.
                raise InputError.of("cannot_send_to_workers", name=name, error=error) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.pickled,)
