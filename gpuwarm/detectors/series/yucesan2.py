"""Yücesan's test with finer batches and a stricter target: version 2 of McNickle, Pawlikowski and Stacey."""

from dataclasses import dataclass

import numpy as np

from gpuwarm.core.options import option
from gpuwarm.detectors.series.base import ALPHA_MEANING, BATCH_SIZE_MEANING
from gpuwarm.detectors.series.yucesan import BATCHES_MEANING, Yucesan


@dataclass(frozen=True)
class Yucesan2(Yucesan):
    """Fifty batches of 100, which grow by 100, and a significance level of 0.5 to reach."""

    name = "yucesan2"

    alpha: float = option(0.5, ALPHA_MEANING)
    batches: int = option(50, BATCHES_MEANING)
    batch_size: int = option(100, BATCH_SIZE_MEANING)

    def _multiples(self, most: int) -> np.ndarray:
        return np.arange(1, most + 1)
