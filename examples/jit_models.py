"""Models that are written once in NumPy, and run on every back end.

Run one with: gpuwarm estimate examples/jit_models.py:Servers --set servers=3
"""

import numpy as np

import gpuwarm as gw


@gw.jit
class Queue:
    """Response times of M/M/1, by Lindley's recursion. Their mean is 1 / (1 - rho)."""

    def __init__(self, rho=0.95):
        self.rho = rho

    def init(self, replications, rng):
        return np.zeros(replications)

    def step(self, response, rng):
        gap, service = rng.exponential(1 / self.rho, len(response)), rng.exponential(1, len(response))
        response = np.maximum(response - gap, 0) + service
        return response, response


@gw.jit
class Servers:
    """Waits in M/M/c. The state is the work ahead of each server, least first."""

    def __init__(self, servers=4, rho=0.9):
        self.servers, self.arrival_rate = servers, rho * servers

    def init(self, replications, rng):
        return np.zeros((replications, self.servers))

    def step(self, work, rng):
        work = np.maximum(work - rng.exponential(1 / self.arrival_rate, (len(work), 1)), 0)
        wait = work[:, 0].copy()
        work[:, 0] += rng.standard_exponential(len(work))
        return np.sort(work, axis=1), wait


@gw.jit
class Tandem:
    """The time through M/M/1 stations in line. Its mean is stations / (1 - rho)."""

    def __init__(self, stations=3, rho=0.9):
        self.stations, self.rho = stations, rho

    def init(self, replications, rng):
        return np.zeros((replications, self.stations))

    def step(self, exits, rng):
        """The state is when the last customer left each station, counted from its arrival."""
        exits, ready = exits - rng.exponential(1 / self.rho, (len(exits), 1)), 0
        for station in range(self.stations):
            exits[:, station] = ready = np.maximum(exits[:, station], ready) + rng.standard_exponential(len(exits))
        return exits, ready


@gw.jit
class Shop:
    """Stock that is topped up overnight when it runs low, from a random start. It has two measures."""

    def __init__(self, low=15, high=50, demand=6):
        self.low, self.high, self.demand = low, high, demand

    def init(self, replications, rng):
        return rng.integers(self.high, size=replications)

    def step(self, stock, rng):
        stock = np.where(stock < self.low, self.high, stock)
        demand = rng.poisson(self.demand, len(stock))
        left = np.maximum(stock - demand, 0)
        return left, {"stock": left, "lost": demand - (stock - left)}


@gw.jit
class Ward:
    """Occupied beds at the end of each day, with exponential stays. Their mean is admissions * stay."""

    def __init__(self, admissions=4.0, stay=5.0):
        self.admissions, self.stay = admissions, stay

    def init(self, replications, rng):
        return np.zeros(replications, int)

    def step(self, beds, rng):
        def event(state):
            clock, beds = state
            rate = self.admissions + beds / self.stay
            clock = clock + rng.exponential(1 / rate)
            change = np.where(rng.uniform(0, rate) < self.admissions, 1, -1)
            return clock, beds + change * (clock < 1)

        _, beds = gw.while_loop(lambda state: state[0] < 1, event, (np.zeros(len(beds)), beds))
        return beds, beds
