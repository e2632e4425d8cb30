"""Finds the cycle that independent series share, from the lines in the spectrum of their mean."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

MIN_CYCLES = 3
"""A series must hold this many cycles for its period to be found."""
FALSE_ALARMS = 1e-3
"""About how often a search for a cycle, or for an odd sample, may find one in steady output."""

_MIN_LENGTH = 16
_MAX_LINES, _OVERSAMPLING, _HARMONICS = 12, 8, 3
_PROMINENCE = 5
"""A line is this many times the spectrum around it. A trend or a step raises all low frequencies alike."""
_DYING = 0.6
"""A cycle is dying if its amplitude falls to this share of itself from one half of the series to the other."""
_CALENDAR_UNITS = (604_800, 86_400, 10_080, 3600, 1440, 168, 60, 24)
"""A week, a day and an hour, in seconds, minutes and hours."""


class Cycle(NamedTuple):
    period: float
    """In steps of the series. With nested cycles it is the longest."""
    error: float
    """The period is unlikely to be further off than this."""
    dying: bool


class _Line(NamedTuple):
    frequency: float
    """In cycles over the whole series."""
    strength: float
    """Its power over the noise."""
    dying: bool

    @property
    def error(self) -> float:
        """Three standard errors of the frequency (Cramér and Rao's bound), and a little for leakage from others."""
        return 1.2 / math.sqrt(self.strength) + 0.03


def prominence(series: np.ndarray) -> float:
    """The most that a frequency's power exceeds that around it, in any row. A quick screen for `find_cycle`."""
    if series.shape[1] < _MIN_LENGTH:
        return 0.0
    logarithm = np.log(_power(series))
    return math.exp((logarithm - _around(logarithm)[0])[:, MIN_CYCLES:].max() - np.euler_gamma)


def find_cycle(series: np.ndarray, false_alarms: float, floor: float = 0.0) -> Cycle | None:
    """The cycle in an array (kinds, copies, steps), whose copies are independent. Any of the kinds may show it.

    Lines are found and subtracted one at a time. Each is held against the spectrum of the copies' differences from
    their mean, so a resonance that every copy has in a phase of its own is no cycle. A single copy has only the
    neighbouring frequencies to go by. `floor` is the least power that counts as noise.
    """
    kinds, copies, length = series.shape
    if length < _MIN_LENGTH:
        return None
    time = np.arange(length) - (length - 1) / 2
    mean = series.mean(axis=1)
    residual = mean - mean.mean(axis=1, keepdims=True) - np.outer(mean @ time / (time @ time), time)
    noise, degrees = _background(_power(residual))
    if copies > 1:
        own = _power(series - mean[:, None]).sum(axis=1) / (copies * (copies - 1))
        usual, count = _around(own)
        noise, degrees = np.maximum(usual, own), count * (copies - 1)
    noise = np.maximum(noise, floor + 1e-300)
    critical = degrees * np.expm1(math.log(2 * noise.size / false_alarms) / degrees)  # Of F(2, 2 degrees).
    critical[-1] *= 2  # The highest frequency has one degree of freedom, not two.
    lines: list[_Line] = []
    while len(lines) < _MAX_LINES:
        power = np.abs(np.fft.rfft(residual, 2 * length)) ** 2  # Twice as fine, for lines between two frequencies.
        coarse = np.minimum(np.arange(1, power.shape[1] + 1) // 2, noise.shape[1] - 1)
        # What a trend leaves can all lie between the whole frequencies, so both kinds make the background.
        around = _background(np.add.reduceat(power, np.arange(0, power.shape[1], 2), axis=1) / 2 + 1e-300)[0]
        stands = power > np.maximum(noise * critical, _PROMINENCE * around)[:, coarse]
        stands[:, : 2 * MIN_CYCLES] = False
        if not stands.any():
            break
        kind, place = np.unravel_index(np.where(stands, power, 0).argmax(), (kinds, power.shape[1]))
        frequency = _peak(residual[kind], place / 2)
        wave = np.exp(-2j * np.pi * frequency / length * np.arange(length))
        early, late = (abs(part.sum()) for part in np.array_split(residual[kind] * wave, 2))
        lines.append(_Line(frequency, power[kind, place] / noise[kind, coarse[place]], late < _DYING * early))
        basis = np.stack([wave.real, wave.imag], axis=1)
        residual = residual - (basis @ np.linalg.lstsq(basis, residual.T, rcond=1e-6)[0]).T
    return _fundamental(lines, length) if lines else None


def has_period(series: np.ndarray, period: float, false_alarms: float, floor: float = 0.0) -> bool:
    """Whether an array like `find_cycle`'s has a line at one of the first harmonics of a period that is known."""
    mean, length = series.mean(axis=1), series.shape[2]
    mean = mean - mean.mean(axis=1, keepdims=True)
    frequencies = np.arange(1, _HARMONICS + 1) * length / period
    frequencies = frequencies[frequencies < length // 2]
    power = np.abs(mean @ np.exp(-2j * np.pi / length * np.outer(np.arange(length), frequencies))) ** 2
    noise, degrees = (each[..., frequencies.round().astype(int)] for each in _background(_power(mean)))
    critical = degrees * np.expm1(math.log(len(mean) * _HARMONICS / false_alarms) / degrees)
    return bool((power > np.maximum(noise, floor) * critical).any())


def round_period(period: float, error: float, step: float = 1.0) -> float:
    """The simplest period within the error: whole weeks, days or hours, whole steps, or the fewest digits.

    A unit is only used if it is so much larger than the error that a match is unlikely to be chance.
    """
    decimals = 10.0 ** np.arange(math.floor(math.log10(period)), -12, -1)
    coarse = [unit for unit in (*_CALENDAR_UNITS, *decimals) if unit > max(10 * error, step)]
    for unit in (*coarse, *([step] if step else []), *decimals[decimals < 20 * error]):
        rounded = round(period / unit) * unit
        # A trend biases a precise period by more than its error, and whole steps are far likelier than a near miss.
        if rounded and abs(rounded - period) <= max(error, min(10 * error, step / 20) if unit == step else 0):
            return float(f"{rounded:.12g}")
    return period


def _power(series: np.ndarray) -> np.ndarray:
    spectrum = np.fft.rfft(series - series.mean(axis=-1, keepdims=True))
    return spectrum.real**2 + spectrum.imag**2 + 1e-300


def _around(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean over the frequencies on both sides of each, and how many they are. Low ones have fewer."""
    before, last, count = _neighbours(values.shape[1])
    running = np.cumsum(values, axis=1)
    return (running.take(last, axis=1) - running.take(before, axis=1) - values) / count, count


@lru_cache(maxsize=8)
def _neighbours(frequencies: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For each frequency: the one before its neighbours, the last of them, and their number."""
    frequency = np.arange(frequencies)
    reach = (2 * frequency // 3).clip(2, 32)
    low, high = np.maximum(frequency - reach, 1), np.minimum(frequency + reach, frequencies - 1)
    return low - 1, high, np.maximum(high - low, 1).astype(float)


def _background(power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The spectrum without its lines, by a geometric mean, and half the degrees of freedom of that."""
    logarithm, count = _around(np.log(power))
    logarithm[:, 0] = 0  # The series has no mean.
    return np.exp(logarithm + np.euler_gamma), 0.6 * count


def _peak(series: np.ndarray, near: float) -> float:
    """The frequency of greatest power within a cycle of this one, by a parabola through a fine spectrum."""
    size = np.abs(np.fft.fft(series, _OVERSAMPLING * series.size))
    first = round((near - 1) * _OVERSAMPLING)
    top = first + int(size[first : first + 2 * _OVERSAMPLING + 1].argmax())
    before, at, after = size[top - 1 : top + 2]
    bend = before - 2 * at + after
    frequency = (top + (np.clip((before - after) / (2 * bend), -1, 1) if bend < 0 else 0)) / _OVERSAMPLING
    # Next to the highest frequency, a line cannot be told from its mirror image.
    return float(frequency) if frequency < series.size / 2 - 0.75 else series.size / 2


def _fundamental(lines: list[_Line], length: int) -> Cycle:
    """The shortest period that has as many of the lines as possible among its harmonics."""
    anchor = lines[0]
    frequency, error = np.array([(line.frequency, line.error) for line in lines]).T
    multiples = np.arange(1, max(int(anchor.frequency / (MIN_CYCLES - 0.5)), 1) + 1)[:, None]
    harmonics = np.rint(frequency / anchor.frequency * multiples)
    slack = np.minimum(error + anchor.error * frequency / anchor.frequency, anchor.frequency / multiples / 4)
    fits = np.abs(frequency - harmonics * anchor.frequency / multiples) <= slack
    best = int(fits.sum(axis=1).argmax())
    weights = fits[best] * harmonics[best] / error**2
    base, spread = weights @ frequency / (weights @ harmonics[best]), (weights @ harmonics[best]) ** -0.5
    return Cycle(float(length / base), float(length * spread / base**2), anchor.dying)
