"""`coupling` beside `tolerance` on M/M/1 at rho 0.9, and on a queue that never settles: CPU time on one thread."""

import time
from statistics import mean

import meter

import gpuwarm as gw

QUEUE = gw.model("mm1", rho=0.9)


def _cpu_seconds(method: str, tolerance: float, seed: int) -> float:
    began = time.process_time()
    result = gw.detect(QUEUE, method=method, tolerance=tolerance, seed=seed, threads=1, backend="native")
    if result.status != "found":
        raise RuntimeError(f"{method} found no truncation point: {result.warnings}")
    return time.process_time() - began


def run(quick: bool) -> list[tuple[str, str]]:
    coarse, fine, seeds = (0.05, 0.005, range(1)) if quick else (0.01, 0.001, range(8))
    _cpu_seconds("coupling", 0.5, 0)  # Imports are not the method's time.
    timings = [(_cpu_seconds("coupling", coarse, seed), _cpu_seconds("coupling", fine, seed)) for seed in seeds]
    own, finer = map(mean, zip(*timings, strict=True))
    other = _cpu_seconds("tolerance", coarse, 0)
    unstable = "--set", "rho=1", "--max-memory", "16MB", *(("--max-observations", 4096) if quick else ())
    cost = meter.gpuwarm("study", "mm1", "--method", "coupling", "--experiments", 1, "--backend", "native", *unstable)
    return [
        (f"`tolerance` at {coarse}", f"{other:.2f} s"),
        (f"`coupling` at {coarse}", f"{own:.3f} s, 1/{other / own:.0f} of that"),
        (f"`coupling` at {fine}", f"{finer:.2f} s, {finer / own:.1f} times as long as at {coarse}"),
        ("`coupling` at rho 1 with `--max-memory 16MB`, the whole command", str(cost)),
    ]
