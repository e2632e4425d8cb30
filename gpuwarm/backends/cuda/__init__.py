"""The CUDA back end. CuPy is imported only when a GPU is asked for."""

from typing import Any

import numpy as np

from gpuwarm.backends import Unavailable, notice
from gpuwarm.backends.cuda import devices
from gpuwarm.backends.cuda.backend import CudaBackend
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError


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


def checked_array(values: Any, name: str = "the data", finite: bool = True) -> Any:
    """A user's GPU array as a CuPy array of float32 or float64 with no NaN. It stays on its device."""
    cupy = devices.library()
    with cupy.cuda.Device(devices.holder(cupy, values)):
        values = cupy.asarray(values)
        if values.dtype.kind not in "biuf":
            raise InputError(f"{name} must hold real numbers, but holds {values.dtype}; convert it first")
        checks.exact_as_float(name, values)
        single = values.dtype.kind == "f" and values.dtype.itemsize <= 4
        values = values.astype(np.float32 if single else np.float64, copy=False)
        if not values.size:
            return values
        # A NaN spreads to both extremes, so this needs no array as large as the data.
        extremes = np.array([values.min().item(), values.max().item()])
        if np.isnan(extremes).any() or (finite and np.isinf(extremes).any()):
            what = "NaN" if np.isnan(extremes).any() else "infinite"
            bad = cupy.isnan(values) if what == "NaN" else cupy.isinf(values)
            place = [int(i) for i in np.unravel_index(bad.argmax().item(), bad.shape)]
            raise InputError(f"{name} is {what} at {place}; mend that value or leave its sample out")
    return values
