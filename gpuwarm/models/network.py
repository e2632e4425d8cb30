"""An open network of queues, observed as the time average of the number at each station in each interval."""

import math
import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from gpuwarm.compiler.kernel import Kernel
from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.models.base import Model
from gpuwarm.models.queueing import MAX_EVENTS, events_per_interval

_MAX_STATIONS, _MAX_TIMED_SERVERS = 30, 200
"""Each event looks at every route and at every server that has a clock. Beyond these, an event list is faster."""


@dataclass(frozen=True)
class Network(Model):
    """Stations that serve first come first served, with Poisson arrivals from outside. It starts empty.

    `servers`, `service_scv` and `capacities` take one value for each station, or one for all.
    """

    name = "network"

    arrival_rates: tuple[float, ...] = (0.8, 0.0, 0.0)
    service_rates: tuple[float, ...] = (1.0, 1.0, 1.0)
    servers: tuple[int, ...] = (1,)
    routing: tuple[tuple[float, ...], ...] = ((0.0, 1.0, 0.0), (0.0, 0.0, 1.0), (0.0, 0.0, 0.0))
    """Row i has the chance that one who leaves station i goes to each station. The rest leave the network."""
    service_scv: tuple[float, ...] = (1.0,)
    """The squared coefficient of variation of a gamma service time: 0 is constant, and 1 is exponential."""
    capacities: tuple[int | None, ...] = (None,)
    """The most at a station, in service or not. While it is full, those from outside are lost, and those from
    another station keep their server there until it has room."""
    arrival_profile: tuple[float, ...] = (1.0,)
    """Factors on the arrival rates, one for each interval, that repeat."""
    interval: float = 10.0

    def __post_init__(self) -> None:
        rate = partial(checks.number, maximum=1e12)
        rules: dict[str, Callable[..., Any]] = {
            "service_rates": partial(rate, minimum=1e-12),
            "arrival_rates": partial(rate, minimum=0),
            "arrival_profile": partial(rate, minimum=0),
            "servers": partial(checks.integer, minimum=1, maximum=10**5),
            "service_scv": partial(checks.number, minimum=0, maximum=1000),
            "capacities": _capacity,
        }
        for name, rule in rules.items():
            checks.set_fields(self, **{name: tuple(rule(name, x) for x in _listed(getattr(self, name)))})
        count = checks.integer("the number of service_rates", len(self.service_rates), minimum=1, maximum=_MAX_STATIONS)
        checks.set_fields(self, routing=_routing(self.routing, count))
        checks.set_fields(self, interval=rate("interval", self.interval, above=0))
        for name in ("arrival_rates", "servers", "service_scv", "capacities"):
            if (length := len(getattr(self, name))) != count and (length != 1 or name == "arrival_rates"):
                raise InputError.of("network_parameter_length", name=name, length=length, count=count)
        self._check_sizes()

    def _check_sizes(self) -> None:
        if not (any(self.arrival_rates) and any(self.arrival_profile)):
            raise InputError.of("network_without_arrivals")
        if (self._each("capacities") < self._each("servers")).any():
            raise InputError.of("network_servers_exceed_capacity")
        if not self._is_jackson and self._each("servers").sum() > _MAX_TIMED_SERVERS:
            raise InputError.of("network_too_many_servers", limit=_MAX_TIMED_SERVERS)
        events_per_interval(self.interval, self._bands().sum())

    def _each(self, name: str) -> np.ndarray:
        """A parameter's value at each station, as floats. No capacity is an infinite one."""
        return np.array([math.inf if x is None else float(x) for x in getattr(self, name)]) * np.ones(len(self.routing))

    @property
    def _is_jackson(self) -> bool:
        return set(self.service_scv) == {1} and set(self.capacities) == {None}

    def _bands(self) -> np.ndarray:
        """The highest rates of arrivals at each station, and then of services."""
        arrivals = self._each("arrival_rates") * max(self.arrival_profile)
        return np.concatenate([arrivals, self._each("service_rates") * self._each("servers")])

    def init(self, replications: int, rng: Any) -> Any:
        present, servers = np.zeros((replications, len(self.routing))), int(self._each("servers").sum())
        if self._is_jackson:
            return (present,)
        return present, present, np.full((replications, servers), np.inf), np.zeros((replications, servers), int)

    def step(self, state: Any, rng: Any) -> tuple[Any, Any]:
        from gpuwarm.compiler.tracing.loops import while_loop

        factor = rng._scheduled(1)[0] if len(self.arrival_profile) > 1 else self.arrival_profile[0]
        event = self._markov_event if self._is_jackson else self._timed_event

        def advance(loop: Any) -> Any:
            left, area, state = loop
            stay, following = event(rng, factor, left, *state)
            return left - stay, area + state[0] * stay[:, None], following

        start = np.full(len(state[0]), self.interval), np.zeros(state[0].shape), state
        _, area, state = while_loop(lambda loop: loop[0] > 0, advance, start, MAX_EVENTS)
        return state, dict(zip(self._measures(), (area / self.interval).T, strict=True))

    def _markov_event(self, rng: Any, factor: Any, left: Any, present: Any) -> tuple[Any, Any]:
        """Uniformisation: events come at the highest rate, and those beyond the current rates do nothing."""
        bands, count = self._bands(), len(left)
        gap, edges = rng.exponential(1 / bands.sum(), count), np.cumsum(bands) - bands
        point = np.where(gap < left, rng.uniform(0, bands.sum(), count), -1)[:, None]
        at_arrivals, at_services = np.split(edges, 2)
        busy = np.minimum(present, self._each("servers"))
        arrives = (point >= at_arrivals) & (point < at_arrivals + self._each("arrival_rates") * factor)
        leaves = (point >= at_services) & (point < at_services + self._each("service_rates") * busy)
        joins = (leaves[:, :, None] & _falls_in(rng.random(count)[:, None, None], np.array(self.routing))).any(axis=1)
        return np.minimum(gap, left), (present + (arrives | joins) - leaves,)

    def _timed_event(
        self, rng: Any, factor: Any, left: Any, present: Any, waiting: Any, finish: Any, target: Any
    ) -> tuple[Any, Any]:
        """Start one service if one can start. Unless another can, go on to the next arrival or move.

        `finish` is each server's time to go: infinite while it is idle, and ever more negative while it is blocked.
        `target` is where its customer will go, with one past the last station for the way out.
        """
        stations, count, rates = np.arange(len(self.routing)), len(left), self._each("arrival_rates")
        home = np.repeat(stations, self._each("servers").astype(int))
        membership = (home[:, None] == stations).astype(int)
        starts = _first(np.isinf(finish) & (waiting[:, home] > 0))
        station = starts @ home
        finish = np.where(starts, self._service_times(rng, station)[:, None], finish)
        route = (rng.random(count)[:, None] >= np.cumsum(self.routing, axis=1)[station]).sum(axis=1)
        target, waiting = np.where(starts, route[:, None], target), waiting - starts @ membership
        horizon = np.where((np.isinf(finish) & (waiting[:, home] > 0)).any(axis=1), 0, left)

        is_full = (present >= self._each("capacities")) & np.isfinite(self._each("capacities"))
        is_bound_for = target[:, :, None] == stations
        due = np.where((is_bound_for & is_full[:, None] & (membership == 0)).any(axis=2), np.inf, finish)
        soonest, gap = due.min(axis=1), rng.standard_exponential(count) / (rates.sum() * factor)
        stay = np.minimum(np.minimum(gap, np.maximum(soonest, 0)), horizon)
        moves = _first(due == soonest[:, None]) & ((soonest <= gap) & (stay < horizon))[:, None]
        arrives = _falls_in(rng.random(count)[:, None], rates / rates.sum()) & ~is_full
        from_outside = arrives & ((gap < soonest) & (stay < horizon))[:, None]
        joins = from_outside | (moves[:, :, None] & is_bound_for).any(axis=1)
        finish = np.where(moves, np.inf, finish - stay[:, None])
        return stay, (present + joins - moves @ membership, waiting + joins, finish, np.where(moves, 0, target))

    def _service_times(self, rng: Any, station: Any) -> Any:
        scv, mean = self._each("service_scv"), 1 / self._each("service_rates")
        shapes = 1 / np.where(scv > 1e-12, scv, scv.max() or 1)
        shape = shapes[0] if len(set(shapes.tolist())) == 1 else shapes[station]
        return mean[station] * np.where((scv > 1e-12)[station], rng.standard_gamma(shape, len(station)) / shape, 1)

    def _measures(self) -> tuple[str, ...]:
        return tuple(f"station{number + 1}" for number in range(len(self.routing)))

    def _kernel(self, dtype: Any, measure: str | None = None) -> Kernel:
        program, profile = self._program(dtype, measure), self.arrival_profile
        cost = program.cost * (0.1 + self.interval * float(self._bands().sum()) / 10)
        schedule = partial(_profile, profile) if len(profile) > 1 else None
        return Kernel.of(program, cost=cost, schedule=schedule, homogeneous_from=None if len(set(profile)) > 1 else 0)

    def _interval(self) -> float:
        return self.interval

    def _time_scale(self) -> float:
        """Each station's relaxation time as if it were M/M/1 with the load that the traffic equations give it."""
        inflow = self._each("arrival_rates") * np.mean(self.arrival_profile)
        flows = np.linalg.lstsq(np.eye(len(inflow)) - np.transpose(self.routing), inflow)[0].clip(0)
        speeds = self._each("service_rates") * self._each("servers")
        slack, capacities = (1 - np.sqrt(flows / speeds)) ** 2, self._each("capacities")
        customers = np.minimum(1 / np.maximum(slack, 1e-12), capacities**2) * (1 + self._each("service_scv")) / 2
        is_stable = (flows < speeds) | np.isfinite(capacities)
        times = customers / speeds + 1 / self._each("service_rates")
        return float(times[is_stable].sum() / self.interval + len(self.arrival_profile))

    def _warnings(self, dtype: Any) -> list[Message]:
        is_finite = np.isfinite(self._each("capacities"))
        blocks = (np.array(self.routing) > 0) & is_finite & ~np.eye(len(is_finite), dtype=bool)
        return [Message("network_can_deadlock")] if np.linalg.matrix_power(blocks, len(blocks)).any() else []


def _profile(factors: tuple[float, ...], t: np.ndarray) -> np.ndarray:
    return np.array(factors)[(t.astype(np.int64) - 1) % len(factors), None]


def _falls_in(u: Any, chances: np.ndarray) -> Any:
    """Which of some exclusive outcomes, along the last axis, a uniform number picks."""
    upper = np.cumsum(chances, axis=-1)
    lower = np.concatenate([np.zeros_like(upper[..., :1]), upper[..., :-1]], axis=-1)
    return (u >= lower) & (u < upper) & (chances > 0)


def _first(flags: Any) -> Any:
    return flags & (np.cumsum(flags, axis=1) == 1)


def _listed(value: Any) -> list[Any]:
    if isinstance(value, str):
        return [part for part in re.split(r"[,\s]+", value.strip("[]() ")) if part]
    return list(value) if isinstance(value, Iterable) and getattr(value, "ndim", 1) != 0 else [value]


def _capacity(name: str, value: Any) -> int | None:
    if str(value).lower() in ("none", "null", "inf"):
        return None
    return checks.integer(name, value, minimum=1, maximum=10**7, hint="write inf for no limit")


def matrix_rows(name: str, value: Any) -> list[tuple[float, ...]]:
    """From a matrix, or from text such as `0,1;0,0` or `[[0,1],[0,0]]`."""
    value = np.asarray(value) if hasattr(value, "__array__") else value  # A data frame would give its column names.
    rows = re.split(r";|[\])]\s*,?\s*[\[(]", value) if isinstance(value, str) else value
    return [checks.numbers(name, row) for row in _listed(() if rows is None else rows)]


def _routing(value: Any, count: int) -> tuple[tuple[float, ...], ...]:
    """With no rows, everybody leaves."""
    matrix = matrix_rows("routing", value)
    matrix = matrix if any(matrix) else [(0.0,) * count] * count
    if {len(matrix), *map(len, matrix)} != {count}:
        raise InputError.of("network_routing_shape", count=count)
    for number, row in enumerate(matrix, 1):
        if min(row) < 0 or math.fsum(row) > 1 + 1e-9:
            raise InputError.of("network_routing_row_invalid", number=number, row=row)
    return tuple(matrix)
