"""Exact results for the built-in models. Each function gives None where there is no theory or no steady state.

`output` names one of a model's several outputs, such as a network's "station2".
"""

from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from gpuwarm.models.arma import ARMA
from gpuwarm.models.base import Derived, Model
from gpuwarm.models.gaussian import Gaussian
from gpuwarm.models.ggc import GGC
from gpuwarm.models.markov import Chain
from gpuwarm.models.mm1 import MM1
from gpuwarm.models.network import Network
from gpuwarm.models.queueing import Station
from gpuwarm.models.storehouse import Storehouse
from gpuwarm.models.transformed import Transformed
from gpuwarm.theory.deviation import Deviation
from gpuwarm.theory.gaussian import Autoregressive, Scheduled
from gpuwarm.theory.law import Law, NoTheory, checked_measure
from gpuwarm.theory.markov import FiniteChain
from gpuwarm.theory.mm1 import Customers
from gpuwarm.theory.mmc import Servers
from gpuwarm.theory.network import Occupancy
from gpuwarm.theory.queues import GeneralServers, Population, Store, Waits, relaxation, variabilities
from gpuwarm.theory.scoring import score_law
from gpuwarm.theory.transformed import TransformedNoise

__all__ = ["distances", "exceedance", "law_of", "relaxation", "score", "steady_state", "truncation_point"]

_Answer = TypeVar("_Answer")


@lru_cache(maxsize=4)
def law_of(model: Model, output: str | None = None) -> Law:
    if isinstance(model, Derived):
        process = model._process
        if isinstance(process, Chain):
            return FiniteChain(model, process)
        return TransformedNoise(model, process) if isinstance(process, Transformed) else law_of(process)
    if isinstance(model, Gaussian):
        return Scheduled(model)
    if isinstance(model, ARMA):
        return Autoregressive(model)
    if isinstance(model, Storehouse):
        return Store(model)
    if isinstance(model, MM1) and model.output == "population":
        return Population(model)
    if isinstance(model, Network):
        return Occupancy(model, output)
    if isinstance(model, GGC) and model.servers > 1:
        return Servers(model) if variabilities(model) == (1, 1) else GeneralServers(model)
    if isinstance(model, Station):
        return Customers(model) if variabilities(model) == (1, 1) else Waits(model)
    raise Law(model).lacks("results")


def _if_known(model: Model, answer: Callable[[Law], _Answer], output: str | None = None) -> _Answer | None:
    try:
        law = law_of(model, output)
        return answer(law) if law.settles else None
    except NoTheory:
        return None


def distances(model: Model, deleted: ArrayLike) -> np.ndarray | None:
    """For each l, the largest distance from the steady state among the observations after the first l."""
    points, places = np.unique(np.asarray(deleted, np.int64), return_inverse=True)
    return _if_known(model, lambda law: Deviation(law, "distance").worst_after(points)[places])


def truncation_point(model: Model, tolerance: float, measure: str = "distance") -> int | None:
    """The fewest observations to delete so that all later ones are within the tolerance of the steady state."""
    return _if_known(model, lambda law: Deviation(law, checked_measure(measure)).truncation_points(tolerance)[0])


def steady_state(model: Model, measure: str, output: str | None = None) -> float | None:
    """The steady-state "mean", "variance" or quantile, such as "q0.9"."""
    return _if_known(model, lambda law: law.limit(checked_measure(measure)), output)


def exceedance(model: Model, x: float, output: str | None = None) -> float | None:
    """The chance of more than x in the steady state."""
    return _if_known(model, lambda law: law.exceedance(x), output)


def score(model: Model, counts: dict[int, int], outputs: Sequence[str | None] = ()) -> dict[str, Any] | None:
    """What truly remains at a study's truncation points, which `counts` maps to their numbers of experiments.

    `outputs` are those that it judged, or else all. If any of them never settles, every cut is a false stop.
    """
    try:
        laws = [law_of(model, output) for output in outputs or model._measures()]
        law = next((law for law in laws if not law.settles), laws[0] if len(laws) == 1 else None)
        return score_law(law, counts) if law and counts else None
    except NoTheory:
        return None
