"""Tells GPU arrays from others, and copies them to the host."""

import sys
from importlib import import_module
from typing import Any

import numpy as np

_CUDA_OUT_OF_MEMORY = 2


def is_on_gpu(values: Any) -> bool:
    return hasattr(values, "__cuda_array_interface__")


def on_host(values: Any) -> Any:
    """Any library's GPU array in a form that NumPy can read. Anything else is returned as it is."""
    if hasattr(type(values), "detach") and hasattr(type(values), "cpu"):  # PyTorch, with or without gradients.
        return values.detach().cpu()
    if not is_on_gpu(values):
        return values
    if isinstance(values, getattr(sys.modules.get("cupy"), "ndarray", ())):
        return _from_cupy(values, sys.modules["cupy"].cuda)
    for method in ("copy_to_host", "to_numpy", "get"):  # Numba, cuDF and PyCUDA.
        if hasattr(values, method):
            return getattr(values, method)()
    return values if hasattr(values, "__array__") else import_module("cupy").asnumpy(values)  # JAX has `__array__`.


def _from_cupy(values: Any, cuda: Any) -> np.ndarray:
    """Copy from the array's own device, even if that is full."""
    with values.device:
        try:
            return values.get()
        except (MemoryError, cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
            if not isinstance(error, MemoryError) and error.status != _CUDA_OUT_OF_MEMORY:
                raise
        # CuPy first gathers a strided array on the device. Copying all the bytes that it spans needs no room there.
        extents = [(length - 1) * stride for length, stride in zip(values.shape, values.strides, strict=True)]
        before = -sum(extent for extent in extents if extent < 0)
        span = np.empty(sum(map(abs, extents)) + values.itemsize, np.uint8)
        cuda.get_current_stream().synchronize()
        (values.data - before).copy_to_host(span.ctypes.data, span.size)
    return np.ndarray(values.shape, values.dtype, span, before, values.strides).copy()
