"""Finds CuPy and a GPU, and says what to do when either is missing."""

import hashlib
import os
from contextlib import suppress
from functools import cache
from importlib.metadata import distributions
from pathlib import Path
from typing import Any

import numpy as np

import gpuwarm
from gpuwarm.backends import Unavailable, selfcheck, sources
from gpuwarm.backends.cuda.backend import CudaBackend
from gpuwarm.core.messages import Message
from gpuwarm.core.wording import reason

_INSTALL = Message("install_cupy")
_FORKED, _OLD_DRIVER, _NO_DEVICE = 3, 35, 100


class Absent(Unavailable):
    """The machine has no GPU, or nothing to reach one with, which is not worth a warning."""


def library() -> Any:
    """CuPy."""
    try:
        import cupy
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise Absent.of("cupy_not_installed", install=_INSTALL) from None
        names = sorted(name for package in distributions() if (name := package.name or "").startswith("cupy"))
        first = f"uninstall {' and '.join(names)}, then " if names else ""
        raise Unavailable.of("cupy_import_failed", reason=reason(error), first=first, install=_INSTALL) from None
    return cupy


def count(cupy: Any) -> int:
    """How many GPUs there are, which is at least one."""
    runtime = cupy.cuda.runtime
    try:
        if found := runtime.getDeviceCount():
            return found
    except runtime.CUDARuntimeError as error:
        if error.status == _OLD_DRIVER and not runtime.driverGetVersion():
            raise Absent.of("nvidia_driver_missing") from None
        if error.status == _OLD_DRIVER:
            major = runtime.driverGetVersion() // 1000
            other = "uninstall CuPy and pip install 'gpuwarm[cuda12]'" if major == 12 else ""
            raise Unavailable.of("nvidia_driver_too_old", major=major, other=other) from None
        if error.status == _FORKED:
            raise Unavailable.of("cuda_after_fork") from None
        if error.status != _NO_DEVICE:
            raise Unavailable.of("cuda_start_failed", reason=reason(error)) from None
    raise Absent.of("no_gpu_visible")


def holder(cupy: Any, values: Any) -> int:
    """The device that holds an array, or the current one if there is none."""
    if isinstance(values, cupy.ndarray):
        return values.device.id
    address = 0 if values is None else values.__cuda_array_interface__["data"][0]
    return cupy.cuda.runtime.pointerGetAttributes(address).device if address else cupy.cuda.runtime.getDevice()


def identity(cupy: Any, number: int) -> tuple[Any, ...]:
    """What tells a GPU from the others in its machine, however CUDA_VISIBLE_DEVICES numbers them."""
    card = cupy.cuda.runtime.getDeviceProperties(number)
    return card["name"], card["uuid"][:16], card["pciDomainID"], card["pciBusID"]


@cache
def opened(cupy: Any, number: int) -> CudaBackend:
    """The back end on a device, once it has run one of our kernels and one of CuPy's."""
    try:
        backend = CudaBackend(cupy, number)
        with backend.working():
            backend.download(backend.widen(backend.upload(np.ones(1, np.float32))) + 1)
    except MemoryError:
        raise Unavailable.of("gpu_too_full_to_start", number=number) from None
    except Exception as error:
        raise Unavailable.of("gpu_kernel_failed", number=number, reason=reason(error)) from None
    return backend


@cache
def fault(backend: CudaBackend) -> str | None:
    """Why the device fails its self-check, or None. A pass is kept on disk until a version or a kernel changes."""
    with suppress(OSError, RuntimeError, UnicodeError):
        return _record(backend).read_text(encoding="utf-8") or None
    if not (found := selfcheck.mismatch(backend)):
        remember(backend, None)
    return found


def remember(backend: CudaBackend, found: str | None) -> None:
    """Keep the outcome of a check for `fault`, if there is somewhere to keep it."""
    fault.cache_clear()
    with suppress(OSError, RuntimeError):  # The second is for a user with no home.
        record = _record(backend)
        record.parent.mkdir(parents=True, exist_ok=True)
        record.write_text(found or "", encoding="utf-8")


def _record(backend: CudaBackend) -> Path:
    cupy = backend.xp
    versions = gpuwarm.__version__, cupy.__version__, cupy.cuda.runtime.driverGetVersion(), cupy.cuda.nvrtc.getVersion()
    digest = hashlib.sha256(repr((identity(cupy, backend.number), versions)).encode())
    for path in sorted([*sources.directory().rglob("*.*"), *Path(__file__).parent.glob("*.py")]):
        digest.update(path.read_bytes())
    folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache")
    return folder / "gpuwarm" / f"self-check-{digest.hexdigest()[:32]}"
