"""The marginal standard error rule, on means of five observations."""

from dataclasses import dataclass

import numpy as np

from gpuwarm.core.messages import Message
from gpuwarm.core.values import Curve
from gpuwarm.detectors.series.base import ROUNDING, Decision, SeriesDetector, standardised
from gpuwarm.engine.job import Job, Verdicts
from gpuwarm.engine.totals import Batching

_MIN_KEPT = 5
"""The batches that a search of the whole run leaves, since the statistic of very few is small by chance."""


@dataclass(frozen=True)
class MSER5(SeriesDetector):
    """Deletes the batches that minimise the squared deviations of the rest over their count squared.

    `search` "half" looks in the first half, and a minimum at its edge means that the run is too short. "whole" looks at
    all but the last five batches, and "first" takes the first local minimum; both fail if that is past the middle.
    """

    name = "mser5"
    footprint = 24

    batch_size: int = 5
    search: str = "half"

    def run(self, job: Job) -> Verdicts:
        verdicts = super().run(job)
        if (verdicts.truncation_point > 0.4 * verdicts.observations).any():
            verdicts.warn(Message("mser5_late_cut"))
        return verdicts

    def _least(self, job: Job) -> int:
        return 10 * self.batch_size

    def _basis(self, job: Job) -> str:
        which = "first local minimum of the" if self.search == "first" else "least"
        return f"the {which} marginal standard error over batches of {self.batch_size:,}"

    def _batching(self, job: Job) -> Batching:
        # The order of adding hardly ever changes a float64 sum of float32 values. Others keep the order of `einsum`.
        return Batching(self.batch_size if job.source.dtype == np.float32 else 1)

    def _decide(self, job: Job, series: np.ndarray) -> Decision:
        n, size = job.length(self.default_length), self.batch_size
        count, edge = n // size, n // size // 2
        terms = size // self._batching(job).size
        batches = np.einsum("ijk->ij", series[:, : count * terms].reshape(len(series), count, terms))
        backwards, kept = standardised(batches)[:, ::-1], np.arange(1.0, count + 1)
        squares = np.cumsum(backwards**2, axis=1) - np.cumsum(backwards, axis=1) ** 2 / kept
        statistic = np.maximum(squares / kept**2, 0)[:, ::-1]
        latest = {"half": edge, "whole": count - _MIN_KEPT, "first": edge + 1}[self.search]
        statistic = statistic[:, : latest + 1]
        if self.search == "first":
            rivals = np.column_stack([statistic[:, 1:], statistic[:, -1]])
        else:
            rivals = statistic.min(axis=1, keepdims=True)
        best = (statistic <= rivals * (1 + ROUNDING)).argmax(axis=1)
        curve = None
        if job.curve:
            unit = np.abs(batches[0] - batches[0, -1]).max() / (size * job.source.replications)
            curve = Curve(np.arange(latest + 1) * size, np.sqrt(statistic[0]) * unit, "marginal standard error")
        found = best < edge if self.search == "half" else best <= edge
        return Decision(np.where(found, best * size, -1), n, curve)
