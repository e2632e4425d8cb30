"""Tasks on dask.distributed. Dask places them, and runs again those of a worker that dies."""

import asyncio
import logging
import pickle
import time
from collections import Counter
from collections.abc import Callable, Generator, Iterator, Mapping
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace
from queue import Empty, SimpleQueue
from typing import Any

import cloudpickle
import dask
from distributed import Client, Future, KilledWorker, LocalCluster, Security, comm, get_worker
from distributed.comm import get_address_host
from distributed.deploy import Cluster

import gpuwarm
from gpuwarm import backends
from gpuwarm.analysis.executor import Executor
from gpuwarm.backends.host import cores
from gpuwarm.batch.cluster.backlog import Backlog
from gpuwarm.batch.cluster.gpus import Assignment, visible_gpus
from gpuwarm.batch.cluster.task import Done, Task, perform
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message

CONNECT_SECONDS = 4
PENDING_PER_SLOT = 2
"""Each worker thread has one task running, and one waiting so that it is never idle."""
_LOOK_SECONDS = 1.0
"""How often the workers are counted."""
_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "2s",
}
"""Dask samples itself up to 100 times a second for its dashboard, on the cores that a local cluster computes on."""


class Remote:
    def __init__(self, client: Client, machine: Mapping[str, Any]) -> None:
        # Dask gives each of a worker's threads its own task, so more threads in a task would share cores.
        self.client, self.machine = client, {"threads": 1, **machine}
        self.address = client.scheduler.address
        self._entry, self._gpus = _entry(), Assignment()
        self._gpu_share: float | None = None
        self._gpu_workers: list[str] = []
        self._pending: dict[Future, tuple[Task, list[str] | None]] = {}
        """Each task that is on its way, and the workers that it is restricted to."""
        self._finished: SimpleQueue[Future] = SimpleQueue()

    def run(self, backlog: Backlog) -> Generator[Done, None, None]:
        try:
            yield from self._stream(backlog)
        except KilledWorker:
            raise InputError.of("dask_workers_died") from None
        except (CancelledError, OSError) as error:
            if self.client.status == "running" and not isinstance(error, CancelledError | comm.CommClosedError):
                raise
            raise self._lost() from None
        finally:
            for future in self._pending:
                future.release()

    def _lost(self) -> InputError:
        return InputError.of("scheduler_lost", address=self.address)

    def _stream(self, backlog: Backlog) -> Iterator[Done]:
        slots, looked, pending = 0, -_LOOK_SECONDS, self._pending
        while not backlog.is_finished:
            if self.client.status != "running":
                raise self._lost()
            if time.monotonic() - looked >= _LOOK_SECONDS:
                slots, looked = self._look_at_workers(backlog), time.monotonic()
            while len(pending) < PENDING_PER_SLOT * slots and (task := backlog.take(slots)):
                self._submit(task)
            ready = []
            with suppress(Empty):
                ready.append(self._finished.get(timeout=_LOOK_SECONDS))
                while True:
                    ready.append(self._finished.get_nowait())
            ready = [future for future in ready if future in pending]
            for future, answer in zip(ready, self.client.gather(ready) if ready else (), strict=True):
                del pending[future]
                future.release()
                yield backlog.record_completion(_opened(answer))

    def _submit(self, task: Task) -> None:
        restricted = self._gpus.devices and (task.large or _needs_gpu(self.machine))
        workers = self._gpu_workers if restricted else None
        parcel = cloudpickle.dumps((on_worker, task, self.machine, self._gpus.devices if restricted else {}))
        future = self.client.submit(self._entry, gpuwarm.__version__, parcel, pure=False, workers=workers)
        future.add_done_callback(self._finished.put)
        self._pending[future] = task, workers

    def _look_at_workers(self, backlog: Backlog) -> int:
        """Share out the GPUs, if the work calls for them, and return how many tasks can run at a time."""
        threads = self.client.nthreads()
        if not threads:
            backends.notice(Message("waiting_for_workers", address=self.address))
            return 0
        if self._gpu_share is None:
            hosts = Counter(get_address_host(worker) for worker, count in threads.items() for _ in range(count))
            self._gpu_share = _gpu_share(backlog, self.machine, max(hosts.values()))
        if not self._gpu_share:
            return sum(threads.values())
        visible = {worker: gpus for worker, gpus in self._gpus.visible.items() if worker in threads}
        if new := [worker for worker in threads if worker not in visible]:
            question = gpuwarm.__version__, cloudpickle.dumps((visible_gpus,))
            answers = self.client.run(self._entry, *question, workers=new, on_error="ignore")
            visible |= {worker: _opened(answer) for worker, answer in answers.items()}
        self._gpus.update(visible)
        self._gpu_workers = self._gpus.eligible(_needs_gpu(self.machine))
        for future, (task, workers) in list(self._pending.items()):
            if workers and not future.done() and not threads.keys() & workers:  # Dask would wait for them for ever.
                del self._pending[future]
                future.release()
                self._submit(task)
        busy = self._gpu_workers if self._gpu_share == 1 and self._gpus.devices else threads
        return sum(threads[worker] for worker in busy)


def _needs_gpu(machine: Mapping[str, Any]) -> bool:
    return str(machine.get("backend")).lower() == "cuda"


def _gpu_share(backlog: Backlog, machine: Mapping[str, Any], threads: int) -> float:
    """The share of the studies that should go to any GPU there is. It is 0 if the user named another back end."""
    return backlog.choose_for_gpu(threads) if backends.is_auto(machine.get("backend", "auto")) else _needs_gpu(machine)


def _entry() -> Callable[[str, bytes], bytes | str]:
    """A worker's way in. A nested function travels by value, and its argument and result as bytes, so the
    scheduler needs no gpuwarm, and a worker with another version can say so before it unpacks anything.
    """

    def gpuwarm_task(wanted: str, parcel: bytes) -> bytes | str:
        try:
            from gpuwarm import __version__
        except ImportError:
            return "no gpuwarm"
        if __version__ != wanted:
            return f"gpuwarm {__version__}"
        try:
            function, *arguments = pickle.loads(parcel)
        except (ImportError, AttributeError) as error:
            return f"no way to load the task ({error})"
        return pickle.dumps(function(*arguments))

    return gpuwarm_task


def _opened(answer: bytes | str) -> Any:
    if isinstance(answer, str):
        raise InputError.of("worker_differs", answer=answer, version=gpuwarm.__version__)
    outcome = pickle.loads(answer)
    if isinstance(outcome, InputError):
        raise outcome.within("in_place", place="on a worker")
    return outcome


def on_worker(task: Task, machine: Mapping[str, Any], devices: Mapping[str, int]) -> Done | InputError:
    """The outcome, or why the task was refused. Dask would log a raised error with its traceback.

    `devices` has the GPU of each worker that was given one.
    """
    try:
        if (number := devices.get(get_worker().address)) is None:
            return perform(replace(task, large=False), machine, _share_of_memory)
        import cupy

        with cupy.cuda.Device(number):
            return perform(task, machine, _share_of_memory)
    except InputError as error:
        return error


def _share_of_memory(request: Executor) -> int:
    worker = get_worker()
    threads, limit = worker.state.nthreads, worker.memory_manager.memory_limit
    if request.backend.name == "cuda" or "max_memory" in request.given:
        return max(request.memory // threads, min(request.memory, 16 * 10**6))
    # Dask starts to spill and then to pause a worker from 60% of its limit.
    return min(request.memory, limit // (2 * threads)) if limit else request.memory


@contextmanager
def connect(scheduler: Any, machine: Mapping[str, Any]) -> Iterator[Remote]:
    if isinstance(scheduler, Client):
        if scheduler.status != "running" or scheduler.asynchronous:
            raise InputError.of("dask_client_unusable")
        yield Remote(scheduler, machine)
        return
    if not isinstance(scheduler, Cluster) and not (isinstance(scheduler, str) and scheduler.strip()):
        raise checks.bad_value("scheduler", "an address, a Client or local", repr(scheduler), "see docs/sweeps.md")
    try:
        if isinstance(scheduler, str):
            with ThreadPoolExecutor(1) as thread:  # In a notebook, this thread has an event loop already.
                thread.submit(asyncio.run, _greet(scheduler)).result()
        client = Client(scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # Whatever listens there may answer anything.
        reason = "no answer" if isinstance(error, OSError) else " ".join(str(error).split())
        raise InputError.of("scheduler_unreachable", address=scheduler, reason=reason) from None
    with ExitStack() as stack:
        # A client logs a traceback when it loses its scheduler, which `Remote` reports in one line.
        log = logging.getLogger("distributed.client")
        stack.callback(log.setLevel, log.level)
        log.setLevel(logging.CRITICAL)
        yield Remote(stack.enter_context(client), machine)


async def _greet(address: str) -> None:
    """A client would wait for ever on a port that accepts and stays silent, as a dashboard's does."""
    async with asyncio.timeout(1.1 * CONNECT_SECONDS):
        link = await comm.connect(address, CONNECT_SECONDS, **Security().get_connection_args("client"))
        await link.close()


@contextmanager
def start_local(backlog: Backlog, machine: Mapping[str, Any]) -> Iterator[Remote]:
    """A worker process for each thread asked for, or for each GPU if those do the work, on loopback alone."""
    count = checks.integer("threads", machine.get("threads", cores()))
    if str(machine.get("backend")).lower().startswith("cuda:"):
        count = 1
    elif (share := _gpu_share(backlog, machine, count)) and (gpus := len(visible_gpus())):
        count = gpus if share == 1 else max(count, gpus)
    each = {**machine, "threads": 1}
    if "max_memory" in machine:
        each["max_memory"] = max(checks.size("max_memory", machine["max_memory"]) // count, 1)
    with ExitStack() as stack:
        try:
            cluster = stack.enter_context(local_cluster(count))
        except RuntimeError:
            raise InputError.of("workers_did_not_start") from None
        yield Remote(stack.enter_context(Client(cluster, set_as_default=False)), each)


@contextmanager
def local_cluster(count: int) -> Iterator[LocalCluster]:
    # Without a dashboard the scheduler still serves a few pages, by default on a fixed port.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        dask.config.set(_UNWATCHED),
        LocalCluster(
            n_workers=count,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs=scheduler,
            silence_logs=logging.CRITICAL,
        ) as cluster,
    ):
        yield cluster
