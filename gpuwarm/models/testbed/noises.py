"""Recipes for transients over Gaussian noise. Sizes are in standard deviations of that noise."""

import math

import numpy as np

from gpuwarm.models.testbed.dice import LENGTH, WARM_UPS, Dice, exp, log
from gpuwarm.models.transformed import Profile, Transformed

_FAINT = {"level": 0.125, "spread": 0.23, "shape": 0.17}
"""The size of a transient that is at a distance of about 0.05."""
_PROFILES = ("exponential", "ramp", "ringing", "plateau", "power-law")
_STEADY_EVERY = 11
"""One in 11 has no transient. The number shares no factor with the other cycles."""
_VISIBLE = 0.55
"""A shift of the level that is at a distance of just over 0.2."""


def settling(dice: Dice, turn: int) -> tuple[Transformed, str]:
    aspect, kind = list(_FAINT)[turn % 3], _PROFILES[turn % 5]
    noise = turn + turn // 3, turn + turn // 9
    if turn % _STEADY_EVERY == _STEADY_EVERY - 1:
        return _over_noise(dice, noise, "no transient", "level", 0, Profile("ramp", 1))
    size, end = dice.log_uniform(0.4, 100), dice.log_uniform(*WARM_UPS)
    fall = log(size / _FAINT[aspect])
    if kind == "power-law":
        power = dice.uniform(1, 3)
        profile = Profile(kind, end / (exp(fall / power) - 1), power)
    elif kind == "ringing":
        profile = Profile(kind, end / fall, max(end / dice.log_uniform(1, 10), 4))
    elif kind == "exponential":
        profile = Profile(kind, end / fall)
    else:
        profile = Profile(kind, end, dice.log_uniform(0.01, 0.3) if kind == "plateau" else 1)
    return _over_noise(dice, noise, f"{kind} {aspect}", aspect, dice.pick(size, -size), profile)


def drift(dice: Dice, turn: int) -> tuple[Transformed, str]:
    return _moving_level(dice, turn, "drifting level", Profile("growing", LENGTH))


def slow_power_law(dice: Dice, turn: int) -> tuple[Transformed, str]:
    power = dice.uniform(0.35, 0.7)
    if turn % 2:
        return _moving_level(dice, turn, "level that grows as a slow power", Profile("growing", LENGTH, power))
    profile = Profile("power-law", dice.log_uniform(1, 200), power)
    return _moving_level(dice, turn, "level that decays as a slow power", profile)


def outlasting(dice: Dice, turn: int) -> tuple[Transformed, str]:
    """Each profile has more left at the end of the run than it lost in the later half."""
    profile = Profile("ramp" if turn % 2 else "exponential", dice.log_uniform(1.5, 5) * LENGTH / (2 - turn % 2))
    return _moving_level(dice, turn, f"{profile.kind} level that outlasts the run", profile)


def spreading(dice: Dice, turn: int) -> tuple[Transformed, str]:
    """The spread grows by 2.5 times or more in the later half. With a cubic tail, long runs would overflow."""
    profile = Profile("growing", LENGTH, dice.uniform(1.8, 2.5))
    return _over_noise(dice, (turn, 0), "growing spread", "spread", dice.log_uniform(10, 200), profile)


def _moving_level(dice: Dice, turn: int, words: str, profile: Profile) -> tuple[Transformed, str]:
    middle, end = profile.at(np.array([LENGTH / 2, LENGTH])).tolist()
    amplitude = dice.pick(1, -1) * dice.log_uniform(_VISIBLE, 10) / abs(middle - end)
    return _over_noise(dice, (turn, turn + turn // 3), words, "level", amplitude, profile)


def _over_noise(
    dice: Dice, turns: tuple[int, int], words: str, aspect: str, amplitude: float, profile: Profile
) -> tuple[Transformed, str]:
    """The two turns choose the noise's correlation and its tails."""
    correlation = ("white", "autoregressive", "moving-average")[turns[0] % 3]
    marginal = ("Gaussian", "skewed", "heavy-tailed")[turns[1] % 3]
    memory, weights = 0.0, [1.0]
    if correlation == "autoregressive":
        strong = 1 - dice.log_uniform(0.02, 0.8)
        memory = dice.pick(strong, strong, strong, strong, dice.uniform(-0.8, -0.2))
    elif correlation == "moving-average":
        weights += [dice.uniform(-0.5, 1.5) for _ in range(dice.whole(1, 7))]
    norm, tail = math.sqrt(math.fsum(weight * weight for weight in weights)), dice.log_uniform(0.05, 2)
    skewed = dice.pick((0.0, tail), (0.0, tail), (tail, 0.0))
    tails = {"Gaussian": (0.0, 0.0), "skewed": skewed, "heavy-tailed": (tail, tail)}[marginal]
    process = Transformed(aspect, amplitude, profile, memory, tuple(w / norm for w in weights), tails, *dice.units())
    return process, f"{words} over {correlation} {marginal} noise"
