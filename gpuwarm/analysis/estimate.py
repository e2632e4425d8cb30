"""Detects the warm-up, deletes it, and estimates from what follows."""

import time
from dataclasses import replace

from gpuwarm.analysis.detect import detect_measure, overall
from gpuwarm.analysis.estimation.options import EstimateOptions
from gpuwarm.analysis.estimation.procedure import DEFAULT_ERROR, Procedure
from gpuwarm.analysis.estimation.results import Estimation
from gpuwarm.analysis.executor import Executor, Progress
from gpuwarm.analysis.origin import Origin
from gpuwarm.sources.inputs import Measure


def estimate(executor: Executor, asked: EstimateOptions, progress: Progress | None) -> Estimation:
    """Each measure has a cut and a run length of its own."""
    origin, procedure = Origin(executor), Procedure(executor, asked, DEFAULT_ERROR)

    def estimate_measure(measure: Measure) -> Estimation:
        began, detection = time.perf_counter(), detect_measure(executor, origin, measure, progress)
        result = procedure.without_estimates(detection, measure.source)
        job = procedure.job(measure.source, detection.backend, progress)
        if cut := procedure.cut_after(detection, measure.source, job):
            start = procedure.start(job, cut, detection.observations, detection.status == "found")
            [outcome] = procedure.run(job, [start])
            result = procedure.with_estimates(result, job, cut, outcome)
        return replace(result, seconds=time.perf_counter() - began)

    result = overall(executor, estimate_measure)
    return replace(result, warmup_enough=procedure.is_enough_for_all(result.measures or (result,)))
