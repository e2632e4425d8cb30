"""Runs replications of the user's function, in worker processes or in this one.

Workers are fresh interpreters that are told what to run. Unlike those of `multiprocessing` they never import the
main script, so a script needs no `__main__` guard, and nothing is forked from a process that has threads or a GPU.
"""

import os
import pickle
import queue
import random
import signal
import subprocess
import sys
import threading
import weakref
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from itertools import islice
from typing import IO, Any

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.sources.usercode import Code, numbers, reporting, surroundings

Replication = tuple[np.ndarray, bool]
"""The values, and whether the function had to be asked for more than that to give them."""

_IN_WORKER = "GPUWARM_WORKER"
"""Set in a worker's environment. If importing the user's code calls gpuwarm, that must not start workers too."""
_START = "import sys; sys.path[:] = sys.argv[1:]; from gpuwarm.sources.workers import serve; serve()"


def replicate(code: Code, seed: int, observations: int) -> Replication:
    """One replication's checked values."""
    values = _call(code, seed, observations, observations)
    short = len(values) < observations
    # A model that runs by the clock, or leaves entities unfinished, falls a little short.
    if short and len(values := _call(code, seed, 2 * observations, observations)) < observations:
        cap = f", or give --max-observations {len(values)} or less" if len(values) else ""
        raise InputError(
            f"{code.title} returned only {len(values):,} values with seed {seed}, and {observations:,} are needed; "
            f"make it run until it has as many as its second argument{cap}"
        )
    if not (finite := np.isfinite(values)).all():
        raise InputError(
            f"{code.title} returned {values[finite.argmin()]} as observation {finite.argmin() + 1:,} with seed {seed}; "
            "every value must be a finite number"
        )
    return values, short


def _call(code: Code, seed: int, asked: int, kept: int) -> np.ndarray:
    function = code.resolve()
    # Much simulation code draws from these without seeding them.
    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    with reporting(f"{code.title} failed with seed {seed} and {asked} observations"):
        returned = function(seed, asked, **code.parameters)
        if isinstance(returned, Iterator):
            returned = list(islice(returned, kept))
    return numbers(returned, f"{code.title}, with seed {seed},", "return one number for each observation")[:kept]


def in_process(code: Code, seeds: Iterable[int], observations: int) -> list[Replication]:
    with surroundings(code.path):
        states = random.getstate(), np.random.get_state()  # noqa: NPY002
        try:
            # A function may fill the same array each time.
            return [(values.copy(), short) for values, short in (replicate(code, s, observations) for s in seeds)]
        finally:
            random.setstate(states[0])
            np.random.set_state(states[1])  # noqa: NPY002


def packed(code: Code) -> bytes | None:
    """The code as a worker can receive it, if there is a way. Lambdas and notebook functions need cloudpickle."""
    if _IN_WORKER in os.environ or not sys.executable:
        return None
    with suppress(Exception):
        return (import_module("cloudpickle") if find_spec("cloudpickle") and not code.path else pickle).dumps(code)
    return None


class Pool:
    """Workers that start when there is work for them, and stop on `close` or when the pool is forgotten."""

    def __init__(self, title: str, code: bytes, size: int) -> None:
        self.title, self.code, self.size = title, code, size
        self._workers: list[subprocess.Popen[bytes]] = []
        weakref.finalize(self, _stop, self._workers)

    def close(self) -> None:
        _stop(self._workers)

    def run(self, batches: Sequence[Sequence[int]], observations: int) -> Iterator[list[Replication]]:
        """The replications of each batch of seeds, in order. So is the failure that is raised the first in order."""
        idle: queue.SimpleQueue[subprocess.Popen[bytes]] = queue.SimpleQueue()

        def work(seeds: Sequence[int]) -> list[Replication]:
            worker = idle.get()
            try:
                return self._ask(worker, seeds, observations)
            finally:
                idle.put(worker)

        with ThreadPoolExecutor(self.size) as threads:
            try:
                while len(self._workers) < min(self.size, len(batches)):
                    self._workers.append(_launch())
                for worker in self._workers:
                    idle.put(worker)
                yield from threads.map(work, batches)
            except BaseException:
                for worker in self._workers:
                    _kill(worker)  # This frees the threads that wait for answers.
                threads.shutdown(cancel_futures=True)
                self.close()
                raise

    def _ask(self, worker: "subprocess.Popen[bytes]", seeds: Sequence[int], observations: int) -> list[Replication]:
        assert worker.stdin and worker.stdout
        done: list[Replication] = []
        try:
            _send(worker.stdin, (self.code, seeds, observations))
            while len(done) < len(seeds):
                if isinstance(answer := pickle.load(worker.stdout), InputError):
                    raise answer
                done.append(answer)
        except (OSError, EOFError, pickle.UnpicklingError):
            status = worker.wait()
            how = f"signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"exit status {status}"
            raise InputError(
                f"the process running {self.title} ended with {how}, with seed {seeds[len(done)]} and "
                f"{observations} observations; call it with those yourself to see if it crashes or runs out of memory"
            ) from None
        return done


def _launch() -> "subprocess.Popen[bytes]":
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    # One hash seed gives every worker the same order of a set of names.
    environment = {**one_thread, "PYTHONHASHSEED": "0", **os.environ, _IN_WORKER: "1"}
    command = [sys.executable, "-c", _START, *map(str, sys.path)]
    # In a session of its own, a worker does not hear Ctrl-C, and can be stopped with all that it has started.
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, start_new_session=True
    )


def _kill(worker: "subprocess.Popen[bytes]") -> None:
    if worker.poll() is None:
        with suppress(OSError):
            os.killpg(worker.pid, signal.SIGKILL) if hasattr(os, "killpg") else worker.kill()


def _stop(workers: "list[subprocess.Popen[bytes]]") -> None:
    """Let the workers end as any program does, which flushes the user's files, but do not wait long."""
    for worker in workers:
        with suppress(OSError):
            worker.stdin.close()  # type: ignore[union-attr]
    while workers:
        worker = workers.pop()
        with suppress(subprocess.TimeoutExpired):
            worker.wait(2)
        _kill(worker)
        worker.wait()
        worker.stdout.close()  # type: ignore[union-attr]


def _send(pipe: IO[bytes], message: Any) -> None:
    pipe.write(pickle.dumps(message))
    pipe.flush()


def serve() -> None:
    """A worker's life. The pipes are moved out of the way of `print` and `input`."""
    orders, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    tasks: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                tasks.put(pickle.load(orders))
        tasks.put(None)
        # The parent may have been killed, and a replication that never ends must not outlive it.
        threading.Event().wait(3)
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    code: Code | None = None
    with suppress(BrokenPipeError):
        for packed_code, seeds, observations in iter(tasks.get, None):
            try:
                if code is None:
                    with reporting("a worker could not load the simulator"):
                        code = pickle.loads(packed_code)
                    if code.path:
                        sys.path.insert(0, str(code.path.parent))
                for seed in seeds:
                    _send(answers, replicate(code, seed, observations))
            except InputError as error:
                _send(answers, error)
