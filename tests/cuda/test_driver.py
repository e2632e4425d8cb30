"""The emulated driver must compute what a GPU computes, and refuse what a GPU refuses."""

import numpy as np
import pytest

from gpuwarm.backends.cuda import backend, devices, kernels
from tests.cuda import driver

WIDEN = kernels.instance("widen", "float")


def probe(cupy, body, threads=64):
    """What a kernel leaves in `out`."""
    code = f"template <class T> __global__ void probe(T* out) {{ {body} }}"
    out = cupy.ones(threads, np.int32)
    cupy.RawModule(code=code, name_expressions=("probe<int>",)).get_function("probe<int>")((1,), (threads,), (out,))
    return out.get()


@pytest.mark.parametrize("dtype", [np.int16, np.uint32, np.int64, np.float32, np.float64])
def test_cupys_arithmetic_against_numpy(machine, cupy, dtype):
    def mixed(xp, a, b):
        whole = (a.astype(np.int64) << 3 ^ b.astype(np.int64) >> 1) % 7
        return xp.where(a < b, a * b - a // b, xp.maximum(a, b) + abs(a)), whole, xp.sqrt(abs(a) / abs(b))

    a, b = (np.random.default_rng(1).normal(0, 50, (2, 300)).round() + 0.5).astype(np.int64).astype(dtype)
    b[b == 0] = 3
    for own, right in zip(mixed(cupy, cupy.asarray(a), cupy.asarray(b)), mixed(np, a, b), strict=True):
        np.testing.assert_array_equal(own.get(), right)


def test_cupys_compiled_kernels_against_numpy(machine, cupy):
    values = np.random.default_rng(2).integers(-999, 999, 20_000).astype(np.float64)
    with driver.plugged_in(cub=True):
        on_gpu = cupy.asarray(values)
        assert (on_gpu.sum().item(), on_gpu.max().item()) == (values.sum(), values.max())
        assert np.array_equal(cupy.cumsum(on_gpu).get(), values.cumsum())
        assert abs(cupy.random.default_rng(1).random(1200).get().mean() - 0.5) < 4 / np.sqrt(12 * 1200)


def test_threads_that_work_together(machine, cupy):
    lane, thread = np.arange(64) % 32, np.arange(64)
    assert np.array_equal(probe(cupy, "out[threadIdx.x] = __shfl_xor_sync(~0u, threadIdx.x, 5);"), thread ^ 5)
    down = probe(cupy, "out[threadIdx.x] = __shfl_down_sync(~0u, threadIdx.x, 3, 8);")
    assert np.array_equal(down, np.where(lane % 8 < 5, thread + 3, thread))
    assert set(probe(cupy, "out[threadIdx.x] = __ballot_sync(~0u, threadIdx.x % 32 < 3);")) == {7}
    assert set(probe(cupy, "out[threadIdx.x] = __syncthreads_count(threadIdx.x % 3 == 0);")) == {22}


def test_float32_subnormals_are_flushed_and_fresh_memory_is_not_zero(machine, cupy):
    tiny = cupy.asarray(np.float32([1e-40]))
    assert not (tiny > 0).get() and not tiny.astype(np.float64).get() and tiny.copy().get() > 0
    assert probe(cupy, "__shared__ volatile int cell; *out = cell;")[0] == 0x7B7B7B7B


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ('asm volatile("pmevent 1;");', "the PTX instruction pmevent is not emulated"),
        ('asm volatile("add.sat.s32 %0, %0, 1;" : "+r"(*out));', "add.sat.s32 is not emulated"),
        ("out[1 << 28] = 0;", "not allocated on this device"),
        ("*(int*)((char*)out + 2 * *out) = 0;", "misaligned"),
        ("__shared__ volatile int cells[8]; cells[threadIdx.x] = 0;", "beyond the block's shared memory"),
        ("if (threadIdx.x % 2) __syncthreads(); else *out = __shfl_xor_sync(~0u, 1, 1);", "never arrive"),
    ],
)
def test_a_bad_kernel_is_a_clear_error(machine, cupy, body, message):
    with pytest.raises(cupy.cuda.driver.CUDADriverError, match=message):
        probe(cupy, body)


def test_a_bad_launch_is_refused(machine, cupy):
    module = cupy.RawModule(code=kernels.source(WIDEN), options=kernels.OPTIONS, name_expressions=(WIDEN,))
    kernel, values, wide = module.get_function(WIDEN), cupy.arange(8, dtype=np.float32), cupy.zeros(4)
    good = np.int64(0), np.int64(4), values[:4], wide
    kernel((1,), (256,), good)
    assert wide.get().tolist() == [0, 1, 2, 3]
    mistakes = [(1, 4), (1, np.int32(4)), (2, values[::2]), (2, np.zeros(4, np.float32)), (2, wide)]
    for arguments in [good[:3], (*good, None), *((*good[:i], wrong, *good[i + 1 :]) for i, wrong in mistakes)]:
        with pytest.raises(TypeError):
            kernel((1,), (256,), arguments)
    refused = cupy.cuda.driver.CUDADriverError
    with cupy.cuda.Device(1), pytest.raises(refused, match="not allocated on this device"):
        kernel((1,), (256,), good)
    for grid, block, shared in [((1, 65536), (256,), 0), ((1,), (512,), 0), ((1,), (256,), 50_000)]:
        with pytest.raises(refused):
            kernel(grid, block, good, shared_mem=shared)


def test_the_counters_and_skipped_kernels(machine, cupy):
    values = cupy.asarray(np.zeros(1000))
    machine.execute = False
    values += 1
    assert not values.get().any()
    counts = machine.counts
    assert (counts.launches, counts.waits, counts.bytes_uploaded, counts.bytes_downloaded) == (1, 1, 8000, 8000)


def test_error_numbers_against_cupy(cupy):
    numbers = backend.OUT_OF_MEMORY, devices._FORKED, devices._OLD_DRIVER, devices._NO_DEVICE
    names = [str(cupy.cuda.runtime.CUDARuntimeError(number)).partition(":")[0] for number in numbers]
    assert names == [
        f"cudaError{x}" for x in ("MemoryAllocation", "InitializationError", "InsufficientDriver", "NoDevice")
    ]
