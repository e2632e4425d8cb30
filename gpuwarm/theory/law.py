"""What theory can say of a model, observation by observation."""

from typing import Any

import numpy as np

from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.models.base import Model

MAX_TERMS = 1 << 22
"""The longest array that a calculation may build."""


class NoTheory(InputError):
    """The answer is not known exactly, or would take too long to work out."""


class Law:
    """Observation numbers `n` count from 1 and come as a one-dimensional integer array.

    A measure is "distance" (from the steady state), "mean", "variance" or a quantile such as "q0.9".
    A subclass overrides what it knows.
    """

    settles = True
    """Whether there is a steady state."""
    remedy: Message | str = ""
    """What to do, other than simulate, about a result that it lacks."""
    cost = 1.0
    """Roughly how many terms one observation's values take."""
    setup = 0.0
    """Roughly how many terms come before the first answer."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def values(self, measure: str, n: np.ndarray) -> np.ndarray:
        if measure.startswith("q"):
            return self.quantile(float(measure[1:]), n)
        return getattr(self, measure)(n)

    def mean(self, n: np.ndarray) -> np.ndarray:
        return self._statistic_at("mean", n)

    def variance(self, n: np.ndarray) -> np.ndarray:
        return self._statistic_at("variance", n)

    def quantile(self, level: float, n: np.ndarray) -> np.ndarray:
        return self._statistic_at(f"q{level}", n)

    def _statistic_at(self, measure: str, n: np.ndarray) -> np.ndarray:
        """A law that finds the mean, the variance and the quantiles in one way overrides this in their place."""
        raise self.lacks(f"transient {'quantile' if measure.startswith('q') else measure}")

    def cdf(self, x: np.ndarray, n: np.ndarray) -> np.ndarray:
        """A row for each of `n`, and a column for each of `x`."""
        raise self.lacks("transient distribution")

    def distance(self, n: np.ndarray) -> np.ndarray:
        raise self.lacks("transient distribution")

    def limit(self, measure: str) -> float:
        """A measure's value in the steady state."""
        raise self.lacks(f"steady-state {measure}")

    def exceedance(self, x: float) -> float:
        """The chance of more than x in the steady state."""
        raise self.lacks("steady-state distribution")

    def probes(self) -> np.ndarray:
        """Ascending observation numbers close enough to show every rise of any deviation from the steady state.

        After the last one, deviations only shrink.
        """
        return np.ones(1, np.int64)

    def remark(self) -> str | None:
        """What a reader must know of the model to understand its figures."""
        return None

    def lacks(self, what: str) -> NoTheory:
        return NoTheory.of("no_exact_result", what=what, model=str(self.model), remedy=self.remedy)

    def too_slow(self) -> NoTheory:
        return NoTheory.of("exact_result_too_slow", model=str(self.model))


def checked_measure(measure: Any) -> str:
    text = str(measure).strip().lower()
    if text.startswith("q") and not text[1:2].isalpha():
        return f"q{checks.probability('a quantile', text[1:], hint='write it like q0.9')}"
    return checks.choice("measure", text, ("distance", "mean", "variance", "q0.9"))


def spread_out(last: float, per_doubling: int) -> np.ndarray:
    """Whole numbers from 1 to `last`, evenly spaced in their logarithm."""
    last = max(last, 1)
    return np.unique(np.geomspace(1, last, int(per_doubling * np.log2(last)) + 1).round().astype(np.int64))
