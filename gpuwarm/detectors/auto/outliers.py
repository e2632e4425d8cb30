"""Looks for what is too brief for the windows: an odd sample anywhere in the run, and a short period."""

import numpy as np

from gpuwarm.detectors.auto.rank_scores import Survey
from gpuwarm.detectors.auto.windows import Scan, student

_RARITY = 1e-3
"""About how often each of these tests may raise a false alarm on a run."""


def odd_stretches(scan: Scan) -> list[tuple[int, int]]:
    """The (start, end) of each brief stretch that stands out from the later half. Single samples if any will do."""
    recent, n = scan.survey.recent, scan.n
    offset, teams = n - recent.shape[2], recent.shape[1]
    shifts = recent - recent[..., max(scan.half - offset, 0) :].mean(axis=2, keepdims=True)
    stretches = [(i, i + 1) for i in scan.survey.far.tolist()]
    widths = 4 ** np.arange(max((n.bit_length() - 4) // 2, 1))
    errors, degrees = scan.error(widths, widths > 0)
    for width, error, degree in zip(widths.tolist(), errors, degrees, strict=True):
        if width > 1:
            shifts = sum(shifts[..., i : shifts.shape[2] // 4 * 4 : 4] for i in range(4)) / 4
        critical = student(np.sqrt(2 * np.log(shifts.shape[2] / _RARITY)), degree)
        shift = np.abs(shifts.mean(axis=1))
        score, cell = np.nonzero(shift > (critical * error)[:, None])
        own = shifts[score, :, cell].std(axis=1, ddof=1) / teams**0.5
        cells = set(cell[shift[score, cell] > critical[score] * own].tolist())
        # A wide cell adds nothing where a narrower one already stands out.
        cells -= {(start - offset) // width for start, _ in stretches}
        stretches += [(offset + width * i, offset + width * (i + 1)) for i in cells]
    return stretches


def period(survey: Survey, first: int) -> tuple[float, bool] | None:
    """The period that the replications share from index `first` on, if any, and whether it is dying away.

    A line in the spectrum of their mean is held against the spectrum of their differences from it. A single run
    has only the neighbouring frequencies to go by.
    """
    later = survey.recent[..., first - survey.marks[-1] :]
    _, teams, length = later.shape
    if length < 16:
        return None
    spectra = np.fft.rfft((later - later.mean(axis=2, keepdims=True)).astype(np.float32), axis=2)
    common = spectra.mean(axis=1)
    own = power = np.abs(common).astype(float) ** 2
    if teams > 1:
        own = (np.abs(spectra - common[:, None]) ** 2).sum(axis=1, dtype=float) / (teams * (teams - 1))
    frequency = np.arange(4, power.shape[1])
    reach = np.minimum(frequency // 2, 64 if teams > 1 else 16)
    low, high = frequency - reach, np.minimum(frequency + reach + 1, power.shape[1])
    running = np.cumsum(own, axis=1)
    usual = (running[:, high - 1] - running[:, low - 1] - own[:, 4:]) / (high - low - 1)
    # The floor is for rare events that coincide, which make a line too, but a weak one.
    noise = np.maximum(np.maximum(usual, own[:, 4:] * (teams > 1)), 4 / survey.replications**2)
    degrees = (high - low - 1) * max(teams - 1, 1)
    critical = degrees * np.expm1(np.log(power.size / _RARITY) / degrees)  # Of F(2, 2 degrees).
    critical[-1] *= 2  # The highest frequency has one degree of freedom, not two.
    evidence = power[:, 4:] / (noise * critical)
    if evidence.max() <= 1:
        return None
    score = evidence.max(axis=1).argmax()
    line = frequency[np.where(evidence[score] > 1, power[score, 4:], 0).argmax()]
    mean = later[score].mean(axis=0)
    wave = (mean - mean.mean()) * np.exp(-2j * np.pi * line / length * np.arange(length))
    return float(length / line), bool(abs(wave[length // 2 :].sum()) < 0.6 * abs(wave[: length // 2].sum()))
