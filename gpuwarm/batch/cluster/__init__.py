"""Runs studies as a stream of small tasks, in this process or on a Dask cluster.

An experiment depends only on the seed and its number, so how the work is cut up never changes a result.
"""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from typing import Any

from gpuwarm import backends
from gpuwarm.batch.cluster.backlog import Backlog
from gpuwarm.batch.cluster.task import Done, perform
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.options import MachineOptions


def _in_this_process(backlog: Backlog, machine: Mapping[str, Any]) -> Iterator[Done]:
    backlog.choose_for_gpu(MachineOptions.among(machine).threads)
    while task := backlog.take(slots=1):
        yield backlog.record_completion(perform(task, machine))


def for_checking(scheduler: Any, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with which this process checks a setting. A cluster may have a back end that it lacks."""
    if scheduler is None or _is_local(scheduler):
        return dict(options)
    checks.choice("back end", str(options.get("backend") or "auto").partition(":")[0], backends.NAMES)
    try:
        backends.select("native")
    except backends.Unavailable:
        return {**options, "backend": "numpy"}
    return {**options, "backend": "native"}


@contextmanager
def run(backlog: Backlog, scheduler: Any, options: Mapping[str, Any]) -> Iterator[Iterator[Done]]:
    """Start or join the workers, and give each task's outcome as it arrives.

    `scheduler` is None, "local", an address or a Dask client. A client that was given is left open.
    """
    machine = {key: options[key] for key in MachineOptions.names() if options.get(key) is not None}
    if scheduler is None:
        yield _in_this_process(backlog, machine)
        return
    try:
        from gpuwarm.batch.cluster import remote
    except ImportError as error:
        raise InputError.of("dask_missing", error=error) from None
    with (
        remote.start_local(backlog, machine) if _is_local(scheduler) else remote.connect(scheduler, machine) as cluster,
        closing(cluster.run(backlog)) as outcomes,
    ):
        yield outcomes


def _is_local(scheduler: Any) -> bool:
    return isinstance(scheduler, str) and scheduler.strip().lower() == "local"
