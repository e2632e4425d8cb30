"""Each job on a GPU beside all the CPU's cores, in ns for each observation that it needs. Compiling is timed apart."""

import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np

import gpuwarm as gw
from gpuwarm import backends

_CPU_SHARE = 10
"""The CPU runs one in so many of a study's experiments."""


def _timed(call: Callable[[], Any]) -> tuple[float, Any]:
    """A call returns its answers on the host, so it has waited for the GPU."""
    began = time.perf_counter()
    result = call()
    return time.perf_counter() - began, result


def _ns(seconds: float, result: Any) -> float:
    return seconds * 1e9 / (np.sum(result.observations) * result.replications)


def _cuts(result: Any) -> list[int | None]:
    return result.truncation_points.tolist() if isinstance(result, gw.Study) else [result.truncation_point]


def _compare(on_gpu: Callable[..., Any], on_cpu: Callable[..., Any], rounds: int) -> str:
    first, _ = _timed(partial(on_gpu, backend="cuda"))
    seconds, own = min((_timed(partial(on_gpu, backend="cuda")) for _ in range(rounds)), key=lambda run: run[0])
    cpu_seconds, right = _timed(partial(on_cpu, backend="native"))
    ns, cpu_ns, cuts = _ns(seconds, own), _ns(cpu_seconds, right), _cuts(right)
    agreement = "the same truncation points" if _cuts(own)[: len(cuts)] == cuts else "DIFFERENT TRUNCATION POINTS"
    return f"{seconds:.3f} s ({first:.1f} s at first), {ns:.3f} ns; {cpu_ns / ns:.3g} times the CPU, {agreement}"


def run(quick: bool) -> Iterator[tuple[str, str]]:
    try:
        yield "GPU", backends.select("cuda").device
    except backends.Unavailable as reason:
        yield "no GPU", str(reason)
        return
    size, rounds = (2, 1) if quick else (10_000, 3)
    model = gw.model("mm1", rho=0.5 if quick else 0.95)
    studies = {
        "the main job": (model, size, {}),
        "with KS": (model, size, {"test": "ks"}),
        "in float64": (model, size // 10, {"precision": 64}),
        "1,000 replications": (model, size // 20, {"replications": 1000}),
        "a traced model, ggc": (gw.model("ggc", rho=model.rho), size // 10, {}),
        "auto": (model, size // 10, {"method": "auto"}),
    }
    for label, (source, count, options) in studies.items():
        study = partial(gw.study, source, seed=1, **options)
        sides = (partial(study, experiments=max(x, 2)) for x in (count, count // _CPU_SHARE))
        yield f"{label}, {max(count, 2):,} experiments", _compare(*sides, rounds)
    p = 10 * size
    for label, call in {"detect with eickhoff": partial(gw.detect, method="eickhoff"), "estimate": gw.estimate}.items():
        single = partial(call, model, replications=p, seed=1)
        yield f"{label}, {p:,} replications", _compare(single, single, rounds)
