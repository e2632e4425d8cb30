"""Two-sample tests over whole batches of samples."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gpuwarm import backends
from gpuwarm.analysis.executor import retry_on_out_of_memory
from gpuwarm.backends.protocol import Backend
from gpuwarm.core import checks
from gpuwarm.core.arrays import is_on_gpu, on_host
from gpuwarm.core.errors import InputError
from gpuwarm.core.options import MachineOptions
from gpuwarm.stats.twosample import ad_deviation, ad_tail, ks_tail


@dataclass(frozen=True, eq=False)
class TestResult:
    """Numbers for one pair of samples; for a batch, NumPy arrays of its shape."""

    __test__ = False  # Tells pytest that this is no test class.

    statistic: Any
    pvalue: Any


def ks_test(a: Any, b: Any, backend: str, threads: int | None) -> TestResult:
    a, b, scaled = _statistics("ks", a, b, backend, threads)
    n, m = a.shape[-1], b.shape[-1]
    values, examples, which = np.unique(scaled, return_index=True, return_inverse=True)
    if n == m:
        tails = [ks_tail(n, round(value / n)) for value in values]
    else:
        from scipy.stats import ks_2samp

        pairs = (np.unravel_index(example, scaled.shape) for example in examples)
        tails = [ks_2samp(*(np.asarray(on_host(x[pair]), np.float64) for x in (a, b))).pvalue for pair in pairs]
    return TestResult((scaled / (n * m))[()], np.array(tails, np.float64)[which].reshape(scaled.shape)[()])


def ad_test(a: Any, b: Any, backend: str, threads: int | None) -> TestResult:
    a, b, raw = _statistics("ad", a, b, backend, threads)
    n, m = a.shape[-1], b.shape[-1]
    if n + m < 4:
        raise InputError(f"the Anderson-Darling test needs 4 values between both samples, got {n + m}; give more")
    standardised = (raw - 1) / ad_deviation(n, m)
    return TestResult(standardised[()], ad_tail(standardised)[()])


def _sample(name: str, values: Any) -> Any:
    if is_on_gpu(values):
        from gpuwarm.backends.cuda import checked_array

        values = checked_array(values, name, finite=False)
    if not is_on_gpu(values):
        try:
            masked, given = np.ma.is_masked(values), np.asarray(values)
            if given.dtype.kind not in "biufO":
                raise TypeError
            values = given if given.dtype == np.float32 else given.astype(np.float64, copy=False)
        except (TypeError, ValueError):
            raise InputError(f"{name} is not an array of real numbers; give samples along the last axis") from None
        checks.exact_as_float(name, given)
        if masked or (values.size and np.isnan(values.max())):
            raise InputError(f"{name} holds NaN or masked values; remove them first")
    if not values.ndim or not values.shape[-1]:
        raise InputError(f"{name} has shape {values.shape}, with no sample in it; give samples along the last axis")
    return values


def _statistics(kind: str, a: Any, b: Any, name: str, threads: int | None) -> tuple[Any, Any, np.ndarray]:
    """Both batches broadcast to one shape, and the back end's statistic for each pair."""
    a, b = _sample("a", a), _sample("b", b)
    try:
        shape = np.broadcast_shapes(a.shape[:-1], b.shape[:-1])
    except ValueError:
        raise InputError(f"shapes {a.shape} and {b.shape} do not match; only their last axes may differ") from None
    chosen = backends.select(name, threads, beside=next((x for x in (a, b) if is_on_gpu(x)), None), large=False)
    mixed = a.dtype != b.dtype
    result = np.empty(math.prod(shape))

    def broadcast(samples: Any) -> Any:
        return np.broadcast_to(samples, (*shape, samples.shape[-1]))

    def fill(backend: Backend, memory: int) -> None:
        rows = [broadcast(x if backend.name == "cuda" else on_host(x)).reshape(-1, x.shape[-1]) for x in (a, b)]
        step = max(min(8 * backend.lanes, memory // 32) // (a.shape[-1] + b.shape[-1]) // 16 * 16, 1)
        for i in range(0, result.size, step):
            pair = [backend.upload(x[i : i + step].copy()) for x in rows]
            first, second = map(backend.widen, pair) if mixed else pair
            backend.sort(first)
            backend.sort(second)
            result[i : i + step] = backend.download(backend.statistics(kind, first, second))

    retry_on_out_of_memory(fill, chosen, chosen.memory(), MachineOptions.among({"backend": name, "threads": threads}))
    return broadcast(a), broadcast(b), result.reshape(shape)
