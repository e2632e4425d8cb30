"""The CUDA back end. CuPy is imported only when a GPU is asked for."""

from typing import Any

from gpuwarm.backends import Unavailable, notice
from gpuwarm.backends.cuda import devices
from gpuwarm.backends.cuda.arrays import checked_array
from gpuwarm.backends.cuda.backend import CudaBackend
from gpuwarm.core.errors import InputError

__all__ = ["CudaBackend", "by_name", "checked_array", "if_sound"]


def by_name(device: str, beside: Any = None) -> CudaBackend:
    """The GPU numbered `device`; if that is empty, the one that holds `beside`, or else the current one."""
    if device and not device.isdecimal():
        raise InputError(f"cuda:{device} names no GPU; give its number, as in cuda:0")
    cupy = devices.library()
    count = devices.count(cupy)
    number = int(device) if device else devices.holder(cupy, beside)
    if number >= count:
        raise Unavailable(f"there is no GPU {number}; choose from {', '.join(f'cuda:{i}' for i in range(count))}")
    return devices.opened(cupy, number)


def if_sound(beside: Any = None) -> CudaBackend | None:
    """The GPU that `by_name` would choose, if there is one and it passes its self-check."""
    try:
        backend = by_name("", beside)
        if not (fault := devices.fault(backend)):
            return backend
        reason = f"{backend.device} failed its self-check: {fault}; run gpuwarm doctor"
    except devices.Absent:
        return None
    except Unavailable as error:
        reason = str(error)
    except Exception as error:
        reason = f"the GPU's self-check stopped ({devices.brief(error)}); run gpuwarm doctor"
    notice(f"running on the CPU: {reason}")
    return None
