"""Two truncation rules of your own.

Run one with: gpuwarm study mm1 --method examples/own_rule.py:enters_band --option width=1
"""

import numpy as np

import gpuwarm as gw


def enters_band(runs, width=1.0):
    """Cut where the mean across replications first comes within `width` standard deviations of its later half."""
    mean = runs.mean(axis=0, dtype=np.float64)
    later = mean[len(mean) // 2 :]
    first, second = np.array_split(later, 2)
    if abs(first.mean() - second.mean()) > 1.5 * later.std():
        return "no_steady_state"
    inside = np.abs(mean - later.mean()) <= width * later.std()
    cut = inside.argmax()
    return cut if inside.any() and cut < len(mean) // 2 else None


@gw.method(batched=True, replications=1)
def mser(runs, m=5):
    """MSER-m on many experiments at once. NumPy hands each of these functions to CuPy on a GPU."""
    count = runs.shape[2] // m
    batches = runs[:, :, : count * m].astype(np.float64).sum(axis=1).reshape(len(runs), count, m).sum(axis=2)
    backwards, kept = batches[:, ::-1] - batches[:, -1:], np.arange(1, count + 1, like=runs)
    squares = (backwards**2).cumsum(axis=1) - backwards.cumsum(axis=1) ** 2 / kept
    best = (squares / kept**2)[:, ::-1][:, : count // 2 + 1].argmin(axis=1)
    return np.where(best < count // 2, best * m, -1)
