"""Recipes for M/M/1 queues. A start of k customers is worked off by about customer k / (1 - rho)."""

import math

from gpuwarm.models.mm1 import MM1
from gpuwarm.models.testbed.dice import LENGTH, Dice


def settling(dice: Dice, turn: int) -> tuple[MM1, str]:
    start, load = ("light", "heavy")[turn % 2], ("light", "heavy")[turn // 2 % 2]
    idle = dice.uniform(0.3, 0.9) if load == "light" else dice.log_uniform(0.05 if start == "light" else 0.1, 0.3)
    if start == "light":  # Empty, or with up to half of the mean number.
        initial = dice.pick(0, dice.whole(0, int(0.5 / idle)))
    else:  # Three times the mean response or more.
        initial = math.ceil(idle * dice.log_uniform(3 / idle / idle, 700 if load == "light" else 450))
    return _queue(dice, 1 - idle, initial, f"a {load} load and a {start} start")


def overload(dice: Dice, turn: int) -> tuple[MM1, str]:
    return _queue(dice, 1 + dice.log_uniform(0.03, 1), dice.pick(0, dice.whole(1, 30)), "an overload")


def backlog(dice: Dice, turn: int) -> tuple[MM1, str]:
    idle = dice.uniform(0.04, 0.12)
    return _queue(dice, 1 - idle, round(idle * dice.uniform(1.5, 4) * LENGTH), "a backlog that outlasts the run")


def _queue(dice: Dice, rho: float, initial: int, words: str) -> tuple[MM1, str]:
    output = dice.pick("response", "wait")
    return MM1(rho, initial, dice.log_uniform(1e-3, 1e3), output), f"M/M/1 {output} times with {words}"
