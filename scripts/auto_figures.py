"""How `auto` fares on kinds of transient that were known when it was designed. Prints docs/accuracy.md's tables.

`gpuwarm rank` measures it on processes that were not.
"""

import argparse
from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

import gpuwarm as gw

Shape = tuple[int, int]
Process = Callable[[np.random.Generator, Shape], np.ndarray]

LENGTH = 1000
T = np.arange(1, LENGTH + 1)
RAMP = np.maximum(1 - T / 100, 0)


def built_in(name: str, **parameters: float) -> Process:
    model = gw.model(name, **parameters)
    return lambda rng, shape: gw.simulate(
        model, replications=shape[0], observations=shape[1], seed=int(rng.integers(2**48)), threads=1
    )


def noise(mean: np.ndarray | float = 0, spread: np.ndarray | float = 1) -> Process:
    return lambda rng, shape: rng.normal(mean, spread, shape)


def at_first(early: Process) -> Process:
    """Standard normal after the first 100 observations."""
    return lambda rng, shape: np.where(RAMP > 0, early(rng, shape), rng.normal(size=shape))


def autoregressive(rng: np.random.Generator, shape: Shape, *weights: float, burn: int = 0) -> np.ndarray:
    return lfilter([1], [1, *(-w for w in weights)], rng.normal(size=(shape[0], burn + shape[1])))[:, burn:]


def steady_queue(rng: np.random.Generator, shape: Shape, rho: float = 0.9) -> np.ndarray:
    walk = rng.exponential(1, shape) - rng.exponential(1 / rho, shape)
    walk[:, 0] = rng.exponential(1 / (1 - rho), shape[0]) * (rng.random(shape[0]) < rho)
    walk = walk.cumsum(axis=1)
    return walk - np.minimum(np.minimum.accumulate(walk, axis=1), 0)


def infinite_servers(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    busy = [np.zeros(shape[0], int)]
    for _ in range(shape[1]):
        busy.append(rng.binomial(busy[-1], 0.97) + rng.poisson(1.5, shape[0]))
    return np.array(busy[1:]).T


def inventory(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    """Stock under an (s, S) policy. The replications start in step, and drift out of it."""
    stock = [np.full(shape[0], 60)]
    for _ in range(shape[1]):
        stock.append(np.where(stock[-1] < 10, 60, stock[-1]) - rng.poisson(5, shape[0]))
    return np.array(stock[1:]).T


def switches(rng: np.random.Generator, shape: Shape) -> np.ndarray:
    return rng.normal(size=shape) + 3 * (rng.uniform(100, 200, (shape[0], 1)) > T)


# Each process with the cuts that count as right, or None if the right answer is no truncation point.
Table = dict[str, tuple[Process, tuple[int, int] | None]]
BUILT_IN: Table = {
    "`linear-mean`": (built_in("linear-mean"), (85, 125)),
    "`linear-variance`": (built_in("linear-variance"), (85, 125)),
    "`white-noise`": (built_in("white-noise"), (0, 5)),
    "White noise, first sample shifted by 5": (noise(5 * (T == 1)), (1, 5)),
    "`periodic`": (built_in("periodic"), None),
    "`non-ergodic`": (built_in("non-ergodic"), None),
    "`growing-variance`": (built_in("growing-variance"), None),
    "`mm1`, rho 1.1": (built_in("mm1", rho=1.1), None),
    "`mm1`, rho 1": (built_in("mm1", rho=1), None),
    "`storehouse`": (built_in("storehouse"), None),
}
OTHERS: Table = {
    "Stationary AR(1), 0.99": (lambda rng, shape: autoregressive(rng, shape, 0.99, burn=600), (0, 5)),
    "Stationary M/M/1, rho 0.9": (steady_queue, (0, 5)),
    "Events of probability 0.003": (lambda rng, shape: rng.binomial(1, 0.003, shape), (0, 5)),
    "Cauchy, ramp to 100": (lambda rng, shape: rng.standard_cauchy(shape) + 5 * RAMP, (85, 150)),
    "Own levels, ramp to 100": (lambda rng, shape: rng.normal(5 * RAMP + rng.normal(0, 2, (shape[0], 1))), (85, 150)),
    "Skewed to 100, same mean and variance": (at_first(lambda rng, shape: rng.exponential(1, shape) - 1), (85, 200)),
    "Laplace to 100, same mean and variance": (at_first(lambda rng, shape: rng.laplace(0, 0.707, shape)), (85, 200)),
    "Plateau, then a step of 1 at 300": (noise(T <= 300), (300, 375)),
    "Step of 1 at 700": (noise(T <= 700), None),
    "Period 2, amplitude 0.15": (noise(0.3 * (T % 2)), None),
    "Drift of 0.3 over the run": (noise(0.3 * T / LENGTH), None),
    "Random walk": (lambda rng, shape: autoregressive(rng, shape, 1), None),
    "Stationary lognormal AR(1), 0.95": (lambda rng, s: np.exp(autoregressive(rng, s, 0.95, burn=200)), (0, 5)),
    "Stationary AR(2) with a resonance": (lambda rng, s: autoregressive(rng, s, 1.8, -0.95, burn=300), (0, 5)),
    "Infinite-server queue from empty": (infinite_servers, (100, 400)),
    "(s, S) inventory from full": (inventory, (20, 250)),
    "Switch at a random time from 100 to 200": (switches, (180, 300)),
    "Poisson rate rising to 100": (lambda rng, shape: rng.poisson(0.5 * (1 - RAMP), shape), (70, 200)),
    "Spread with period 24": (noise(spread=1 + 0.3 * np.sin(T * np.pi / 12)), None),
    "Mean growing as the fourth root of time": (noise(T**0.25), None),
    "Square of an AR(1) at 1.001": (lambda rng, shape: autoregressive(rng, shape, 1.001) ** 2, None),
}
MODELS = {
    "`mm1`, rho 0.8": gw.model("mm1", rho=0.8),
    "`mm1`, rho 0.9": gw.model("mm1", rho=0.9),
    "`mm1`, rho 0.95": gw.model("mm1", rho=0.95),
    "`mm1`, rho 0.8, 100 at the start": gw.model("mm1", rho=0.8, initial=100),
    "`arma`": gw.model("arma"),
    "`exponential-mean`": gw.model("exponential-mean"),
    "`damped`": gw.model("damped"),
}


def cell(process: Process, right: tuple[int, int] | None, replications: int, trials: int, seed: int) -> str:
    rng = np.random.default_rng(seed)
    results = [gw.detect(process(rng, (replications, LENGTH)), threads=1) for _ in range(trials)]
    cuts = np.array([result.truncation_point for result in results if result.status == "found"])
    good = trials - cuts.size if right is None else ((right[0] <= cuts) & (cuts <= right[1])).sum()
    short = sum(result.status == "too_short" for result in results)
    return f"{100 * good / trials:.3g}" + (f" ({100 * short / trials:.3g})" if short else "")


def on_data(table: Table, trials: int, seed: int) -> None:
    print("| Process | Right | 100 replications | 10 |\n|---|---|---|---|")
    for name, (process, right) in table.items():
        wanted, coarse = "none" if right is None else f"{right[0]} to {right[1]}", right
        if name.startswith("`linear"):
            wanted, coarse = f"{wanted}; with 10, 60 to 150", (60, 150)
        elif name.startswith("Stationary"):  # With few replications, correlated output always gets a margin.
            wanted, coarse = f"{wanted}; with 10, up to {LENGTH // 8}", (0, LENGTH // 8)
        cells = cell(process, right, 100, trials, seed), cell(process, coarse, 10, trials, seed)
        print(f"| {name} | {wanted} |", " | ".join(cells), "|", flush=True)


def on_models(trials: int, seed: int) -> None:
    print("| Model | Found | Median cut | Distance left: median | 95% | Mean run length |\n|---|---|---|---|---|---|")
    for name, model in MODELS.items():
        study = gw.study(model, method="auto", experiments=trials, seed=seed, threads=1)
        assert study.score is not None
        left = f"{study.score['median_distance']:.3f} | {study.score['q95_distance']:.3f}"
        length = study.observations.mean()
        print(f"| {name} | {study.found} | {study.quantiles['0.5']:,} | {left} | {length:,.0f} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--table", choices=["data", "models"], help="default: both")
    parser.add_argument("--trials", type=int, default=100)
    parser.add_argument("--seed", type=int, default=2)
    arguments = parser.parse_args()
    if arguments.table != "models":
        on_data(BUILT_IN | OTHERS, arguments.trials, arguments.seed)
        print()
    if arguments.table != "data":
        on_models(arguments.trials, arguments.seed)


if __name__ == "__main__":
    main()
