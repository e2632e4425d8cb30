"""Joins CuPy to the emulated driver, within this process only.

CuPy opens libcuda.so.1 by name, and so finds ours once that is loaded. It links the CUDA runtime statically, but its
wheel keeps the symbols, so each runtime function that we emulate is made to start with a jump to ours. From CuPy 14.3
the runtime is reached in another way, so the tests pin 14.2.
"""

import ctypes
import mmap
import re
from functools import cache
from importlib import import_module
from pathlib import Path

from tests.cuda import toolchain
from tests.cuda.driver import build, ptx

_MODULES_WITH_A_RUNTIME = (
    "cupy_backends.cuda.api.runtime",
    "cupy.cuda.cub",
    "cupy.cuda.thrust",
    "cupy.random._generator_api",
)

_functions = {}
"""The file and the name of each function in those modules, by its address."""


@cache
def library():
    """The driver, with CuPy joined to it."""
    driver = ctypes.CDLL(build.driver(), ctypes.RTLD_GLOBAL)
    for name, callback in (("translate", _translate), ("load_precompiled", _load_precompiled)):
        ctypes.c_void_p.in_dll(driver, name).value = ctypes.cast(callback, ctypes.c_void_p).value
    for name in _MODULES_WITH_A_RUNTIME:
        _redirect(Path(import_module(name).__file__).resolve(), driver)
    import_module("cupy.cuda.compiler")._use_ptx = True  # As CUPY_COMPILE_WITH_PTX does before CuPy is imported.
    return driver


def demangled(*names):
    return build.run("c++filt", "--no-recurse-limit", source="\n".join(names)).splitlines()


def _redirect(path, driver):
    mappings = Path("/proc/self/maps").read_text().splitlines()
    base = min(int(line.partition("-")[0], 16) for line in mappings if line.endswith(str(path)))
    for offset, name in re.findall(r"^(\w+) [tTW] (\S+)$", build.run("nm", "--defined-only", path), re.MULTILINE):
        _functions[address := base + int(offset, 16)] = path, name
        if name.lstrip("_").startswith("cuda") and (ours := getattr(driver, f"emulated_{name}", None)):
            _write_jump(address, ctypes.cast(ours, ctypes.c_void_p).value)


def _write_jump(address, target):
    code = b"\x48\xb8" + target.to_bytes(8, "little") + b"\xff\xe0"  # mov rax, target; jmp rax
    start, protection = address - address % mmap.PAGESIZE, mmap.PROT_READ | mmap.PROT_WRITE | mmap.PROT_EXEC
    if ctypes.CDLL(None).mprotect(ctypes.c_void_p(start), address + len(code) - start, protection):
        raise OSError("this system does not let a process change its own code")
    ctypes.memmove(address, code, len(code))


@ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_char_p, ctypes.c_void_p, ctypes.c_uint64)
def _translate(code, answer, size):
    try:
        text, succeeded = str(build.module(code.decode())), True
    except Exception as error:  # An exception cannot pass through C, so it becomes the driver's message.
        text, succeeded = f"{type(error).__name__}: {error}", False
    message = text.encode()[: size - 1] + b"\0"
    ctypes.memmove(answer, message, len(message))
    return succeeded


@ctypes.CFUNCTYPE(ctypes.c_void_p, ctypes.c_void_p)
def _load_precompiled(stub):
    library().cuCtxGetDevice(ctypes.byref(device := ctypes.c_int()))
    return _precompiled_function(*_functions[stub], device.value)


@cache
def _precompiled_function(path, stub_name, device):
    """Loads one kernel of a compiled module. Its name on the host can be mangled differently from that in the PTX."""

    def extract(to):
        items, by_plain_name = _embedded_items(path)
        to.write_text("\n".join(_with_dependencies(by_plain_name[demangled(stub_name)[0]], items).values()))

    code = build.cached((str(path), path.stat().st_size, stub_name), ".ptx", extract).read_text()
    module, function, name = ctypes.c_void_p(), ctypes.c_void_p(), re.search(r"\.entry\s+([\w$]+)", code)[1]
    if not library().cuModuleLoadData(ctypes.byref(module), code.encode()):
        library().cuModuleGetFunction(ctypes.byref(function), module, name.encode())
    return function.value


@cache
def _embedded_items(path):
    """The text of each item in a compiled module's PTX by its name, and the names by their demangled form."""

    def extract(to):
        build.run(toolchain.cuobjdump(), "-xptx", "all", path, folder=to.parent)
        to.write_text("\n".join(part.read_text() for part in sorted(to.parent.glob("*.ptx"))))

    code = build.cached((str(path), path.stat().st_size), ".ptx", extract).read_text()
    items = {item.name: item.text for item in ptx.items(code)}
    return items, dict(zip(demangled(*items), items, strict=True))


def _with_dependencies(name, items):
    needed = {}
    for other in sorted(set(re.findall(r"[\w$]+", items[name])) & items.keys() - {name}):
        needed |= _with_dependencies(other, items)
    return needed | {name: items[name]}
