"""How `auto` and MSER-5 fare on the held-out processes, by number of replications. Prints docs/accuracy.md's tables.

Each process's truth comes from many runs of it. A trial draws its replications from another large set of runs.
"""

import argparse
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from held_out_processes import OVERLOADED, PERIODIC, SETTLING, UNFINISHED, Process
from scipy import stats

import gpuwarm as gw

TRUTH_RUNS, POOL_RUNS, CHOOSING_TRIALS = 6000, 3000, 3000
EARLY, CLOSE = 0.2, 0.05
"""A cut is early if it leaves the first distance. What it deletes beyond the exact cut for the second is wasted."""
FIXED_CUTS = (0.05, 0.1, 0.2, 0.3, 0.5)
"""As shares of the run."""
GROWTH = 0.25


@dataclass(frozen=True)
class Truth:
    early: int
    close: int
    """The exact cuts for the two distances."""
    mean: float


@functools.cache
def truth(process: Process, period: int = 1) -> Truth:
    """Each observation is held against those of its phase in the run's last quarter."""
    runs = process(TRUTH_RUNS, np.random.default_rng(0))
    n = runs.shape[1]
    start, distances = n - n // 4 // period * period, np.empty(n // 2)
    for phase in range(period):
        reference = np.sort(runs[:, start + (phase - start) % period :: period], axis=None)
        points = reference[np.arange(1, 100) * reference.size // 100]
        shares = reference.searchsorted(points, side="right") / reference.size
        for index in range(phase, n // 2, period):
            own = np.sort(runs[:, index]).searchsorted(points, side="right") / TRUTH_RUNS
            distances[index] = np.abs(own - shares).max()
    early, close = (int(np.flatnonzero(distances > limit).max(initial=-1)) + 1 for limit in (EARLY, CLOSE))
    return Truth(early, close, float(runs[:, n - n // 2 // period * period :].mean()))


def samples(pool: np.ndarray, replications: int, trials: int) -> Iterator[np.ndarray]:
    rng = np.random.default_rng(replications)
    for _ in range(trials):
        yield pool[rng.choice(len(pool), replications, replace=False)]


def pool_of(process: Process, seed: int) -> np.ndarray:
    return process(POOL_RUNS, np.random.default_rng(seed))


def covers(result: gw.Estimation, mean: float) -> bool:
    return result.estimates[0].low <= mean <= result.estimates[0].high


def best_fixed_coverage(pool: np.ndarray, replications: int, trials: int, mean: float) -> float:
    """Of Student's interval across the replications, in the same trials.

    The best cut is chosen in other trials, since the best of several figures from the same ones is partly luck.
    """
    if replications == 1:
        return math.nan
    means = np.stack([pool[:, int(share * pool.shape[1]) :].mean(axis=1) for share in FIXED_CUTS], axis=1)
    sets = np.array(list(samples(means, replications, trials + CHOOSING_TRIALS)))
    covered = np.abs(sets.mean(axis=1) - mean) <= stats.t.ppf(0.975, replications - 1) * stats.sem(sets, axis=1)
    return float(covered[:trials, covered[trials:].mean(axis=0).argmax()].mean())


def settling(sets: list[np.ndarray], known: Truth, method: str) -> list[float]:
    """The shares that are answered, early and wasted, and the coverage."""
    results = [gw.estimate(data, method=method, threads=1) for data in sets]
    found = [result for result in results if result.status == "found"]
    cuts = np.array([result.truncation_point for result in found])
    wasted = np.maximum(cuts - known.close, 0).mean() / sets[0].shape[1]
    return [
        len(found) / len(sets),
        (cuts < known.early).mean(),
        wasted,
        np.mean([covers(r, known.mean) for r in found]),
    ]


def share_cut(sets: Iterator[np.ndarray], **options: str) -> float:
    return float(np.mean([gw.detect(data, threads=1, **options).status == "found" for data in sets]))


def row(*cells: object) -> None:
    def text(cell: object) -> str:
        return str(cell) if not isinstance(cell, float) else "" if math.isnan(cell) else f"{100 * cell:.1f}"

    print("|", " | ".join(map(text, cells)), "|", flush=True)


def header(*names: str) -> None:
    print(f"\n| {' | '.join(names)} |\n{'|---' * len(names)}|")


def without_cycles(sizes: list[int], trials: Callable[[int], int], seed: int, each: bool) -> None:
    cases = [(p, method) for p in sizes for method in ("auto", "mser5")]
    figures: dict[tuple[int, str], list[list[float]]] = {case: [] for case in cases}
    if each:
        header("Process", "Runs", "Answered", "Early", "Wasted", "Coverage", "Best fixed cut's")
    for process in SETTLING:
        pool, known = pool_of(process, seed), truth(process)
        for p, method in cases:
            sets = list(samples(pool, p, trials(p)))
            best = best_fixed_coverage(pool, p, trials(p), known.mean)
            figures[p, method].append([*settling(sets, known, method), best])
            if each and method == "auto":
                row(process.__name__, p, *figures[p, method][-1])
    unsteady = [[pool_of(process, seed) for process in kind] for kind in (UNFINISHED, OVERLOADED)]
    header(
        *("Runs", "Method", "Answered", "Early", "Worst process", "Wasted", "Coverage", "Best fixed cut's"),
        *("Unfinished", "Overloaded"),
    )
    for p, method in cases:
        table = np.array(figures[p, method])
        answered, early, *others = table.mean(axis=0)
        cuts = [np.mean([share_cut(samples(pool, p, trials(p)), method=method) for pool in kind]) for kind in unsteady]
        row(p, f"`{method}`", answered, early, table[:, 1].max(), *others, *cuts)


def with_cycles(sizes: list[int], trials: Callable[[int], int], seed: int, each: bool) -> None:
    figures: dict[int, list[list[float]]] = {p: [] for p in sizes}
    header("Runs", "Answered", "Right period", "Early", "Coverage", "Cut despite growth")
    for process, period in PERIODIC.items():
        pool, known = pool_of(process, seed), truth(process, period)
        growing = pool_of(functools.partial(process, growth=GROWTH), seed)
        for p in sizes:
            results = [gw.estimate(data, period="auto", threads=1) for data in samples(pool, p, trials(p))]
            found = [result for result in results if result.status == "found"]
            outcomes = [(r.period == period, r.truncation_point < known.early, covers(r, known.mean)) for r in found]
            cuts = share_cut(samples(growing, p, trials(p)), period="auto")
            figures[p].append([len(found) / len(results), *np.mean(outcomes, axis=0), cuts])
            if each:
                row(f"{p}, {process.__name__}", *figures[p][-1])
    for p in sizes:
        row(p, *np.mean(figures[p], axis=0))


def main() -> None:
    tables = {"plain": without_cycles, "cycles": with_cycles}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", choices=tables, help="default: both")
    parser.add_argument("--replications", type=int, nargs="+", default=[1, 3, 5, 10, 30, 100])
    parser.add_argument("--trials", type=int, default=120, help="for each process; a third as many above 10 runs")
    parser.add_argument("--each", action="store_true", help="also give each process's own figures")
    parser.add_argument("--seed", type=int, default=1)
    arguments = parser.parse_args()
    for name in [arguments.table] if arguments.table else tables:
        tables[name](
            arguments.replications, lambda p: arguments.trials // (3 if p > 10 else 1), arguments.seed, arguments.each
        )


if __name__ == "__main__":
    main()
