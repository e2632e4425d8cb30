"""Chooses the back end."""

import logging
import sys
from functools import cache
from importlib.util import find_spec
from typing import Any, NamedTuple

from gpuwarm.backends.host import cores
from gpuwarm.backends.protocol import Backend
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message

NAMES = ("auto", "cuda", "native", "numpy")

_GPU_LANES = 1000
"""A GPU's thread is some hundred times slower than a core, so it needs this many replications for each core."""
_GPU_WORK = 5e8
"""About a second on a core, which is what it costs to import CuPy, start CUDA and load the compiled kernels."""
_NUMPY_SPEED = 1 / 16
"""The NumPy back end's, as a share of one native thread's."""


class JobSize(NamedTuple):
    lanes: int
    """The replications that can advance side by side."""
    work: float
    """Roughly, in M/M/1 customers, the work that a GPU could take over."""

    def suits_gpu(self, threads: int | None = None) -> bool:
        """Whether a GPU should finish before the CPU does with `threads` threads."""
        speed = (threads or cores()) if find_spec("_gpuwarm_native") else _NUMPY_SPEED
        return self.lanes >= _GPU_LANES * speed and self.work >= _GPU_WORK * speed


class Unavailable(InputError):
    """A back end cannot run here. The message says why, and how to mend it."""


@cache
def notice(message: Message) -> None:
    """Say something once, on stderr unless the program has set up logging."""
    logging.getLogger("gpuwarm").warning("gpuwarm: %s", str(message))


def select(name: str = "auto", threads: int | None = None, beside: Any = None, large: bool = True) -> Backend:
    """The back end called `name`, which may end in a device or a SIMD level: `cuda:1`, `native:avx2`.

    `beside` is an array on a GPU. Unless a device is named, that GPU is the one to use. Without such an array,
    `auto` looks for a GPU only for a job that is `large`, as by `JobSize.suits_gpu`.
    """
    kind, _, variant = str(name).lower().partition(":")
    kind = checks.choice("back end", kind, NAMES)
    if threads is not None:
        threads = checks.integer("threads", threads, minimum=1, maximum=4096)
    if variant and kind not in ("cuda", "native"):
        raise InputError.of("backend_takes_no_suffix", kind=kind, name=name)
    if kind == "numpy":
        from gpuwarm.backends.numpy import NumpyBackend

        return NumpyBackend()
    if kind == "native":
        from gpuwarm.backends.native import NativeBackend

        return NativeBackend(variant, threads)
    if kind == "auto" and not ((large or beside is not None) and ("cupy" in sys.modules or find_spec("cupy"))):
        return on_cpu(threads)
    from gpuwarm.backends import cuda

    return cuda.by_name(variant, beside) if kind == "cuda" else cuda.if_sound(beside) or on_cpu(threads)


def is_auto(name: Any) -> bool:
    return str(name).lower() == "auto"


def on_cpu(threads: int | None) -> Backend:
    """The best back end that needs no GPU."""
    try:
        return select("native", threads)
    except Unavailable as reason:
        notice(Message("running_on_numpy", reason=reason))
        return select("numpy")
