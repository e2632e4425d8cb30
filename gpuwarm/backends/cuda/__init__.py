"""The CUDA back end. CuPy is imported only when a GPU is asked for."""

from typing import Any

from gpuwarm.backends import Unavailable, notice
from gpuwarm.backends.cuda import devices
from gpuwarm.backends.cuda.arrays import checked_array
from gpuwarm.backends.cuda.backend import CudaBackend
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.core.wording import reason

__all__ = ["CudaBackend", "by_name", "checked_array", "if_sound"]


def by_name(device: str, beside: Any = None) -> CudaBackend:
    """The GPU numbered `device`; if that is empty, the one that holds `beside`, or else the current one."""
    if device and not device.isdecimal():
        raise InputError.of("gpu_number_invalid", device=device)
    cupy = devices.library()
    count = devices.count(cupy)
    number = int(device) if device else devices.holder(cupy, beside)
    if number >= count:
        raise Unavailable.of("gpu_number_not_found", number=number, names=[f"cuda:{i}" for i in range(count)])
    return devices.opened(cupy, number)


def if_sound(beside: Any = None) -> CudaBackend | None:
    """The GPU that `by_name` would choose, if there is one and it passes its self-check."""
    try:
        backend = by_name("", beside)
        if not (fault := devices.fault(backend)):
            return backend
        problem = Message("gpu_self_check_failed", device=backend.device, fault=fault)
    except devices.Absent:
        return None
    except Unavailable as error:
        problem = error.message
    except Exception as error:
        problem = Message("gpu_self_check_stopped", reason=reason(error))
    notice(Message("running_on_cpu", reason=problem))
    return None
