"""A CUDA driver that runs PTX on the CPU, so that the real CuPy and NVRTC can be tested without a GPU.

    with plugged_in() as machine:
        gpuwarm.study("mm1", experiments=4, backend="cuda")
        print(machine.counts)

NVRTC compiles each kernel to PTX, as it would for a GPU. `ptx` translates that to C, `build` compiles it, and
launch.cpp runs it. It is PTX that runs and not SASS, one block at a time, and every stream is synchronous.
"""

from tests.cuda.driver.build import USABLE
from tests.cuda.driver.machine import host_view, plugged_in

__all__ = ["USABLE", "host_view", "plugged_in"]
