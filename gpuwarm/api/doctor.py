"""What `gpuwarm doctor` finds out: which back ends are usable, right and fast."""

from dataclasses import dataclass
from itertools import product

import numpy as np

from gpuwarm import backends, models
from gpuwarm.api.simulate import simulate
from gpuwarm.api.study import study
from gpuwarm.backends import selfcheck
from gpuwarm.backends.cuda import CudaBackend, devices
from gpuwarm.backends.protocol import Backend

_MIN_SECONDS = 0.2
"""A timed study grows until it takes this long."""


@dataclass(frozen=True)
class Health:
    backend: str
    """As it is given to `--backend`."""
    usable: bool
    device: str | None = None
    exact: bool | None = None
    """Whether it gave the same as NumPy."""
    observations_per_second: float | None = None
    problem: str | None = None
    """What is wrong, and how to mend it."""


def names() -> list[str]:
    """Every back end, best first, with each GPU if there are several."""
    try:
        gpus = devices.count(devices.library())
    except backends.Unavailable:
        gpus = 0
    return [*([f"cuda:{number}" for number in range(gpus)] if gpus > 1 else ["cuda"]), "native", "numpy"]


def examine(name: str) -> Health:
    try:
        backend = backends.select(name)
    except backends.Unavailable as reason:
        return Health(name, False, problem=str(reason))
    try:
        fault = _mismatch(name, backend)
        rate = None if fault else _throughput(name)
    except Exception as error:  # Whatever stops one back end, the others are still to be examined.
        return Health(name, False, backend.device, problem=f"its test stopped ({devices.brief(error)})")
    if isinstance(backend, CudaBackend):
        devices.remember(backend, fault)
    problem = fault and f"{fault}; use another back end, and report this output"
    return Health(name, not fault, backend.device, not fault, rate, problem)


def _mismatch(name: str, backend: Backend) -> str | None:
    if fault := selfcheck.mismatch(backend):
        return fault
    both = name, "numpy"
    for model, precision in product(models.catalogue(), (32, 64)):
        runs = [simulate(model, replications=33, observations=9, seed=1, precision=precision, backend=x) for x in both]
        if not np.array_equal(runs[0], runs[1]):
            return f"its float{precision} observations of {model} differ from NumPy's"
    for test in ("ks", "ad"):
        own, right = (study(models.model("mm1", rho=0.6), experiments=8, test=test, seed=1, backend=x) for x in both)
        if own.truncation_points.tolist() != right.truncation_points.tolist():
            return f"its truncation points with {test} differ from NumPy's"
    return None


def _throughput(name: str) -> float:
    """The observations that the default study needed, over its time. The comparison has compiled the kernels."""
    experiments = 4
    while (result := study("mm1", experiments=experiments, seed=1, backend=name)).seconds < _MIN_SECONDS:
        experiments *= 4
    return float(result.observations.sum()) * result.replications / result.seconds
