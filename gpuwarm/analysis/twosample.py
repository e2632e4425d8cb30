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


def ks_test(a: Any, b: Any, machine: MachineOptions) -> TestResult:
    a, b, scaled = _statistics("ks", a, b, machine)
    n, m = a.shape[-1], b.shape[-1]
    values, examples, which = np.unique(scaled, return_index=True, return_inverse=True)
    if n == m:
        tails = [ks_tail(n, round(value / n)) for value in values]
    else:
        from scipy.stats import ks_2samp

        pairs = (np.unravel_index(example, scaled.shape) for example in examples)
        tails = [ks_2samp(*(np.asarray(on_host(x[pair]), np.float64) for x in (a, b))).pvalue for pair in pairs]
    return TestResult((scaled / (n * m))[()], np.array(tails, np.float64)[which].reshape(scaled.shape)[()])


def ad_test(a: Any, b: Any, machine: MachineOptions) -> TestResult:
    a, b, raw = _statistics("ad", a, b, machine)
    n, m = a.shape[-1], b.shape[-1]
    if n + m < 4:
        raise InputError.of("samples_too_small", count=n + m)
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
            raise InputError.of("sample_not_real", name=name) from None
        checks.exact_as_float(name, given)
        if masked or (values.size and np.isnan(values.max())):
            raise InputError.of("sample_has_nan", name=name)
    if not values.ndim or not values.shape[-1]:
        raise InputError.of("sample_empty", name=name, shape=str(values.shape))
    return values


def _statistics(kind: str, a: Any, b: Any, machine: MachineOptions) -> tuple[Any, Any, np.ndarray]:
    """Both batches broadcast to one shape, and the back end's statistic for each pair."""
    a, b = _sample("a", a), _sample("b", b)
    try:
        shape = np.broadcast_shapes(a.shape[:-1], b.shape[:-1])
    except ValueError:
        raise InputError.of("sample_shapes_differ", first=str(a.shape), second=str(b.shape)) from None
    chosen = backends.select(machine.backend, machine.threads, next(filter(is_on_gpu, (a, b)), None), large=False)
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

    retry_on_out_of_memory(fill, chosen, chosen.memory(), machine)
    return broadcast(a), broadcast(b), result.reshape(shape)
