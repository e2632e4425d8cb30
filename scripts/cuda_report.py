"""Prints what can be known of the CUDA back end without a GPU, as the tables of docs/cuda.md.

It needs the extras cuda13 and test, a C++ compiler, and `pip install nvidia-cuda-cuobjdump nvidia-cuda-nvdisasm`.
"""

import re
import sys
from collections.abc import Iterable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))  # For the tools in tests/cuda.

from gpuwarm.backends.cuda import kernels
from tests.cuda import toolchain

P, RATIO = 100, 10

# A multiprocessor's threads and KB of shared memory. All have 65,536 registers.
LIMITS = {
    "75": (1024, 64),
    "80": (2048, 164),
    "86": (1536, 100),
    "89": (1536, 100),
    "90": (2048, 228),
    "100": (2048, 228),
    "120": (1536, 100),
}

SIMULATE, SORT = "gw::simulate<gw::models::mm1, float>", "gw::sort_tiles<float, 32, 4>"
ACCUMULATE = "gw::accumulate<float>"


def occupancy(compiled: toolchain.Compiled, architecture: str) -> float:
    """The share of a multiprocessor's threads that fit. Registers come in eights, and a block takes 1 KB more."""
    threads, kilobytes = LIMITS[architecture]
    by_registers = 65536 // (-(-compiled.registers // 8) * 8 * kernels.THREADS)
    by_memory = kilobytes * 1024 // (compiled.shared + 1024)
    return min(min(by_registers, by_memory) * kernels.THREADS / threads, 1)


def instructions(architecture: str) -> dict[str, float]:
    """SASS instructions for each observation, counting both sides of a branch but no subroutine for rare cases."""
    simulate, sort, accumulate = (_body(name, architecture) for name in (SIMULATE, SORT, ACCUMULATE))
    additions = min((loop for loop in _loops(accumulate) if _count(loop, "DADD")), key=len)
    return {
        "simulate": len(max(_loops(simulate), key=len)) / 4,
        "sort": len(sort) * kernels.WARP / P,
        "accumulate": len(additions) / _count(additions, "DADD"),
    }


def _body(name: str, architecture: str) -> dict[int, str]:
    listing = toolchain.sass(toolchain.compile_instance(name, architecture))
    end = max(at for at, text in listing.items() if text.endswith("EXIT"))
    return {at: text for at, text in listing.items() if at <= end}


def _loops(listing: dict[int, str]) -> list[list[str]]:
    jumps = ((int(to[1], 16), at) for at, text in listing.items() if (to := re.search(r"BRA.* (0x\w+)$", text)))
    return [[text for at, text in listing.items() if top <= at <= end] for top, end in jumps if top < end]


def _count(lines: list[str], operation: str) -> int:
    return sum(operation in line for line in lines)


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    header = list(header)
    print("\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows]), end="\n\n", flush=True)


def main() -> None:
    architectures, names = toolchain.ARCHITECTURES, toolchain.instances()
    columns = [f"sm_{architecture}" for architecture in architectures]
    compiled = {name: {x: toolchain.compile_instance(name, x) for x in architectures} for name in names}
    every = [(one, x) for row in compiled.values() for x, one in row.items()]
    registers, shared = max(one.registers for one, _ in every), max(one.shared for one, _ in every)
    print(
        f"{len(names)} instances on {len(architectures)} architectures: {sum(one.spilled for one, _ in every)} bytes "
        f"spilled, at most {registers} registers and {shared:,} bytes of shared memory, "
        f"occupancy at least {min(occupancy(*pair) for pair in every):.0%}.\n"
    )
    shown = [name for name in names if re.search(r"mm1|float(, 32|, 32, 4|, 256, 16|, 8)?>", name)]
    rows = [
        [
            f"`{name.replace('gw::', '').replace('models::', '')}`",
            f"{compiled[name]['86'].shared:,}",
            *(f"{one.registers}, {occupancy(one, x):.0%}" for x, one in compiled[name].items()),
        ]
        for name in shown
        if "mm1" in name or not re.search("simulate|widen", name)
    ]
    table(["Registers, occupancy", "Shared bytes", *columns], rows)

    counts = [instructions(architecture) for architecture in architectures]
    moved = {"simulate": 4, "sort": 4 + 4, "accumulate": 4 + 8 / (RATIO + 1)}
    rows = [[f"`{step}`", f"{size:.1f}", *(f"{each[step]:.0f}" for each in counts)] for step, size in moved.items()]
    # For each candidate: `average` reads a mark and the sample, and writes the mean. `snap_means` reads the sample,
    # the sort reads and writes the mean, and `compare_means` reads both.
    rows.append(["testing the average", f"{(8 + 4 + 4 + 4 + 8 + 8) / (RATIO + 1):.1f}", *[""] * len(columns)])
    table(["Instructions per observation", "Bytes moved", *columns], rows)


if __name__ == "__main__":
    main()
