"""Ends a call of the user's function that takes too long."""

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
from gpuwarm.sources.usercode import explained

IN_WORKER = "GPUWARM_WORKER"
"""Set in a worker's environment."""
_GRACE = 1.0
"""The seconds after which a worker that ignores the interruption exits."""


class TimedOut(InputError):
    """A replication took longer than the user allows."""


class _Interruption(BaseException):
    """Not an `Exception`, which the user's code might catch."""


def timed_out(title: str, arguments: str, seconds: float) -> TimedOut:
    return TimedOut(
        f"{title} had not finished after {seconds:g} s with {arguments}; "
        "call it with that yourself to see whether it hangs, or raise --timeout"
    )


@contextmanager
def time_limit(seconds: float | None, title: str, arguments: str) -> Iterator[None]:
    """Raise `TimedOut`, with a note of where the user's code was, if the block takes longer than this."""
    if seconds is None:
        yield
        return
    began, delay = time.monotonic(), min(seconds, 1e8)
    try:
        with ExitStack() as undo:
            if IN_WORKER in os.environ:  # This works even while compiled code holds the GIL.
                discard = undo.enter_context(open(os.devnull, "w"))
                faulthandler.dump_traceback_later(delay + _GRACE, exit=True, file=discard)
                undo.callback(faulthandler.cancel_dump_traceback_later)
            if hasattr(signal, "setitimer") and threading.current_thread() is threading.main_thread():
                undo.enter_context(_alarm(delay))
            else:
                undo.enter_context(_watchdog(delay))
            yield
    except _Interruption as interruption:
        raise explained(timed_out(title, arguments, seconds), interruption, frames_only=True) from None
    if time.monotonic() - began > seconds:  # The function caught the interruption, so its output is incomplete.
        raise timed_out(title, arguments, seconds)


@contextmanager
def _alarm(seconds: float) -> Iterator[None]:
    """A signal also ends a sleep or a wait. It repeats, in case the first is caught."""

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
    """Where there are no signals. It takes effect when the thread next runs Python code."""
    arguments = ctypes.c_ulong(threading.get_ident()), ctypes.py_object(_Interruption)
    timer = threading.Timer(seconds, ctypes.pythonapi.PyThreadState_SetAsyncExc, arguments)
    timer.start()
    try:
        yield
    finally:
        timer.cancel()
