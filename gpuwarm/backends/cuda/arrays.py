"""Users' own arrays on a GPU. They stay there, unless it has no room to work on them."""

from typing import Any

import numpy as np

from gpuwarm.backends.cuda import devices
from gpuwarm.backends.cuda.backend import on_device
from gpuwarm.core import checks
from gpuwarm.core.arrays import on_host
from gpuwarm.core.errors import InputError


def checked_array(values: Any, name: str = "the data", finite: bool = True) -> Any:
    """Any library's GPU array as a CuPy array of float32 or float64 with no NaN, on the same device.

    If that device has no room to convert or check it, the result is an unchecked NumPy array.
    """
    cupy = devices.library()
    number = devices.holder(cupy, values)
    with cupy.cuda.Device(number):
        values = cupy.asarray(values)
    if values.dtype.kind not in "biuf":
        raise InputError.of("array_not_real", source=name, kind=str(values.dtype))
    try:
        with on_device(cupy, number):
            return _checked(cupy, values, name, finite)
    except MemoryError:
        return on_host(values)


def _checked(cupy: Any, values: Any, name: str, finite: bool) -> Any:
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
        place = np.unravel_index(bad.argmax().item(), bad.shape)
        raise InputError.of("gpu_array_not_finite", name=name, what=what, place=place)
    return values
