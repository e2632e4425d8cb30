"""The other queues: relaxation times, steady-state means, Heathcote and Winer's waits, and the storehouse."""

import math

import numpy as np

from gpuwarm.core.messages import Message
from gpuwarm.models.base import Model
from gpuwarm.models.gg1 import GeneralLaws
from gpuwarm.models.ggc import GGC
from gpuwarm.models.mm1 import MM1
from gpuwarm.models.queueing import Station
from gpuwarm.models.storehouse import Storehouse
from gpuwarm.theory.law import MAX_TERMS, Law

_MAX_WAITS = 1 << 19


def variabilities(model: Station) -> tuple[float, float]:
    """The squared coefficients of variation of the gaps between arrivals, and of the services.

    Among our laws each value names one: 0 deterministic, 1/k Erlang, 1 exponential, more hyperexponential.
    """
    if not isinstance(model, GeneralLaws):
        return 1, 1

    def of(law: str, phases: int, scv: float) -> float:
        return {"deterministic": 0, "erlang": 1 / phases, "exponential": 1, "hyperexponential": scv}[law]

    gaps = of(model.arrival, model.arrival_phases, model.arrival_scv)
    return gaps, of(model.service, model.service_phases, model.service_scv)


def relaxation(model: Model) -> int | None:
    """Four relaxation times of a stable queue, in service completions.

    For M/M/1 this is eq. 1 of McNickle, Pawlikowski and Stacey. For other laws we scale it by the mean of the two
    squared coefficients of variation. A queue behind several servers relaxes like one behind a single fast server,
    but the servers themselves take about one service time to fill.
    """
    if not isinstance(model, Station) or model.rho >= 1:
        return None
    queue = 4 * sum(variabilities(model)) / 2.8 * ((1 + math.sqrt(model.rho)) / (1 - model.rho)) ** 2
    filling = 4 * model.rho * (model.servers - 1) if isinstance(model, GGC) else 0
    return math.floor(max(queue, filling))


class GeneralServers(Law):
    """Of a G/G/c queue, only whether it is stable is known."""

    def __init__(self, model: GGC) -> None:
        super().__init__(model)
        if model.rho == 1 and variabilities(model) == (0, 0):  # It may repeat itself or stand still.
            raise self.lacks("results")
        self.settles = model.rho < 1


class Population(Law):
    model: MM1
    remedy = Message("use_customer_times")

    def __init__(self, model: MM1) -> None:
        super().__init__(model)
        self.settles = model.rho < 1

    def limit(self, measure: str) -> float:
        return self.model.rho / (1 - self.model.rho) if measure == "mean" else super().limit(measure)


class Waits(Law):
    """Means in a G/G/1 queue. From empty, customer n + 1 waits E(S_1)+ / 1 + ... + E(S_n)+ / n on average.

    S_j is j services less j gaps (Heathcote and Winer). The terms have closed forms for Erlang and fixed times.
    """

    model: Station

    def __init__(self, model: Station) -> None:
        super().__init__(model)
        self.gaps, self.services = variabilities(model)
        self.settles = model.rho < 1 or (model.rho == 1 and self.gaps == self.services == 0)
        self._summable = max(self.gaps, self.services) <= 1
        self._waits = np.zeros(1)
        if 1 not in (self.gaps, self.services):  # The steady mean is then the sum of all the terms.
            self.setup = 5 * (relaxation(model) or 0)
        if self._summable and model.initial <= 1:
            self.remedy = Message("use_exact_mean")

    def _terms(self, j: np.ndarray) -> np.ndarray:
        from scipy.special import betainc, gammainc, gammaincc

        rho = self.model.rho
        gaps, services = (j * round(1 / scv) if scv else j for scv in (self.gaps, self.services))  # In phases.
        if self.gaps and self.services:
            x = rho * self.services / (self.gaps + rho * self.services)
            return betainc(gaps, services + 1, x) - betainc(gaps + 1, services, x) / rho
        if self.gaps:
            return gammainc(gaps, gaps * rho) - gammainc(gaps + 1, gaps * rho) / rho
        if self.services:
            return gammaincc(services + 1, services / rho) - gammaincc(services, services / rho) / rho
        return np.full(j.size, max(1 - 1 / rho, 0))

    def _first_waits(self, count: float) -> np.ndarray:
        """At least `count` of them, or all until they stop changing."""
        waits = self._waits
        while waits.size < count and (waits.size < 64 or waits[-1] - waits[-32] > 1e-15 * waits[-1]):
            if waits.size >= _MAX_WAITS:
                raise self.too_slow()
            terms = self._terms(np.arange(waits.size, 2 * waits.size, dtype=float))
            waits = self._waits = np.append(waits, waits[-1] + terms.cumsum())
        return waits

    def _output(self, wait: np.ndarray | float) -> np.ndarray:
        return np.add(wait, self.model.output == "response") / self.model.service_rate

    def mean(self, n: np.ndarray) -> np.ndarray:
        if not self._summable or self.model.initial > 1:
            return super().mean(n)
        waits = self._first_waits(n.max(initial=0))
        return self._output(waits[np.minimum(n, waits.size) - 1])

    def limit(self, measure: str) -> float:
        return float(self._output(self._steady_wait())) if measure == "mean" else super().limit(measure)

    def _steady_wait(self) -> float:
        rho = self.model.rho
        if rho == 1:  # Like clockwork, so the first backlog stays for ever.
            return max(self.model.initial - 1, 0)
        if self.gaps == 1:  # Pollaczek and Khinchine.
            return rho * (1 + self.services) / (2 * (1 - rho))
        if self.services == 1:
            # An arrival finds the server idle with the chance s at which 1 - s is the gaps' Laplace transform.
            low, high = 0.0, 1.0
            for _ in range(100):
                idle = (low + high) / 2
                low, high = (idle, high) if self._complement(idle / rho) > idle else (low, idle)
            return (1 - idle) / idle
        if self._summable:
            return self._first_waits(math.inf)[-1]
        raise self.lacks("steady-state mean")

    def _complement(self, s: float) -> float:
        """1 - E exp(-s G), for a gap G of mean 1."""
        if self.gaps > 1:
            rare = (1 - math.sqrt((self.gaps - 1) / (self.gaps + 1))) / 2
            return sum(chance * s / (2 * chance + s) for chance in (rare, 1 - rare))
        return -math.expm1(-math.log1p(s * self.gaps) / self.gaps if self.gaps else -s)


class Store(Law):
    """Deliveries less pick-ups have a Skellam distribution, which spreads for ever."""

    model: Storehouse
    settles = False

    def _masses(self, n: int) -> np.ndarray:
        """The chance that 0, 1, 2, ... vehicles wait."""
        from scipy.special import ive

        events, capacity = 2 * self.model.rate * self.model.interval * n, self.model.capacity
        reach = int(9 * math.sqrt(events)) + 30
        if events > 1e9 or 2 * reach > MAX_TERMS:
            raise self.too_slow()
        net = np.arange(-reach, reach + 1)
        stock = capacity // 2 + net
        return np.bincount(np.maximum(np.maximum(stock - capacity, -stock), 0), ive(np.abs(net), events))

    def _moment(self, power: int, n: np.ndarray) -> np.ndarray:
        return np.array([masses @ np.arange(masses.size) ** power for masses in map(self._masses, n)])

    def mean(self, n: np.ndarray) -> np.ndarray:
        return self._moment(1, n)

    def variance(self, n: np.ndarray) -> np.ndarray:
        return self._moment(2, n) - self._moment(1, n) ** 2

    def quantile(self, level: float, n: np.ndarray) -> np.ndarray:
        return np.array([np.searchsorted(self._masses(i).cumsum(), level) for i in n], float)

    def cdf(self, x: np.ndarray, n: np.ndarray) -> np.ndarray:
        rows = [np.append(0, p.cumsum())[np.searchsorted(np.arange(p.size), x, "right")] for p in map(self._masses, n)]
        return np.reshape(rows, (n.size, x.size)).clip(0, 1)
