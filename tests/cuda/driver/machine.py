"""The emulated computer: its settings, its counters, and the checks that CuPy does not make at a launch."""

import ctypes
import gc
import re
from contextlib import contextmanager
from functools import cache
from unittest import mock

import numpy as np

from gpuwarm import backends
from gpuwarm.backends.cuda import devices
from tests.cuda import emulator
from tests.cuda.driver import redirect

_NO_DRIVER = {"status": 35, "driver": 0}

_DEFAULTS = {
    "devices": 2,
    "status": 0,  # The error with which CUDA starts.
    "driver": 13000,  # Its version.
    "capacity": 200 * 10**6,  # The bytes of each device.
    "room": -1,  # If not negative, the bytes that can really be had, as when another program takes the free memory.
    "execute": True,  # Whether kernels run. They are counted either way.
    "architecture": 86,
    "shared_limit": 64 * 1024,  # The most that a block may ask for. This is Turing's, the lowest.
}

_C_TYPES = {
    **{"float": "f4", "double": "f8", "bool": "?", "signed char": "i1", "short": "i2", "int": "i4", "long long": "i8"},
    **{"unsigned char": "u1", "unsigned short": "u2", "unsigned int": "u4", "unsigned long long": "u8"},
}


class Settings(ctypes.Structure):
    _fields_ = tuple((name, ctypes.c_int64) for name in _DEFAULTS)


class Counts(ctypes.Structure):
    """What CuPy has asked of the driver. Its own kernels count as launches too."""

    _fields_ = (
        *((name, ctypes.c_int64) for name in ("launches", "waits", "uploads", "bytes_uploaded", "bytes_downloaded")),
        ("allocations", ctypes.c_int64 * 2),
        ("refused_allocations", ctypes.c_int64),
        ("bytes_moved", ctypes.c_int64),  # By kernels' loads and stores. See `in_read_only` in prelude.h.
        ("kernel_seconds", ctypes.c_double),
    )

    def clear(self):
        ctypes.memset(ctypes.addressof(self), 0, ctypes.sizeof(self))

    def __repr__(self):
        return ", ".join(f"{name}={np.array(getattr(self, name)).tolist()}" for name, _ in self._fields_)


class Machine(Settings):
    """Tests set its fields, which are those of `_DEFAULTS` and the following, and read its counts."""

    counts: Counts
    launches: list
    """The name and the number of blocks of each launch of one of our own kernels."""
    skip = None
    """A regular expression for the names of those of our kernels that are counted but not run."""
    sanitizer = None
    """One of `emulator.SANITIZERS`, under which each of our launches is also run from its source."""

    @staticmethod
    def edit(code):
        """Tests replace this to change the source of our kernels before it is compiled."""
        return code

    def set(self, **settings):
        for name, value in settings.items():
            setattr(self, name, value)


def host_view(array):
    """A CuPy array's memory as a NumPy array. Nothing is copied or counted."""
    if not array.size:
        return np.empty(array.shape, array.dtype)
    interface = array.__cuda_array_interface__
    holder = type("Holder", (), {"__array_interface__": interface, "array": array})
    return np.asarray(holder())


@contextmanager
def plugged_in(cub=False, **settings):
    """A machine with two GPUs, on which the real CuPy runs. Afterwards CuPy finds no driver again.

    Without `cub`, CuPy reduces with its own kernels, since each of CUB's takes seconds to compile.
    """
    import cupy
    from cupy._core import _accelerator

    machine = Machine.in_dll(redirect.library(), "settings")
    machine.counts, machine.launches = Counts.in_dll(redirect.library(), "counts"), []
    machine.set(**_DEFAULTS)
    _forget(cupy)
    machine.set(**settings)
    machine.counts.clear()
    _accelerator.set_routine_accelerators(["cub"] * cub)
    _accelerator.set_reduction_accelerators(["cub"] * cub)
    try:
        with mock.patch.object(cupy, "RawModule", _checked_module(cupy.RawModule, machine)):
            yield machine
    finally:
        machine.set(**_DEFAULTS)
        _forget(cupy)
        machine.set(**_NO_DRIVER)


def _forget(cupy):
    """Leaves CuPy and gpuwarm as a new process would find them, but for the compiled kernels."""
    for function in (devices.opened, devices.fault, backends.notice):
        function.cache_clear()
    pool = cupy.get_default_memory_pool()
    for number in range(_DEFAULTS["devices"]):
        with cupy.cuda.Device(number):
            if pool.used_bytes():
                gc.collect()
            pool.set_limit(0)
            pool.free_all_blocks()


def _checked_module(real, machine):
    class RawModule:
        def __init__(self, *, code, **options):
            self._code = machine.edit(code)
            self._module = real(code=self._code, **options)

        def get_function(self, name):
            return _CheckedKernel(machine, self._code, name, self._module.get_function(name))

    return RawModule


class _CheckedKernel:
    """CuPy passes whatever it is given, so this holds each argument against the kernel's C++ signature."""

    def __init__(self, machine, code, name, kernel):
        vars(self).update(_machine=machine, _code=code, _name=name, _kernel=kernel)

    def __getattr__(self, name):
        return getattr(self._kernel, name)

    def __setattr__(self, name, value):
        setattr(self._kernel, name, value)

    def __call__(self, grid, block, arguments, shared_mem=0):
        machine, name, parameters = self._machine, self._name, _parameters(self._kernel.name)
        if len(arguments) != len(parameters):
            raise TypeError(f"{name} takes {len(parameters)} arguments, got {len(arguments)}")
        for position, (argument, parameter) in enumerate(zip(arguments, parameters, strict=True)):
            if not _fits(argument, parameter):
                found = f"{type(argument).__name__} of {getattr(argument, 'dtype', argument)}"
                raise TypeError(f"parameter {position} of {name} is {parameter}, but was given {found}")
        machine.launches.append((name, grid[0]))
        if machine.sanitizer:
            on_host = [host_view(x) if hasattr(x, "__cuda_array_interface__") else x for x in arguments]
            emulator.sanitize(self._code, name, machine.sanitizer, grid[0], block[0], on_host)
        execute = machine.execute
        machine.execute = execute and not (machine.skip and re.search(machine.skip, name))
        try:
            self._kernel(grid, block, arguments, shared_mem=shared_mem)
        finally:
            machine.execute = execute


@cache
def _parameters(mangled_name):
    """The C++ type of each parameter. A `gw::Value<T>` counts as a T."""
    signature = re.search(r"\(([^()]*)\)$", redirect.demangled(mangled_name)[0])
    if not signature:
        raise TypeError(f'the arguments of {mangled_name} cannot be checked; do not declare it extern "C"')
    plain = re.sub(r"gw::Value<(\w+)>", r"\1", signature[1]).replace(" const", "")
    return re.findall(r"(?:<[^<>]*>|[^,\s]| (?=\w))+", plain.replace(", ", ","))


def _fits(argument, parameter):
    dtype = _C_TYPES.get(parameter.removesuffix("*"))
    if parameter.endswith("*"):
        if not hasattr(argument, "__cuda_array_interface__"):
            return argument is None
        return argument.flags.c_contiguous and (dtype is None or argument.dtype == dtype)
    if dtype is None:  # A structure, which CuPy takes by value from a NumPy array of one element.
        return isinstance(argument, np.ndarray | np.void) and argument.size == 1
    return isinstance(argument, np.generic) and argument.dtype == dtype
