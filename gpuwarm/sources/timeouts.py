"""Ends a call of the user's code that takes too long."""

import ctypes
import faulthandler
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from gpuwarm.core.errors import InputError
from gpuwarm.sources.usercode import Code, reporting, with_traceback

IN_WORKER = "GPUWARM_WORKER"
"""Set in a worker's environment."""
_GRACE_SECONDS = 1.0
"""A worker that ignores the interruption exits this long afterwards."""


class TimedOut(InputError):
    """A call took longer than the user allows."""


class _Interruption(BaseException):
    """Not an `Exception`, which the user's code might catch."""


@contextmanager
def guarded(code: Code, seconds: float | None, arguments: str) -> Iterator[None]:
    """Turn a failure or an overrun of one call of the user's code into an error that names its `arguments`.

    An overrun raises `TimedOut`, with a note of where the user's code was.
    """
    code.resolve()  # Importing does not count towards the time limit.
    call, began = {"title": code.description, "arguments": arguments}, time.monotonic()
    try:
        with ExitStack() as undo:
            if seconds and IN_WORKER in os.environ:  # This works even while compiled code holds the GIL.
                discard = undo.enter_context(open(os.devnull, "w"))
                faulthandler.dump_traceback_later(min(seconds, 1e8) + _GRACE_SECONDS, exit=True, file=discard)
                undo.callback(faulthandler.cancel_dump_traceback_later)
            if seconds:
                has_signals = hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread()
                undo.enter_context((_alarm if has_signals else _watchdog)(min(seconds, 1e8)))
            with reporting("code_failed", **call):
                yield
    except _Interruption as stop:
        raise with_traceback(TimedOut.of("code_timed_out", seconds=seconds, **call), stop, frames_only=True) from None
    if seconds and time.monotonic() - began > seconds:  # The code caught the interruption, so its output is incomplete.
        raise TimedOut.of("code_timed_out", seconds=seconds, **call)


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    """Interrupt by a signal, which also ends a sleep or a wait. It repeats, in case the first is caught."""

    def interrupt(*_: Any) -> None:
        raise _Interruption

    handler = signal.signal(signal.SIGALRM, interrupt)
    timer = signal.setitimer(signal.ITIMER_REAL, seconds, 0.25)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, *timer)
        signal.signal(signal.SIGALRM, signal.SIG_DFL if handler is None else handler)


@contextmanager
def _watchdog(seconds: float) -> Iterator[None]:
    """Interrupt where there are no signals. This takes effect when the thread next runs Python code."""
    arguments = ctypes.c_ulong(threading.get_ident()), ctypes.py_object(_Interruption)
    timer = threading.Timer(seconds, ctypes.pythonapi.PyThreadState_SetAsyncExc, arguments)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
