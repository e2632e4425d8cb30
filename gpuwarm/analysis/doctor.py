"""What `gpuwarm doctor` finds out: which back ends are usable, right and fast."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from gpuwarm import backends, models
from gpuwarm.analysis.results import Study
from gpuwarm.analysis.simulate import simulate
from gpuwarm.analysis.study import prepare_study, study
from gpuwarm.backends import selfcheck
from gpuwarm.backends.cuda import CudaBackend, devices
from gpuwarm.backends.protocol import Backend
from gpuwarm.core.wording import reason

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
    """Compare a back end with NumPy, and time it if they agree.

    Example:
        >>> health = examine("numpy")
        >>> health.usable, health.exact, health.problem
        (True, True, None)
    """
    try:
        backend = backends.select(name)
    except backends.Unavailable as error:
        return Health(name, False, problem=str(error))
    try:
        fault = _mismatch(name, backend)
        rate = None if fault else _throughput(name)
    except Exception as error:  # Whatever stops one back end, the others are still to be examined.
        return Health(name, False, backend.device, problem=f"its test stopped ({reason(error)})")
    if isinstance(backend, CudaBackend):
        devices.remember(backend, fault)
    problem = fault and f"{fault}; use another back end, and report this output"
    return Health(name, not fault, backend.device, not fault, rate, problem)


def _observations(model: str, **keywords: Any) -> np.ndarray:
    values = simulate(model, keywords).values
    return np.stack(list(values.values())) if isinstance(values, dict) else values


def _study(experiments: int, **keywords: Any) -> Study:
    return study(prepare_study("mm1", {"seed": 1, **keywords}), experiments)


def _mismatch(name: str, backend: Backend) -> str | None:
    if fault := selfcheck.mismatch(backend):
        return fault
    both = name, "numpy"
    for model, precision in product(models.catalogue(), (32, 64)):
        options = {"replications": 33, "observations": 9, "seed": 1, "precision": precision}
        values, expected = (_observations(model, backend=x, **options) for x in both)
        if not np.array_equal(values, expected):
            return f"its float{precision} observations of {model} differ from NumPy's"
    for test in ("ks", "ad"):
        own, right = (_study(8, set={"rho": 0.6}, test=test, backend=x) for x in both)
        if own.truncation_points.tolist() != right.truncation_points.tolist():
            return f"its truncation points with {test} differ from NumPy's"
    return None


def _throughput(name: str) -> float:
    """The observations that the default study needed, over its time. The comparison has compiled the kernels."""
    experiments = 4
    while (result := _study(experiments, backend=name)).seconds < _MIN_SECONDS:
        experiments *= 4
    return float(result.observations.sum()) * result.replications / result.seconds
