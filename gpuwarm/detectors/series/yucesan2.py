"""Yücesan's test with finer batches and a stricter target: version 2 of McNickle, Pawlikowski and Stacey."""

from dataclasses import dataclass

import numpy as np

from gpuwarm.detectors.series.yucesan import Yucesan


@dataclass(frozen=True)
class Yucesan2(Yucesan):
    """Fifty batches of 100, which grow by 100, and a significance level of 0.5 to reach."""

    name = "yucesan2"

    alpha: float = 0.5
    batches: int = 50
    batch_size: int = 100

    def _multiples(self, most: int) -> np.ndarray:
        return np.arange(1, most + 1)
