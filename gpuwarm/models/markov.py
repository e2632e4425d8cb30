"""Any finite Markov chain, observed through a value for each state."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpuwarm.core import checks
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.models.base import Derived, Model
from gpuwarm.models.network import matrix_rows

_MAX_STATES = 500
"""Theory keeps up to 80 powers of the matrix."""


@dataclass(frozen=True, eq=False)
class Chain(Model):
    """A chain as arrays, which are taken on trust. `start` is the law of the state before the first observation."""

    transitions: np.ndarray
    values: np.ndarray
    start: np.ndarray

    __eq__, __hash__ = object.__eq__, object.__hash__

    def init(self, replications: int, rng: Any) -> Any:
        if np.count_nonzero(self.start) == 1:
            return np.full(replications, self.start.argmax())
        return _drawn(self.start[None], np.zeros(replications, int), rng)

    def step(self, state: Any, rng: Any) -> tuple[Any, Any]:
        state = _drawn(self.transitions, state, rng)
        return state, _looked_up(self.values, state)


def _drawn(chances: np.ndarray, row: Any, rng: Any) -> Any:
    """A column by inversion: a binary search over the band of the row that holds its positive chances."""
    count = chances.shape[1]
    first, last = (chances > 0).argmax(axis=1), count - 1 - (chances[:, ::-1] > 0).argmax(axis=1)
    levels = max(int((last - first).max()).bit_length(), 1)
    band = first[:, None] + np.arange(2**levels)
    edges = np.where(band < last[:, None], np.take_along_axis(chances.cumsum(axis=1), band % count, axis=1), 2).ravel()
    uniform, origin = rng.random(len(row)), row * 2**levels
    place = origin
    for level in reversed(range(levels)):
        place = place + (_looked_up(edges, place, 2**level - 1) <= uniform) * 2**level
    return place + _looked_up(first - np.arange(len(chances)) * 2**levels, row)


def _looked_up(table: np.ndarray, index: Any, offset: int = 0) -> Any:
    """`table[index + offset]`, unchecked. Padding to a power of two lets many chains share one GPU kernel."""
    from gpuwarm.compiler.tracing.arrays import current, elementwise

    look_up = current().graph.table(np.resize(table, 1 << (table.size - 1).bit_length()))
    return elementwise(lambda place: look_up(place, offset), [index], table.dtype)


@dataclass(frozen=True)
class Markov(Derived):
    name = "markov"

    transitions: tuple[tuple[float, ...], ...] = ((0.98, 0.02, 0.0), (0.01, 0.97, 0.02), (0.0, 0.01, 0.99))
    """Row i has the chance of going from state i to each state."""
    values: tuple[float, ...] = ()
    """What is observed in each state. With none it is the state's index."""
    start: tuple[float, ...] = (0.0,)
    """The state before the first observation: an index from 0, or the chance of each state."""

    def __post_init__(self) -> None:
        rows = matrix_rows("transitions", self.transitions)
        count = checks.integer("the number of rows of transitions", len(rows), minimum=1, maximum=_MAX_STATES)
        for number, row in enumerate(rows, 1):
            _check_law(f"row {number} of transitions", row, count)
        values, start = checks.numbers("values", self.values), checks.numbers("start", self.start)
        if len(values) not in (0, count):
            raise InputError.of("markov_length", name="values", length=len(values), count=count)
        for value in values:
            checks.number("values", value, minimum=-1e12, maximum=1e12)
        if len(start) == 1:
            checks.integer("start", f"{start[0]:.15g}", maximum=count - 1, hint="states are numbered from 0")
        else:
            _check_law("start", start, count)
        checks.set_fields(self, transitions=tuple(rows), values=values, start=start)

    def __str__(self) -> str:
        text = super().__str__()
        return text if len(text) <= 120 else f"{self.name}({len(self.transitions)} states)"

    @cached_property
    def _process(self) -> Chain:
        count = len(self.transitions)
        start = np.eye(count)[int(self.start[0])] if len(self.start) == 1 else self.start
        *rows, start = (np.divide(row, math.fsum(row)) for row in (*self.transitions, start))
        return Chain(np.array(rows), np.array(self.values or range(count), float), start)

    def _warnings(self, dtype: Any) -> list[Message]:
        rounded = [value for value in self.values if float(np.dtype(dtype).type(value)) != value]
        return [Message("markov_value_rounded", value=repr(rounded[0]))] if rounded else []


def _check_law(name: str, chances: tuple[float, ...], count: int) -> None:
    if len(chances) != count:
        raise InputError.of("markov_length", name=name, length=len(chances), count=count)
    if not (min(chances) >= 0 and max(chances) <= 1 + 1e-6 and abs(math.fsum(chances) - 1) <= 1e-6):
        raise InputError.of("markov_not_probabilities", name=name, least=min(chances), total=sum(chances))
