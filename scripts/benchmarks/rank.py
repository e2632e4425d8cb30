"""`rank mser5 auto` at 1, 3, 10 and 30 replications, with its default 10 experiments on each process."""

import time
from collections.abc import Iterator
from unittest import mock

import gpuwarm as gw
from gpuwarm.analysis.executor import Executor


def _shares(processes: int, threads: int, first: int) -> str:
    """Simulating and deciding is the time within the methods. The estimates simulate again, but count as outside."""
    inside, run_method = [], Executor.run

    def timed(executor: Executor, job: object) -> object:
        began = time.perf_counter()
        try:
            return run_method(executor, job)
        finally:
            inside.append(time.perf_counter() - began)

    with mock.patch.object(Executor, "run", timed):
        began = time.perf_counter()
        gw.rank(["mser5", "auto"], processes=processes, first=first, threads=threads, seed=1)
        whole = time.perf_counter() - began
    return f"{whole:.0f} s, of which {1 - sum(inside) / whole:.0%} is outside simulating and deciding"


def run(quick: bool) -> Iterator[tuple[str, str]]:
    processes = 8 if quick else 1000
    for threads in (1, 2):  # Each has processes of its own, so that none is cached.
        label = f"{processes:,} processes, {threads} thread{'s' * (threads > 1)}"
        yield label, _shares(processes, threads, first=threads * 1000)
