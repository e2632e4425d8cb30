"""What holds for a sample's order statistics whatever its distribution, ties included. All at 95% confidence."""

import math
from collections.abc import Iterable, Mapping
from functools import lru_cache

import numpy as np

_TAIL = 0.025


def at_ranks(counts: Mapping[int, int], ranks: Iterable[float]) -> list[int | None]:
    """The order statistics of values that are 0 or more. So rank 0 gives 0, and a rank beyond the last gives None."""
    values = [0, *sorted(counts), None]
    ends = np.cumsum([0, *(counts[value] for value in sorted(counts))])
    # Rounding must not push a whole rank to the next.
    return [values[np.searchsorted(ends, rank * (1 - 1e-14))] for rank in ranks]


@lru_cache(maxsize=1024)
def quantile_ranks(size: int, level: float) -> tuple[int, int]:
    """The ranks, from 1, of two values that enclose a quantile. 0 or `size` + 1 says that no value bounds that side."""
    reach = 10 * math.sqrt(size * level * (1 - level)) + 30  # The binomial law has under 1e-15 beyond this.
    below = np.arange(max(int(size * level - reach), 0), min(int(size * level + reach), size) + 1)
    logs = np.r_[0, np.log((size - below[:-1]) / below[1:] * level / (1 - level)).cumsum()]
    cdf = np.exp(logs - logs.max()).cumsum()
    low, high = below[np.searchsorted(cdf / cdf[-1], [_TAIL, 1 - _TAIL])].tolist()
    return low, high + 1


def ecdf_margin(size: int) -> float:
    """Half the height of a band that holds the whole CDF (Dvoretzky, Kiefer and Wolfowitz 1956; Massart 1990)."""
    return math.sqrt(-math.log(_TAIL) / (2 * size))
