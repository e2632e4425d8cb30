"""Runs replications of the user's function, in worker processes.

Workers are fresh interpreters that are told what to run. Unlike those of `multiprocessing` they never import the
main script, so a script needs no `__main__` guard, and nothing is forked from a process that has threads or a GPU.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
import weakref
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import suppress
from importlib import import_module
from importlib.util import find_spec
from typing import IO, Any

from gpuwarm.core.errors import InputError
from gpuwarm.sources.function.calls import Function
from gpuwarm.sources.function.timeouts import IN_WORKER, timed_out
from gpuwarm.sources.usercode import reporting

Order = tuple[int, Any]
"""A seed and a run length."""
Task = Callable[[Function, int, Any], Any]
"""Carries out an order with one call of the function, or with a few. It can be pickled."""

_START = "import sys; sys.path[:] = sys.argv[1:]; from gpuwarm.sources.function.workers import serve; serve()"


def packed(function: Function) -> bytes | None:
    """The function as a worker can receive it, if there is a way. Lambdas and notebook functions need cloudpickle."""
    if IN_WORKER in os.environ or not sys.executable:  # Importing the user's code may call gpuwarm.
        return None
    by_value = find_spec("cloudpickle") and not function.code.path
    with suppress(Exception):
        return (import_module("cloudpickle") if by_value else pickle).dumps(function.code)
    return None


class Pool:
    """Workers that start when there is work for them, and stop on `close` or when the pool is forgotten."""

    def __init__(self, function: Function, code: bytes, size: int) -> None:
        self.function, self.code, self.size = function, code, size
        self._workers: list[subprocess.Popen[bytes]] = []
        weakref.finalize(self, _stop, self._workers)

    def close(self) -> None:
        _stop(self._workers)

    def run(self, task: Task, batches: Sequence[Sequence[Order]], homes: Sequence[int] = ()) -> Iterator[Any]:
        """The answer to each order, in order. So is the failure that is raised the first in order.

        `homes` names the worker for each batch. Without it, a batch goes to the first that is free.
        """
        count = max(homes) + 1 if homes else min(self.size, len(batches))
        answers: deque[Future[list[Any]]] = deque(Future() for _ in batches)
        queues: list[deque[Any]] = [deque() for _ in range(count)] if homes else [deque()] * count
        for home, batch, answer in zip(homes or [0] * len(batches), batches, answers, strict=True):
            queues[home].append((batch, answer))
        threads = []
        try:
            while len(self._workers) < count:
                self._workers.append(_launch())
            for worker, waiting in zip(self._workers, queues, strict=False):
                threads.append(threading.Thread(target=self._work, args=(worker, task, waiting), daemon=True))
                threads[-1].start()
            while answers:
                yield from answers.popleft().result()
        except BaseException:
            for waiting in queues:
                waiting.clear()
            for worker in self._workers:
                _kill(worker)  # This frees the threads that wait for answers.
            for thread in threads:
                thread.join()
            self.close()
            raise

    def _work(self, worker: "subprocess.Popen[bytes]", task: Task, waiting: "deque[Any]") -> None:
        """Keep a worker busy until there are no more batches for it, or one fails."""
        with suppress(IndexError):
            while True:
                batch, answer = waiting.popleft()
                try:
                    answer.set_result(self._ask(worker, task, batch))
                except Exception as error:
                    return answer.set_exception(error)

    def _ask(self, worker: "subprocess.Popen[bytes]", task: Task, batch: Sequence[Order]) -> list[Any]:
        assert worker.stdin and worker.stdout
        done: list[Any] = []
        began = time.monotonic()
        try:
            # The worker's listening thread only passes the bytes on, since unpickling a task may import modules.
            message = self.code, self.function.signature, self.function.timeout, task, batch
            _send(worker.stdin, pickle.dumps(message))
            while len(done) < len(batch):
                succeeded, answer = pickle.load(worker.stdout)
                if not succeeded:
                    raise answer
                done.append(answer)
                began = time.monotonic()
        except (OSError, EOFError, pickle.UnpicklingError):
            raise self._death(worker, batch[len(done)], time.monotonic() - began) from None
        return done

    def _death(self, worker: "subprocess.Popen[bytes]", order: Order, seconds: float) -> InputError:
        title, timeout = self.function.code.description, self.function.timeout
        status, arguments = worker.wait(), self.function.signature.describe(*order)
        with suppress(OSError, AttributeError):  # What it started must not outlive it.
            os.killpg(worker.pid, signal.SIGKILL)
        if status == 1 and timeout is not None and seconds > timeout:
            return timed_out(title, arguments, timeout)
        how = f"signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"exit status {status}"
        return InputError(
            f"the process running {title} ended with {how}, with {arguments}; "
            "call it with that yourself to see whether it crashes or runs out of memory"
        )


def _launch() -> "subprocess.Popen[bytes]":
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    # One hash seed gives every worker the same order of a set of names.
    environment = {**one_thread, "PYTHONHASHSEED": "0", **os.environ, IN_WORKER: "1"}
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
    function: Function | None = None
    with suppress(BrokenPipeError):
        for packed_code, signature, timeout, task, batch in map(pickle.loads, iter(tasks.get, None)):
            try:
                if function is None:
                    with reporting("a worker could not load the simulator"):
                        function = Function(pickle.loads(packed_code), signature, timeout)
                    if function.code.path:
                        sys.path.insert(0, str(function.code.path.parent))
                function.signature = signature
                for order in batch:
                    _send(answers, (True, task(function, *order)))
            except InputError as error:
                _send(answers, (False, error))
