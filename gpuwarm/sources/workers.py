"""Runs calls of the user's code in worker processes.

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
from typing import IO, Any, Protocol, Self

from gpuwarm.core.errors import InputError
from gpuwarm.sources.timeouts import IN_WORKER, TimedOut
from gpuwarm.sources.usercode import Code, reporting

Batch = Sequence[tuple[Any, ...]]
"""The arguments of several calls, which go to a worker together."""
_Process = subprocess.Popen[bytes]
_START = "import sys; sys.path[:] = sys.argv[1:]; from gpuwarm.sources.workers import serve; serve()"


class Work(Protocol):
    """A callable that can be pickled. Each worker keeps one copy. It runs the user's code within `timeouts.guarded`."""

    code: Code
    timeout: float | None

    def __call__(self, *arguments: Any, **keywords: Any) -> Any: ...

    def describe(self, *arguments: Any, **keywords: Any) -> str:
        """The arguments of a call, for a message."""


class Pool:
    """Workers that start when there is work for them, and stop on `close` or when the pool is garbage collected."""

    def __init__(self, work: Work, pickled: bytes, size: int) -> None:
        self.work, self.pickled, self.size = work, pickled, size
        self._workers: list[_Process] = []
        weakref.finalize(self, _stop, self._workers)

    @classmethod
    def of(cls, work: Work, size: int, dumps: Callable[[Any], bytes] | None = None) -> Self | None:
        """A pool, or None if the work cannot be sent."""
        if IN_WORKER in os.environ or not sys.executable:  # Importing the user's code may call gpuwarm.
            return None
        with suppress(Exception):
            return cls(
                work, (pickle.dumps if work.code.path else dumps or import_module("cloudpickle").dumps)(work), size
            )
        return None

    def close(self) -> None:
        _stop(self._workers)

    def run(self, batches: Sequence[Batch], assigned: Sequence[int] = ()) -> Iterator[Any]:
        """The result of each call, in order. If several calls fail, the error of the first is raised.

        `assigned` has the number of each batch's worker. Without it, a batch goes to the first that is free.
        """
        count = max(assigned) + 1 if assigned else min(self.size, len(batches))
        answers: deque[Future[list[Any]]] = deque(Future() for _ in batches)
        queues: list[deque[Any]] = [deque() for _ in range(count)] if assigned else [deque()] * count
        for number, batch, answer in zip(assigned or [0] * len(batches), batches, answers, strict=True):
            queues[number].append((batch, answer))
        threads = []
        try:
            while len(self._workers) < count:
                self._workers.append(_launch())
            for worker, waiting in zip(self._workers, queues, strict=False):
                threads.append(threading.Thread(target=self._feed, args=(worker, waiting), daemon=True))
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

    def _feed(self, worker: _Process, waiting: deque[Any]) -> None:
        """Keep a worker busy until there are no more batches for it, or one fails."""
        with suppress(IndexError):
            while True:
                batch, answer = waiting.popleft()
                try:
                    answer.set_result(self._ask(worker, batch))
                except Exception as error:
                    return answer.set_exception(error)

    def _ask(self, worker: _Process, batch: Batch) -> list[Any]:
        assert worker.stdin and worker.stdout
        done: list[Any] = []
        began = time.monotonic()
        try:
            # The worker's listening thread only passes the bytes on, since unpickling may import modules.
            _send(worker.stdin, pickle.dumps((self.work.code.title, self.pickled, batch)))
            while len(done) < len(batch):
                succeeded, answer = pickle.load(worker.stdout)
                if not succeeded:
                    raise answer
                done.append(answer)
                began = time.monotonic()
        except (OSError, EOFError, pickle.UnpicklingError):
            raise self._exit_error(worker, batch[len(done)], time.monotonic() - began) from None
        return done

    def _exit_error(self, worker: _Process, call: tuple[Any, ...], seconds: float) -> InputError:
        title, timeout = self.work.code.description, self.work.timeout
        status, arguments = worker.wait(), self.work.describe(*call)
        with suppress(OSError, AttributeError):  # Its child processes must not outlive it.
            os.killpg(worker.pid, signal.SIGKILL)
        if status == 1 and timeout is not None and seconds > timeout:
            return TimedOut.of("code_timed_out", title=title, arguments=arguments, seconds=timeout)
        how = f"signal {-status} ({signal.strsignal(-status)})" if status < 0 else f"exit status {status}"
        return InputError.of("worker_process_died", title=title, how=how, arguments=arguments)


def _launch() -> _Process:
    one_thread = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    # One hash seed gives every worker the same order of a set of names.
    environment = {**one_thread, "PYTHONHASHSEED": "0", **os.environ, IN_WORKER: "1"}
    command = [sys.executable, "-c", _START, *map(str, sys.path)]
    # In a session of its own, a worker gets no Ctrl-C, and can be killed with all its child processes.
    return subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, start_new_session=True
    )


def _kill(worker: _Process) -> None:
    if worker.poll() is None:
        with suppress(OSError):
            os.killpg(worker.pid, signal.SIGKILL) if hasattr(os, "killpg") else worker.kill()


def _stop(workers: list[_Process]) -> None:
    """Give each worker 2 seconds to exit normally, which flushes the user's files, and then kill it."""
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
    """A worker's main loop. The pipes leave stdin and stdout, so that `print` and `input` cannot disturb them."""
    requests, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    sys.stdout = sys.stderr
    received: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        with suppress(EOFError, pickle.UnpicklingError):
            while True:
                received.put(pickle.load(requests))
        received.put(None)
        # The parent may have been killed, and a call that never ends must not outlive it.
        threading.Event().wait(3)
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    work: Work | None = None
    with suppress(BrokenPipeError):
        for title, pickled, batch in map(pickle.loads, iter(received.get, None)):
            try:
                if work is None:
                    with reporting("worker_load_failed", title=title):
                        work = pickle.loads(pickled)
                    if work.code.path:
                        sys.path.insert(0, str(work.code.path.parent))
                for arguments in batch:
                    _send(answers, (True, work(*arguments)))
            except InputError as error:
                _send(answers, (False, error))
