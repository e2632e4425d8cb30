"""Every method on M/M/1 at rho 0.9, and how its time grows with the length of a run."""

import math
import time
from collections.abc import Iterator

import gpuwarm as gw
from gpuwarm.detectors import catalogue

# A queue this overloaded takes every rule to the end of its run. A run of one replication is so cheap that it
# must be longer before the time shows.
OVERLOADED = gw.model("mm1", rho=100)
LENGTHS = {"add": 2_000, "chodera": 20_000, "ksample": 4_000, "tolerance": 4_000}
FACTOR = 8
EXPERIMENTS = {"tolerance": 100, "coupling": 100, "ksample": 10}
"""Their experiments cost far more, so they get fewer."""


def _cpu_seconds(method: str, length: int) -> float:
    def once() -> float:
        began = time.process_time()
        gw.study(OVERLOADED, method=method, experiments=4, observations=length, seed=1, threads=1)
        return time.process_time() - began

    return min(once(), once())


def run(quick: bool) -> Iterator[tuple[str, str]]:
    queue = gw.model("mm1", rho=0.9)
    for method in catalogue():
        experiments = min(EXPERIMENTS.get(method, 1000), 20 if quick else 1000)
        gw.study(queue, method=method, experiments=1, seed=0)  # Imports are not the method's time.
        seconds = gw.study(queue, method=method, experiments=experiments, seed=1).seconds
        yield f"`{method}`: {experiments:,} experiments on M/M/1 at rho 0.9", f"{seconds:.2f} s"
    for method, kind in catalogue().items():
        if method in ("relaxation", "coupling", "none", "fixed"):  # They look at no run of a given length.
            continue
        length = LENGTHS.get(method, 200_000 if kind().default_replications() == 1 else 16_000) // (2 if quick else 1)
        factor = 2 if quick else FACTOR
        power = math.log(_cpu_seconds(method, factor * length) / _cpu_seconds(method, length), factor)
        label = f"`{method}`: time against run length on an overloaded queue, {length:,} to {factor * length:,}"
        yield label, f"n^{power:.2f}"
