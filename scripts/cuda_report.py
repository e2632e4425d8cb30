"""Prints what can be known of the CUDA back end without a GPU, as the tables of docs/cuda.md.

It needs the extras cuda13 and test, a C++ compiler, and `pip install nvidia-cuda-cuobjdump nvidia-cuda-nvdisasm`.
"""

import sys
from collections.abc import Iterable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent))  # For the tools in tests/cuda.

import gpuwarm as gw
from gpuwarm.backends.cuda import kernels
from tests.cuda import figures, toolchain
from tests.cuda.toolchain import ARCHITECTURES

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
COLUMNS = [f"sm_{architecture}" for architecture in ARCHITECTURES]
MAIN_KERNELS = (
    figures.FUSED,
    "gw::average<float>",
    "gw::compare_means<float, 32>",
    "gw::count_rejections<float, 32>",
    "gw::simulate<gw::models::mm1, float>",
    "gw::sort_tiles<float, 256, 16>",
)


def occupancy(compiled: toolchain.Compiled, architecture: str) -> float:
    """The share of a multiprocessor's threads that fit. Registers come in eights, and a block takes 1 KB more."""
    threads, kilobytes = LIMITS[architecture]
    by_registers = 65536 // (-(-compiled.registers // 8) * 8 * kernels.THREADS)
    by_memory = kilobytes * 1024 // (compiled.shared + 1024)
    return min(min(by_registers, by_memory) * kernels.THREADS / threads, 1)


def table(header: Iterable[str], rows: Iterable[Iterable[str]]) -> None:
    header = list(header)
    print("\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows]), end="\n\n", flush=True)


def resources() -> None:
    rows = []
    for name in MAIN_KERNELS:
        compiled = {x: toolchain.compile_instance(name, x) for x in ARCHITECTURES}
        title = name.replace("gw::", "").replace("models::", "")
        cells = [f"{one.registers}, {occupancy(one, x):.0%}" for x, one in compiled.items()]
        rows.append([f"`{title}`", str(sum(one.spilled for one in compiled.values())), *cells])
    table(["Registers, occupancy", "Bytes spilled", *COLUMNS], rows)


def instructions() -> None:
    stages = [figures.record_instructions(x) for x in ARCHITECTURES]
    rows = {stage.capitalize(): [each[stage] for each in stages] for stage in stages[0]}
    rows["**The fused kernel**"] = [sum(each.values()) for each in stages]
    for test in ("ad", "ks"):
        tests = figures.comparisons_per_candidate(test)
        share = tests / (figures.EVERY * figures.P)
        title = f"{test.upper()} tests, {tests:.1f} for each candidate"
        rows[title] = [figures.comparison_instructions(x, test) * share for x in ARCHITECTURES]
    table(
        ["Instructions for each observation", *COLUMNS],
        ([title, *(f"{count:.0f}" for count in counts)] for title, counts in rows.items()),
    )
    print(f"The fused kernel moves {figures.record_traffic():.1f} bytes of device memory for each observation.\n")


def main_job() -> None:
    cuts, rows = figures.main_cuts(), []
    for gigabytes in (6, 19):
        work = figures.main_job(cuts, gigabytes * 10**9)
        moved = f"{work.bytes_uploaded / 1e6:.2f}", f"{work.bytes_downloaded / 1e6:.2f}"
        costs = f"{work.seconds:.2f} s", f"{work.simulated:.2f}"
        rows.append([f"{gigabytes} GB", str(work.launches), str(work.waits), *moved, *costs])
    table(["Memory", "Launches", "Waits", "MB up", "MB down", "Host CPU time", "Simulated over needed"], rows)


def copies() -> None:
    calls = {
        "study --method auto --experiments 8": figures.copies(gw.study, method="auto", experiments=8),
        "detect": figures.copies(gw.detect),
        "estimate": figures.copies(gw.estimate),
        "estimate --method eickhoff": figures.copies(gw.estimate, method="eickhoff"),
    }
    rows = [[f"`{command}`", f"{each.each:.3f}", f"{each.launches:.0f}"] for command, each in calls.items()]
    table(["Command", "Bytes copied back for each observation", "Launches for each experiment"], rows)


if __name__ == "__main__":
    resources()
    instructions()
    main_job()
    copies()
