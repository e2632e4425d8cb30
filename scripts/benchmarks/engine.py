"""The main job beside its rivals, in ns for each of the (r + 1) l p observations that an experiment needs."""

import statistics
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import rivals

import gpuwarm as gw
from gpuwarm.backends.native import extension

Timed = Callable[[], int]
"""Does some work, and returns the observations that it needed."""


class Paired(NamedTuple):
    ns: float
    cost: float
    """As a multiple of the base case."""


class Rehearsed(partial):
    """A case that runs once more, untimed, just before it is timed."""


def _ns(case: Timed) -> float:
    if isinstance(case, Rehearsed):
        case()
    began = time.perf_counter()
    observations = case()
    return (time.perf_counter() - began) * 1e9 / observations


def times(cases: dict[str, Timed], rounds: int, summary: Callable = statistics.median) -> dict[str, float]:
    """Each case's ns per observation. The cases take turns, so that all see the same machine."""
    seen = [{name: _ns(case) for name, case in cases.items()} for _ in range(rounds)]
    return {name: summary([each[name] for each in seen]) for name in cases}


def paired(base: Timed, cases: dict[str, Timed], rounds: int) -> tuple[float, dict[str, Paired]]:
    """Medians, with each run held against the base case just before and after it, since a shared host drifts."""
    bases, seen = [_ns(base)], {name: [] for name in cases}
    for _ in range(rounds):
        for name, case in cases.items():
            ns = _ns(case)
            bases.append(_ns(base))
            seen[name].append((ns, ns / statistics.mean(bases[-2:])))
    medians = {name: Paired(*map(statistics.median, zip(*runs, strict=True))) for name, runs in seen.items()}
    return statistics.median(bases), medians


def study(experiments: int, model: gw.Model | str = "mm1", **options: object) -> int:
    options = {"test": "ks", "threads": 1, "backend": "native"} | options
    result = gw.study(model, experiments=experiments, seed=1, **options)
    return int(result.observations.sum()) * result.replications


def yardstick(p: int, observations: int) -> int:
    rivals.yardstick(p, observations // p)
    tile = max(50_000 // p, 1)
    return observations // p // tile * tile * p


def run(quick: bool) -> Iterator[tuple[str, str]]:
    size, rounds = (200, 1) if quick else (1000, 9)
    yield from _main_job(size, rounds)
    yield from _replications(size, min(rounds, 5))
    yield from _commands(size, rounds)


def _main_job(size: int, rounds: int) -> Iterator[tuple[str, str]]:
    import lanewise

    cuts = {}

    def lanes(function: Callable, tiles: int) -> int:
        steps = tiles * lanewise.EXPERIMENTS * lanewise.STEPS
        function(steps)
        return steps * rivals.P

    def rival(function: Callable, experiments: int) -> int:
        cuts[function] = function(1, experiments)
        return int(cuts[function].sum()) * (rivals.RATIO + 1) * rivals.P

    rivals.compiled_numba(1, 1)
    lanes(lanewise.lanewise_numba, 1)
    lanes(lanewise.scanned_jax, 1)
    study(10)
    best, *others = extension().levels()
    ours = f"gpuwarm, {best}, one thread"
    beside = {
        "yardstick: NumPy only draws and sorts": partial(yardstick, 100, 40_000 * size),
        "Listing 1 looping over scipy.stats": partial(rival, rivals.scipy_loop, 2),
        "Listing 1 in batched NumPy": partial(rival, rivals.batched_numpy, size // 5),
        "Listing 1 in Numba": partial(rival, rivals.compiled_numba, size // 5),
        "lane-wise Numba, only simulating and sorting": partial(lanes, lanewise.lanewise_numba, 4 * size),
        "JAX, only simulating and sorting": partial(lanes, lanewise.scanned_jax, size // 2),
        "SimPy, simulation alone": lambda: rivals.simpy_queue(30_000) or 30_000,
    }
    variants = {
        "with AD": partial(study, size, test="ad"),
        "on ARMA": partial(study, size, "arma"),
        "in float64": partial(study, size, precision=64),
    }
    levels = {f"gpuwarm, {name}, one thread": partial(study, size, backend=f"native:{name}") for name in others[:1]}
    # The base case always finds the memory that it has just freed. Two threads need twice as much, and a virtual
    # machine may have to get the rest back from its host, so they are timed both with and without that cost.
    both = partial(study, 2 * size, threads=2)
    threads = {"gpuwarm, two threads": both, "the same, straight after an untimed run": Rehearsed(both)}
    fallback = {"numpy": partial(study, size // 20, backend="numpy")}
    ns, got = paired(partial(study, size), beside | variants | levels | threads | fallback, rounds)
    mark, loop = (got[name].cost for name in list(beside)[:2])

    yield ours, f"{ns:.2f} ns"
    for name in beside:
        yield name, f"{got[name].ns:,.1f} ns; gpuwarm is {got[name].cost:,.2f} times as fast"
    for name in variants:
        yield f"gpuwarm {name}", f"{got[name].ns:.2f} ns; costs {got[name].cost:.2f} times as much"
    for name in threads:
        yield name, f"{got[name].ns:.2f} ns; {1 / got[name].cost:.2f} times one thread"
    for name in levels:
        yield name, f"{got[name].ns:.2f} ns; {mark / got[name].cost:.1f} times the yardstick"
    yield "gpuwarm, numpy back end", f"{got['numpy'].ns:.1f} ns; {loop / got['numpy'].cost:.1f} times the SciPy loop"
    points = gw.study("mm1", test="ks", experiments=5 * size, seed=1).truncation_points
    means = [points, cuts[rivals.batched_numpy], cuts[rivals.compiled_numba]]
    figures = [f"{x.mean():.0f} +- {x.std() / len(x) ** 0.5:.0f}" for x in means]
    yield "mean truncation point: gpuwarm, NumPy, Numba", ", ".join(figures)


def _replications(size: int, rounds: int) -> Iterator[tuple[str, str]]:
    short = partial(study, model=gw.model("mm1", rho=0.85))
    sizes = {30: 30 * size, 1000: size // 4, 10_000: size // 100} | ({100_000: 1} if rounds > 1 else {})
    for p, experiments in sizes.items():
        cases = {"mark": partial(yardstick, p, 40_000 * size)}
        if experiments == 1:
            cases["both"], rounds = partial(short, 1, replications=p, threads=2), min(rounds, 3)
        ns, got = paired(partial(short, experiments, replications=p), cases, rounds)
        yield f"rho 0.85, {p:,} replications", f"{ns:.2f} ns; {got['mark'].cost:.2f} times the yardstick"
    if "both" in got:
        yield f"one experiment of {p:,} replications", f"two threads give {1 / got['both'].cost:.2f} times one"


def _commands(size: int, rounds: int) -> Iterator[tuple[str, str]]:
    machine = {"seed": 1, "threads": 1, "backend": "native"}

    def estimate() -> int:
        result = gw.estimate("mm1", quantiles=[0.5, 0.9], relative_error=0.2 / size**0.5, **machine)
        return result.observations * result.replications

    def simulate() -> int:
        return gw.simulate("mm1", replications=1024, observations=50 * size, **machine).size

    cases = {
        "a study with `auto`": partial(study, size // 20, method="auto", test=None),
        "`estimate` with two quantiles": estimate,
        "`simulate` with 1,024 replications": simulate,
        "the same, straight after an untimed run": Rehearsed(simulate),
    }
    for case in cases.values():
        case()
    for name, got in paired(partial(study, size // 2), cases, rounds)[1].items():
        yield name, f"{got.ns:.2f} ns; costs {got.cost:.2f} times the main job"
