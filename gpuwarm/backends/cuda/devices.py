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

_INSTALL = "pip install 'gpuwarm[cuda13]', or 'gpuwarm[cuda12]' if nvidia-smi shows CUDA 12"
_FORKED, _OLD_DRIVER, _NO_DEVICE = 3, 35, 100


class Absent(Unavailable):
    """The machine has no GPU, or nothing to reach one with, which is not worth a warning."""


def brief(error: BaseException) -> str:
    """The start of an error's message, on one line."""
    return f"{type(error).__name__}: {' '.join(str(error).split())[:200]}".rstrip(": .")


def library() -> Any:
    """CuPy."""
    try:
        import cupy
    except Exception as error:
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise Absent(f"the cuda back end needs CuPy; {_INSTALL}") from None
        names = sorted(name for package in distributions() if (name := package.name or "").startswith("cupy"))
        remedy = f"uninstall {' and '.join(names)}, then {_INSTALL}" if names else _INSTALL
        raise Unavailable(f"CuPy cannot be imported ({brief(error)}); {remedy}") from None
    return cupy


def count(cupy: Any) -> int:
    """How many GPUs there are, which is at least one."""
    runtime = cupy.cuda.runtime
    try:
        if found := runtime.getDeviceCount():
            return found
    except runtime.CUDARuntimeError as error:
        if error.status == _OLD_DRIVER and not runtime.driverGetVersion():
            raise Absent(
                "no NVIDIA driver was found; install one (in a container, pass --gpus all), or use --backend native"
            ) from None
        if error.status == _OLD_DRIVER:
            major = runtime.driverGetVersion() // 1000
            other = ", or uninstall CuPy and pip install 'gpuwarm[cuda12]'" if major == 12 else ""
            raise Unavailable(
                f"the NVIDIA driver is for CUDA {major}, too old for this CuPy; update it{other}"
            ) from None
        if error.status == _FORKED:
            raise Unavailable("CUDA cannot start, as happens after a fork; start processes with spawn") from None
        if error.status != _NO_DEVICE:
            raise Unavailable(f"CUDA cannot start ({brief(error)}); see that nvidia-smi works") from None
    raise Absent("no GPU is visible; check nvidia-smi and CUDA_VISIBLE_DEVICES, or use --backend native")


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
        raise Unavailable(f"GPU {number} is out of memory; free some, or use --backend native") from None
    except Exception as error:
        raise Unavailable(
            f"GPU {number} cannot run a kernel ({brief(error)}); if NVRTC is missing or does not know this GPU, "
            "reinstall with the extra gpuwarm[cuda13], or gpuwarm[cuda12] for a GPU older than Turing"
        ) from None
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
