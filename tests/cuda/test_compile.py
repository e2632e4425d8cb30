"""Every kernel through the real CuPy and NVRTC, with the options that ship."""

import re

import pytest

from gpuwarm.backends.cuda import kernels
from tests.cuda import toolchain

INSTANCES = toolchain.instances() + toolchain.fused_instances()


def test_the_instances_cover_every_kernel():
    assert set(kernels.files()) == {re.match(r"gw::(\w+)", name)[1] for name in INSTANCES}


@pytest.mark.ci
@pytest.mark.parametrize("architecture", toolchain.ARCHITECTURES)
def test_kernels_fit(cupy, architecture):
    for name in INSTANCES:
        compiled = toolchain.compile_instance(name, architecture)
        assert compiled.code.startswith(b"\x7fELF") and "warning" not in compiled.log, compiled.log
        assert 0 < compiled.registers <= 65536 // kernels.THREADS, compiled.log
        assert "spill stores" in compiled.log and not compiled.spilled and compiled.shared <= 48 * 1024, compiled.log


@pytest.mark.ci
@pytest.mark.parametrize("name", [name for name in INSTANCES if "record" not in name or "mm1" in name])
def test_ptx(cupy, name):
    ptx = toolchain.compile_instance(name, toolchain.ARCHITECTURES[0], ptx=True).code.decode()
    # Without `.rn`, the assembler would be free to fuse a product and a sum.
    assert not re.findall(r"\b(?:add|sub|mul|mad)(?:\.ftz)?\.f(?:32|64)", ptx)
    if not re.search("compare_means|count_rejections", name):  # Their first try at AD has a bound on its error.
        assert not re.findall(r"\.approx|\.full", ptx)
    if not re.search("simulate|record|compare_means|count_rejections", name):
        assert not re.findall(r"\b(?:setp|min|max)\.[\w.]*f32", ptx), "this would take subnormals for zero"


@pytest.mark.ci
def test_the_extra_brings_the_headers_that_cupys_own_kernels_need(cupy):
    code = """
        #include <cupy/cuda_workaround.h>
        #include <cuda_fp16.h>
        #include <cub/block/block_reduce.cuh>
        extern "C" __global__ void first(CArray<float, 1, true, true> a) { a[0] = 1; }
    """
    assert toolchain.compile_code(code, None, "80", options=("--std=c++17",), cupy_headers=True).registers
