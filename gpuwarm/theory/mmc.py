"""Every customer's wait and response time in an M/M/c queue, from any number of initial customers.

The number that successive arrivals find is a Markov chain, which is followed one customer at a time. A customer who
finds k >= c waits for k - c + 1 departures, each an exponential phase at c times the service rate. A service is a
geometric number of such phases, since each departure is that customer's own with the chance 1 / c. The steady state
is Erlang's.
"""

import math
from functools import cached_property

import numpy as np

from gpuwarm.models.ggc import GGC
from gpuwarm.stats.special import log_gamma
from gpuwarm.theory.law import MAX_TERMS, spread_out
from gpuwarm.theory.phases import ErlangMixture

_NEGLIGIBLE = 1e-18
_CHECKPOINT = 64
"""The chain's distribution is kept after every 64 arrivals."""
_MAX_WORK, _WORK_PER_ARRIVAL = 3 * 10**9, 2000
"""In terms. The limit is about ten seconds."""


def erlang_c(servers: int, rho: float) -> float:
    """The steady-state chance that all servers are busy, at a load of `rho` on each."""
    loss, offered = 1.0, rho * servers
    for count in range(1, servers + 1):
        loss = offered * loss / (count + offered * loss)
    return loss / (1 - rho * (1 - loss))


def _accumulate_geometric(values: np.ndarray, ratio: float) -> None:
    """In place, values[i] += ratio * values[i - 1] for each i in turn. It is summed by doubling."""
    depth = 1
    while depth < values.size and ratio > _NEGLIGIBLE:
        values[depth:] += ratio * values[:-depth]
        depth, ratio = 2 * depth, ratio * ratio


class Servers(ErlangMixture):
    model: GGC

    def __init__(self, model: GGC) -> None:
        super().__init__(model)
        self.rho, self.servers, self.initial = model.rho, model.servers, model.initial
        self.rate, self.responses = model.servers * model.service_rate, model.output == "response"
        self.settles = self.rho < 1
        self._checkpoints: list[np.ndarray] = []
        self._relaxation = self._drain = math.inf
        """Roughly the arrivals that it takes to forget the start, and to work off the initial customers."""
        if self.settles:
            self._waiting = erlang_c(self.servers, self.rho)
            self._decay_time = max(1 / (1 - self.rho), self.servers * self.responses)
            self._relaxation = 1 / (1 - math.sqrt(self.rho)) ** 2 + 2 * self.servers
            self._drain = self.initial / (1 - self.rho)
            self.cost, self.setup = 1000, 4 * (self._relaxation + self._drain)

    @cached_property
    def _departure_first(self) -> np.ndarray:
        """The chance that a departure comes before the next arrival, with 0, 1, ..., c customers present."""
        busy = np.arange(self.servers + 1)
        return busy / (busy + self.rho * self.servers)

    @cached_property
    def _descents(self) -> np.ndarray:
        """At (j, i), the chance of going from i down to j or fewer customers before the next arrival, for i <= c."""
        logs = np.append(0, np.log(self._departure_first[1:]).cumsum())
        exponents = logs - logs[:, None]
        return np.triu(np.exp(np.minimum(exponents, 0)))

    def _next_found(self, present: np.ndarray) -> np.ndarray:
        """From the distribution of the number present just after an arrival, that which the next arrival finds."""
        c, departs = self.servers, self._departure_first
        reached = np.zeros(max(present.size, c + 1))
        reached[: present.size] = present
        _accumulate_geometric(reached[c:][::-1], departs[c])  # From c up, each departure has the same chance.
        reached[:c] = self._descents[:c] @ reached[: c + 1]
        reached[:c] *= 1 - departs[:c]
        reached[c:] *= 1 - departs[c]
        return reached

    def _after_arrivals(self, found: np.ndarray, count: int) -> np.ndarray:
        for _ in range(count):
            found = self._next_found(np.concatenate([[0], found]))
        return found[: np.flatnonzero(found > _NEGLIGIBLE)[-1] + 1] / found.sum()

    @cached_property
    def _steady_found(self) -> np.ndarray:
        c, length = self.servers, int(math.log(_NEGLIGIBLE) / math.log(self.rho)) + 1
        if length > MAX_TERMS:
            raise self.too_slow()
        counts = np.arange(c + length)
        logs = counts * math.log(self.rho) + np.minimum(counts, c) * math.log(c)
        logs -= log_gamma(np.arange(1, c + 2)).take(counts, mode="clip")
        masses = np.exp(logs - logs.max())
        return masses / masses.sum()

    def _has_settled(self, found: np.ndarray) -> bool:
        if not self.settles or found.size < self._steady_found.size // 2:
            return False
        size = min(found.size, self._steady_found.size)
        return bool(np.abs(found[:size] - self._steady_found[:size]).sum() < 1e-12)

    def _found(self, n: int) -> np.ndarray:
        """The distribution of the number that customer n finds. Each initial customer finds those before it."""
        terms = self._reach(np.array([n]))[1][0] + self.servers**2 // 16 + _WORK_PER_ARRIVAL
        if n <= self.initial:
            return np.eye(1, n, n - 1)[0]
        (last, rest), kept = divmod(n - self.initial - 1, _CHECKPOINT), self._checkpoints
        arrivals = min(n - self.initial, 25 * self._relaxation + 2 * self._drain)
        if arrivals * terms > _MAX_WORK:
            raise self.too_slow()
        if not kept:
            kept.append(self._next_found(np.eye(1, self.initial + 1, self.initial)[0]))
        while len(kept) <= last:
            if self._has_settled(kept[-1]):
                return self._steady_found
            kept.append(self._after_arrivals(kept[-1], _CHECKPOINT))
        return self._after_arrivals(kept[last], rest)

    def _phase_tails(self, found: np.ndarray, high: int) -> np.ndarray:
        """P(N >= m) for 0 <= m <= high, where N counts the phases of a customer who finds this distribution."""
        tails = np.zeros(high + 1)
        waits = found[::-1].cumsum()[::-1][self.servers : self.servers + high]
        tails[0], tails[1 : waits.size + 1] = 1, waits
        if not self.responses:
            return tails
        # With the service, T(m) = P(wait >= m - 1) / c + (1 - 1 / c) T(m - 1).
        tails[1:] = tails[:-1] / self.servers
        _accumulate_geometric(tails, 1 - 1 / self.servers)
        return tails

    def _tails(self, n: np.ndarray, low: int, high: int) -> np.ndarray:
        return np.array([self._phase_tails(self._found(int(each)), high)[low:] for each in n])

    def _steady_tails(self, m: np.ndarray) -> np.ndarray:
        return self._phase_tails(self._steady_found, int(m[-1]))[m]

    def _reach(self, n: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        most = np.minimum(n, self.initial + self._steady_found.size) if self.settles else n
        if most.max(initial=0) > MAX_TERMS:
            raise self.too_slow()
        return np.zeros_like(n), most + 42 * self.servers * self.responses

    def exceedance(self, x: float) -> float:
        if x < 0:
            return 1.0
        x, drain = x * self.model.service_rate, self.servers * (1 - self.rho)
        if not self.responses:
            return self._waiting * math.exp(-drain * x)
        gap = abs(drain - 1)
        both = -math.expm1(-gap * x) / gap if gap else x
        return math.exp(-x) + self._waiting * math.exp(-min(drain, 1) * x) * both

    def limit(self, measure: str) -> float:
        service, wait = 1 / self.model.service_rate, 1 / (self.rate * (1 - self.rho))
        if measure == "mean":
            return self._waiting * wait + self.responses * service
        if measure == "variance":
            return self._waiting * (2 - self._waiting) * wait**2 + self.responses * service**2
        beyond = 1 - float(measure[1:])
        if not self.responses:
            return wait * math.log(max(self._waiting / beyond, 1))
        from scipy.optimize import brentq

        unit = wait + service
        return unit * brentq(lambda x: self.exceedance(x * unit) - beyond, 0, 50, xtol=1e-14)

    def probes(self) -> np.ndarray:
        if not self.initial:
            return super().probes()  # From empty, each wait is stochastically longer than the one before.
        arrivals = spread_out(8 * self._relaxation + 3 * self._drain, 16)
        return np.union1d(spread_out(self.initial, 4), self.initial + arrivals)
