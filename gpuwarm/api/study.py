"""`study`: the distribution of the truncation point over many experiments."""

import math
import time
from typing import Any

import numpy as np

from gpuwarm.analysis.executor import Progress, prepare
from gpuwarm.analysis.results import Study
from gpuwarm.batch import cluster
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.statuses import FOUND, NO_STEADY_STATE
from gpuwarm.report.outputs import OutputPath, Outputs
from gpuwarm.stats.special import student_quantile

MAX_EXPERIMENTS = 10**9


def study(
    source: Any,
    *,
    experiments: int = 1000,
    method: str | None = None,
    seed: int | None = None,
    scheduler: Any = None,
    out: OutputPath = None,
    plot: OutputPath = None,
    plot_kind: str | None = None,
    report: OutputPath = None,
    progress: Progress | None = None,
    **options: Any,
) -> Study:
    """Detect the truncation point in many independent experiments on a model or on your own simulator.

    `method` is "eickhoff" unless `tolerance` is given. `scheduler` is a Dask scheduler's address, a `Client`
    or "local". The other keywords are the options of `gpuwarm study`, such as `replications`, `test` and
    `backend`. `progress` is called with the fraction done.
    """
    experiments = checks.integer("experiments", experiments, minimum=1, maximum=MAX_EXPERIMENTS)
    checked = cluster.for_checking(scheduler, options)
    request = prepare(source, "study", {"method": method, "seed": seed, **checked})
    runs = request.inputs.measures[0].source
    if runs.is_recorded:
        raise InputError("a study needs fresh runs for each experiment, and this source is data; use detect instead")
    outputs = Outputs(Study, out, plot, report, request.inputs.paths, plot_kind)
    if scheduler is None:
        began = time.perf_counter()
        try:
            verdicts, backend = request.run(request.job(runs, range(experiments), progress))
        finally:
            runs.close()
        run: dict[str, Any] = {
            "backend": backend.name,
            "device": backend.device,
            "seconds": time.perf_counter() - began,
        }
    else:
        from gpuwarm.batch.cluster.study import run_study

        verdicts, run = run_study(request, experiments, scheduler, options, progress)

    found, unsteady, short = np.bincount(verdicts.status, minlength=3).tolist()
    warnings = [*request.warnings, *verdicts.warnings]
    if unsteady and verdicts.exhausted:
        limit = verdicts.observations[verdicts.status == NO_STEADY_STATE].max()
        warnings.append(
            f"{unsteady:,} of {experiments:,} experiments gave up after {limit:,} observations; "
            "if the model is only slow to settle, raise --max-observations"
        )
    for array in (verdicts.truncation_point, verdicts.observations):
        array.flags.writeable = False
    result = Study(
        **request.common_fields(runs, verdicts, request.backend) | run,
        **describe(*np.unique(verdicts.truncation_point[verdicts.status == FOUND], return_counts=True)),
        experiments=experiments,
        found=found,
        no_steady_state=unsteady,
        too_short=short,
        truncation_points=np.ma.masked_array(verdicts.truncation_point, verdicts.status != FOUND, fill_value=-1),
        observations=verdicts.observations,
        _status=verdicts.status,
        warnings=tuple(warnings),
    )
    outputs.write(result)
    return result


def describe(values: np.ndarray, counts: np.ndarray) -> dict[str, Any]:
    """A study's figures, from its truncation points in order and the number of experiments at each."""
    size = int(counts.sum())
    mean = deviation = interval = None
    quantiles = {}
    if size:
        mean = float(values @ counts / size)
        for level in (0.05, 0.25, 0.5, 0.75, 0.95):
            quantiles[str(level)] = int(values[np.searchsorted(np.cumsum(counts), level * size - 1e-9)])
    if size > 1 and mean is not None:
        deviation = math.sqrt((values - mean) ** 2 @ counts / (size - 1))
        margin = student_quantile(size - 1) * deviation / math.sqrt(size)
        interval = mean - margin, mean + margin
    return {
        "counts": dict(zip(values.tolist(), counts.tolist(), strict=True)),
        "mean": mean,
        "mean_interval": interval,
        "standard_deviation": deviation,
        "quantiles": quantiles,
    }
