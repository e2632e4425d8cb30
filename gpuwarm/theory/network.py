"""Open networks of queues: which stations are stable, and Jackson's product form for the mean number at each."""

import numpy as np

from gpuwarm.models.network import Network
from gpuwarm.theory.law import Law
from gpuwarm.theory.mmc import erlang_c

_CRITICAL = 1 - 1e-12
"""A load from here up counts as 1, so that rounding in the traffic equations cannot make a station stable."""


def loads(arrivals: np.ndarray, speeds: np.ndarray, routing: np.ndarray) -> np.ndarray:
    """Each station's long-run arrival rate over its speed, the rate at which it serves when all servers are busy.

    These are the traffic equations, in which an overloaded station passes on only what it serves. All stations
    that customers can reach are first taken as overloaded, and then released as they prove not to be.
    """
    reached = arrivals > 0
    for _ in arrivals:
        reached = reached | (reached @ routing > 0)
    routing = routing * reached[:, None]
    full = reached
    while True:
        system = np.eye(arrivals.size) - routing * ~full[:, None]
        load = np.linalg.solve(system.T, arrivals + (speeds * full) @ routing) / speeds
        if not (full & (load < _CRITICAL)).any():
            return load
        full = full & (load >= _CRITICAL)


class Occupancy(Law):
    """The time average of the number at a station, or with no `output` the network as a whole."""

    model: Network

    def __init__(self, model: Network, output: str | None) -> None:
        super().__init__(model)
        if np.isfinite(model._each("capacities")).any():
            raise self.lacks("results")
        factors, servers = set(model.arrival_profile), model._each("servers")
        chosen = slice(None) if output is None else [model._measures().index(output.lower())]
        arrivals, speeds = model._each("arrival_rates") * max(factors), servers * model._each("service_rates")
        self._loads, self._servers = loads(arrivals, speeds, np.array(model.routing))[chosen], servers[chosen]
        self.settles = bool((self._loads < _CRITICAL).all() and (len(factors) == 1 or not self._loads.any()))

    def limit(self, measure: str) -> float:
        """The mean is that of M/M/c. The spread of an average over an interval is not known."""
        if measure != "mean" or self._loads.size > 1 or not self.model._is_jackson:
            return super().limit(measure)
        rho, servers = float(self._loads[0]), int(self._servers[0])
        return rho * servers + erlang_c(servers, rho) * rho / (1 - rho)
