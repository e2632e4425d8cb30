"""The few special functions that every study needs. Importing SciPy's would take longer than a small study."""

import math
from functools import lru_cache
from statistics import NormalDist
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

log_gamma = np.vectorize(math.lgamma, otypes=[float])
_erfc = np.vectorize(math.erfc, otypes=[float])


def normal_cdf(x: ArrayLike) -> np.ndarray:
    return _erfc(np.multiply(x, -math.sqrt(0.5))) / 2


def normal_quantile(level: float) -> float:
    return NormalDist().inv_cdf(level)


def student_quantile(degrees: Any, confidence: float = 0.95) -> Any:
    """The factor of a two-sided interval for a mean. `degrees` may be an array, and need not be whole."""
    if isinstance(degrees, int) and degrees > 0 and confidence == 0.95:
        return _student_975(degrees)
    from scipy.special import stdtrit

    return -stdtrit(degrees, (1 - confidence) / 2)


@lru_cache
def _student_975(degrees: int) -> float:
    z = normal_quantile(0.975)
    if degrees > 2000:  # Fisher's expansion in 1 / degrees.
        return z + (z**3 + z) / (4 * degrees) + (5 * z**5 + 16 * z**3 + 3 * z) / (96 * degrees**2)
    # With t = sqrt(degrees) tan(angle), the angle's density is a power of its cosine. Newton's method rises to
    # the root, since the integral is concave.
    scale = 2 * math.exp(math.lgamma((degrees + 1) / 2) - math.lgamma(degrees / 2)) / math.sqrt(math.pi)
    angle, step = math.atan(z / math.sqrt(degrees)), 1.0
    while step > 1e-13:
        sine, cosine = math.sin(angle), math.cos(angle)
        integral = angle if degrees % 2 else sine
        for power in range(3 - degrees % 2, degrees, 2):
            integral = (cosine ** (power - 1) * sine + (power - 1) * integral) / power
        step = (0.95 / scale - integral) / cosine ** (degrees - 1)
        angle += step
    return math.sqrt(degrees) * math.tan(angle)
