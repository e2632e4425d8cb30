"""Chooses the back end."""

import logging
import sys
from functools import cache
from importlib.util import find_spec
from typing import Any

from gpuwarm.backends.protocol import Backend
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError

NAMES = ("auto", "cuda", "native", "numpy")


class Unavailable(InputError):
    """A back end cannot run here. The message says why, and how to mend it."""


@cache
def notice(message: str) -> None:
    """Say something once, on stderr unless the program has set up logging."""
    logging.getLogger("gpuwarm").warning("gpuwarm: %s", message)


def select(name: str = "auto", threads: int | None = None, beside: Any = None) -> Backend:
    """The back end called `name`, which may end in a device or a SIMD level: `cuda:1`, `native:avx2`.

    `beside` is an array on a GPU. Unless a device is named, that GPU is the one to use.
    """
    kind, _, variant = str(name).lower().partition(":")
    kind = checks.choice("back end", kind, NAMES)
    if threads is not None:
        threads = checks.integer("threads", threads, minimum=1, maximum=4096)
    if variant and kind not in ("cuda", "native"):
        raise InputError(f"the {kind} back end takes no suffix, got {name}; only cuda:N and native:LEVEL do")
    if kind == "numpy":
        from gpuwarm.backends.numpy import NumpyBackend

        return NumpyBackend()
    if kind == "native":
        from gpuwarm.backends.native import NativeBackend

        return NativeBackend(variant, threads)
    if kind == "auto" and "cupy" not in sys.modules and not find_spec("cupy"):
        return on_cpu(threads)
    from gpuwarm.backends import cuda

    return cuda.by_name(variant, beside) if kind == "cuda" else cuda.if_sound(beside) or on_cpu(threads)


def on_cpu(threads: int | None) -> Backend:
    """The best back end that needs no GPU."""
    try:
        return select("native", threads)
    except Unavailable as reason:
        notice(f"running on NumPy, which is much slower: {reason}")
        return select("numpy")
