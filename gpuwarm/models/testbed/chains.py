"""Recipes for finite chains. Each states rates in continuous time, and `_paced` chooses how often to look.

Chances are multiples of 2^-24. A product of two such matrices is exact in float64, in whatever order it is summed.
"""

import math
from functools import reduce
from typing import Any

import numpy as np

from gpuwarm.models.markov import Chain
from gpuwarm.models.testbed.dice import LENGTH, WARM_UPS, Dice

_GRAIN = 2.0**24
_TOP = 47
"""The highest level. More states make theory and simulation slower."""
_TICKS = 8
"""A warm-up is measured in ticks, 8 to the mean stay in the busiest state."""


def servers(dice: Dice, turn: int) -> tuple[Chain, str]:
    count = round(dice.log_uniform(2, 30))
    rates = _birth_death(count * dice.uniform(0.5, 0.95), np.minimum(np.arange(1, _TOP + 1), count))
    return _settling(dice, rates, turn % 2 * _TOP), f"queue with many servers that starts {_end(turn)}"


def buffer(dice: Dice, turn: int) -> tuple[Chain, str]:
    room, load = round(dice.log_uniform(3, _TOP)), dice.log_uniform(0.6, 1.6)
    rates = _birth_death(load, np.ones(room))
    return _settling(dice, rates, turn % 2 * room), f"finite buffer that starts {_end(turn)}"


def bursts(dice: Dice, turn: int) -> tuple[Chain, str]:
    """Arrivals switch between a calm rate and one that overloads the server."""
    room, ending, share = dice.whole(5, _TOP // 2), dice.log_uniform(0.01, 0.3), dice.uniform(0.05, 0.4)
    calm, burst = (_birth_death(dice.uniform(*loads), np.ones(room)) for loads in ((0.1, 0.7), (1.5, 4)))
    switches = np.array([[0, ending * share / (1 - share)], [ending, 0]])
    rates = np.kron(calm, np.diag([1, 0])) + np.kron(burst, np.diag([0, 1])) + np.kron(np.eye(room + 1), switches)
    chain = _settling(dice, rates, turn % 2 * (len(rates) - 1), np.arange(len(rates)) // 2)
    return chain, f"queue with bursts of arrivals that starts {_end(turn)}"


def epidemic(dice: Dice, turn: int) -> tuple[Chain, str]:
    rates = _infections(dice.whole(25, _TOP), dice.uniform(2.2, 5), dice.log_uniform(0.02, 0.5))
    return _settling(dice, rates, 0), "epidemic that takes off at a random time"


def rare(dice: Dice, turn: int) -> tuple[Chain, str]:
    """The output is 1 while a buffer is full, which is 0.5 to 10% of the time."""
    load, chance, room = dice.uniform(0.3, 0.7), dice.log_uniform(0.015, 0.1), 1
    while (1 - load) * math.prod([load] * room) > chance * (1 - math.prod([load] * (room + 1))):
        room += 1
    transitions = _paced(_birth_death(load, np.ones(room)), turn % 2 * room, dice.log_uniform(*WARM_UPS))
    states = np.eye(room + 1)
    return Chain(transitions, states[room], states[turn % 2 * room]), f"rare 0/1 output that starts at {turn % 2}"


def wells(dice: Dice, turn: int) -> tuple[Chain, str]:
    """A walk on a potential with two wells, one of which may be deeper."""
    top = dice.whole(14, _TOP)
    x = 3 * np.arange(top + 1) / top - 1.5
    height = (1 + dice.log_uniform(2, 12) * (x * x - 1) * (x * x - 1)) * (1 + dice.uniform(-0.3, 0.3) * x)
    rates = _birth_death(height[:-1] / height[1:], height[1:] / height[:-1])
    return _settling(dice, rates, x.size // 6, least=100), "two wells that are seldom left"


def collapse(dice: Dice, turn: int) -> tuple[Chain, str]:
    """Lifetimes are nearly exponential. At this pace 20 to 25% of the runs die out in the later half."""
    size = dice.whole(15, _TOP)
    rates = _infections(size, 1 + dice.uniform(2.5, 4) / math.sqrt(size), 0)
    warm_up = dice.uniform(2.3, 3.7) * LENGTH
    return _observed(dice, rates, size // 2, warm_up), "population that collapses at a random time"


def _end(turn: int) -> str:
    return "full" if turn % 2 else "empty"


def _birth_death(births: Any, deaths: np.ndarray) -> np.ndarray:
    return np.diag(births * np.ones(deaths.size), 1) + np.diag(deaths, -1)


def _infections(size: int, reproduction: float, imports: float) -> np.ndarray:
    """The number infected in a population where recovery gives no immunity."""
    infected = np.arange(size)
    return _birth_death((reproduction * infected + imports) * (1 - infected / size), infected + 1.0)


def _settling(dice: Dice, rates: np.ndarray, start: int, levels: Any = None, least: float = WARM_UPS[0]) -> Chain:
    return _observed(dice, rates, start, dice.log_uniform(least, WARM_UPS[1]), levels)


def _observed(dice: Dice, rates: np.ndarray, start: int, warm_up: float, levels: Any = None) -> Chain:
    unit, origin = dice.units()
    values = origin + unit * (np.arange(len(rates)) if levels is None else levels)
    return Chain(_paced(rates, start, warm_up), values, np.eye(len(rates))[start])


def _paced(rates: np.ndarray, start: int, warm_up: float) -> np.ndarray:
    """Transitions with which the state's law is within a distance of 0.05 after about `warm_up` observations."""
    jumps = rates / rates.cumsum(axis=1).max()
    powers = [_rounded(jumps / _TICKS)]
    while np.ptp(powers[-1], axis=0).max() > 1e-3:
        powers.append(_rounded(powers[-1] @ powers[-1]))
    law, ticks = np.eye(len(rates))[start], 1
    for doublings, power in reversed(list(enumerate(powers))):
        later = np.floor(law @ power * _GRAIN) / _GRAIN
        if np.abs((later - powers[-1][start]).cumsum()).max() > 0.05:
            law, ticks = later, ticks + 2**doublings
    # An observation follows a number of steps, in each of which any state is kept with a chance of at least 1/2.
    events = max(ticks, _TICKS) / _TICKS / warm_up
    steps = math.ceil(2 * events)
    return _power(_rounded(jumps * (events / steps)), steps)


def _power(matrix: np.ndarray, exponent: int) -> np.ndarray:
    def square(result: np.ndarray, bit: str) -> np.ndarray:
        result = _rounded(result @ result)
        return _rounded(result @ matrix) if bit == "1" else result

    return reduce(square, f"{exponent:b}"[1:], matrix)


def _rounded(chances: np.ndarray) -> np.ndarray:
    """Round down to the grain. What a row then lacks of 1 is added to the chance of staying."""
    chances = np.floor(chances * _GRAIN) / _GRAIN
    return chances + np.diag(1 - chances.sum(axis=1))
