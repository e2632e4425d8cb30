"""Ends a call of the user's code that takes too long."""

import ctypes
import faulthandler
import os
import signal
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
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
    """Turn a failure or an overrun of one call of the user's code into an error that names its `arguments`."""
    title = code.description
    code.resolve()  # Importing does not count towards the time limit.
    with _time_limit(seconds, title, arguments), reporting("code_failed", title=title, arguments=arguments):
        yield


@contextmanager
def _time_limit(seconds: float | None, title: str, arguments: str) -> Iterator[None]:
    """Raise `TimedOut`, with a note of where the user's code was, if the block takes longer than this."""
    if seconds is None:
        yield
        return
    timed_out = partial(TimedOut.of, "code_timed_out", title=title, arguments=arguments, seconds=seconds)
    began, delay = time.monotonic(), min(seconds, 1e8)
    try:
        with ExitStack() as undo:
            if IN_WORKER in os.environ:  # This works even while compiled code holds the GIL.
                discard = undo.enter_context(open(os.devnull, "w"))
                faulthandler.dump_traceback_later(delay + _GRACE_SECONDS, exit=True, file=discard)
                undo.callback(faulthandler.cancel_dump_traceback_later)
            if hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread():
                undo.enter_context(_alarm(delay))
            else:
                undo.enter_context(_watchdog(delay))
            yield
    except _Interruption as interruption:
        raise with_traceback(timed_out(), interruption, frames_only=True) from None
    if time.monotonic() - began > seconds:  # The function caught the interruption, so its output is incomplete.
        raise timed_out()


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
