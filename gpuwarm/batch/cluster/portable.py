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
    source = executor.model or (_Simulator(executor) if remote else executor.source)
    return source, keywords | {"seed": executor.seed, "method": executor.detector.name}


class _Simulator:
    """Unpickles as the user's simulator. Its code travels with it, so that a worker needs no copy of the file."""

    def __init__(self, executor: Executor) -> None:
        import cloudpickle

        target = executor.source
        if executor.inputs.paths:
            name = os.fspath(target).rpartition(":")[2]
            target = reduce(getattr, name.split("."), visit(executor.inputs.paths[0]))
        home = sys.modules.get(getattr(target.func if isinstance(target, partial) else target, "__module__", ""))
        with ExitStack() as stack:
            if home and home.__name__ not in cloudpickle.list_registry_pickle_by_value():
                cloudpickle.register_pickle_by_value(home)
                stack.callback(cloudpickle.unregister_pickle_by_value, home)
            try:
                self.pickled = cloudpickle.dumps(target)
            except Exception as error:  # Pickling runs the user's code, which may raise anything.
                raise InputError.of("cannot_send_to_workers", name=executor.inputs.description, error=error) from None

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (self.pickled,)
