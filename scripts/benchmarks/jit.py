"""Models under `jit` beside the hand-written `mm1` kernel, and `network` beside Ciw: CPU time on one thread."""

import runpy
import time
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np

import gpuwarm as gw
from gpuwarm.compiler.tracing.tracer import trace

EXAMPLES = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "jit_models.py"))
ROUTING = [[0.0, 0.6, 0.3], [0.0, 0.0, 0.7], [0.1, 0.0, 0.0]]
ARRIVALS, RATES, SERVERS = [1.2, 0.2, 0], [0.8, 1.2, 1.3], [2, 1, 1]


def _seconds(work: Callable[[], float]) -> float:
    """For each of the units that the work says it did."""
    began = time.process_time()
    units = work()
    return (time.process_time() - began) / units


def _study(model: Any, experiments: int) -> int:
    result = gw.study(model, experiments=experiments, test="ks", seed=1, threads=1, backend="native")
    return int(result.observations.sum()) * result.replications


def _network(scv: float, intervals: int) -> float:
    parameters = {"servers": SERVERS, "routing": ROUTING, "service_scv": scv}
    model = gw.model("network", arrival_rates=ARRIVALS, service_rates=RATES, **parameters)
    gw.simulate(model, replications=512, observations=intervals, seed=1, threads=1, backend="native")
    return 512 * intervals * model.parameters["interval"]


def _ciw(scv: float, until: float) -> float:
    import ciw

    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate) if rate else None for rate in ARRIVALS],
        service_distributions=[
            ciw.dists.Exponential(rate) if scv == 1 else ciw.dists.Gamma(1 / scv, scv / rate) for rate in RATES
        ],
        number_of_servers=SERVERS,
        routing=ROUTING,
    )
    ciw.seed(1)
    ciw.Simulation(network).simulate_until_max_time(until)
    return until


def _ratio(first: Callable[[], float], second: Callable[[], float], rounds: int) -> float:
    """The two take turns, so that both see the same machine."""
    return median(_seconds(first) / _seconds(second) for _ in range(rounds))


def run(quick: bool) -> Iterator[tuple[str, str]]:
    scale, rounds = (1, 1) if quick else (10, 7)
    _study("mm1", 1)
    # The numbers of experiments give each about the same number of observations.
    for name, experiments in (("Queue", 30), ("Servers", 100), ("Tandem", 30)):
        ratio = _ratio(partial(_study, EXAMPLES[name], experiments * scale), partial(_study, "mm1", 30 * scale), rounds)
        yield f"`{name}` under `jit`, for each observation of a study", f"{ratio:.2f} times `mm1`"
    for scv in (1, 0.5) if find_spec("ciw") else ():
        ratio = _ratio(partial(_ciw, scv, 300 * scale), partial(_network, scv, 40 * scale), min(rounds, 3))
        yield f"`network`, three stations with `service_scv` {scv}, all measures", f"{ratio:,.0f} times as fast as Ciw"
    models = [EXAMPLES[name]() for name in ("Queue", "Servers", "Tandem", "Shop", "Ward")]
    slowest = max(_seconds(lambda model=model: bool(trace(model, np.float32))) for model in models)
    yield "Tracing the slowest of the examples", f"{slowest:.3f} s"
