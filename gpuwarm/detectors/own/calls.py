"""Calls the user's rule on a wave of experiments, and checks the cuts that it returns."""

import inspect
import math
import random
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from gpuwarm import backends
from gpuwarm.backends.protocol import Array
from gpuwarm.core.errors import InputError
from gpuwarm.core.messages import Message
from gpuwarm.core.references import is_users_file
from gpuwarm.core.wording import shortened
from gpuwarm.detectors.own.functions import OwnFunction, check_unedited, returned_array
from gpuwarm.engine.job import Job
from gpuwarm.sources.function.calls import global_state, set_global_state
from gpuwarm.sources.timeouts import guarded
from gpuwarm.sources.usercode import Code, pickled_with_code
from gpuwarm.sources.workers import Pool

TOO_SHORT, NO_STEADY_STATE = -1, -2
"""What a batched rule returns in place of a cut."""

_START_SECONDS = 0.3
"""About what it takes to start workers. A plain rule moves to them once it has lost that much by staying here."""
_CALL_SECONDS, _BYTE_SECONDS = 5e-5, 1.5e-9
"""About what it costs to send a call to a worker."""
_ASKED_TWICE = 5, 6, 7, 8, 25, 125, 625
"""The experiments that a batched rule is also given alone. They are few, so that the check costs little."""

Order = tuple[np.ndarray, dict[str, Any], int, str]
"""The arguments of a `_PlainCall`."""


@dataclass
class _PlainCall:
    """One call of a plain rule, in whichever process makes it. The global generators are seeded for each."""

    code: Code
    timeout: float | None
    digest: str

    def __call__(self, runs: np.ndarray, options: dict[str, Any], seed: int, what: str) -> int:
        if self.code.target is None:  # A worker loads the file as it is now.
            self.code.resolve()
            check_unedited(self.code, self.digest)
        code = replace(self.code, parameters=options)
        runs.flags.writeable = False
        random.seed(seed)
        np.random.seed(seed)  # noqa: NPY002
        with guarded(code, self.timeout, what):
            cut = code.target(runs, **options)
            if cut is None or (isinstance(cut, str) and cut in ("too_short", "no_steady_state")):
                return NO_STEADY_STATE if cut == "no_steady_state" else TOO_SHORT
            if getattr(cut, "shape", None) == ():
                cut = returned_array(cut).item()
        if isinstance(cut, int | float) and not isinstance(cut, bool) and 0 <= cut < runs.shape[1] and cut % 1 == 0:
            return int(cut)
        raise _bad_cut(code, cut, what, runs.shape[1], 'None for too short, or "no_steady_state"')

    def describe(self, runs: np.ndarray, options: dict[str, Any], seed: int, what: str) -> str:
        return what


def plain(rule: OwnFunction, options: dict[str, Any], job: Job, numbers: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Call a rule on each experiment: in this process while that is quicker, and then in workers on all cores."""
    call, length = _PlainCall(rule.code, job.timeout, rule.digest), runs.shape[2]
    orders = [
        (each, options, hash((job.seed, number)) % 2**32, _experiment(job, number, length))
        for each, number in zip(runs, numbers.tolist(), strict=True)
    ]
    if rule.pool is not None and rule.pool.work.timeout != job.timeout:
        rule.close()
        rule.pool = None
    if rule.pool is None and job.timeout and rule.code.path:  # Only a worker can be stopped inside compiled code.
        rule.pool = Pool.of(call, job.threads)
    cuts = list(_in_this_process(rule, call, orders, job.threads))
    if rest := orders[len(cuts) :]:
        assert rule.pool
        size = max(len(rest) // (8 * job.threads), 1)
        cuts += rule.pool.run([rest[first : first + size] for first in range(0, len(rest), size)])
    return np.array(cuts)


def _in_this_process(rule: OwnFunction, call: _PlainCall, orders: list[Order], threads: int) -> Iterator[int]:
    """The cuts of the first orders, until the rule has workers."""
    with rule.environment():
        state = global_state()
        try:
            for order in orders:
                if rule.pool:
                    return
                began, cut = time.perf_counter(), call(*order)
                rule.gain += time.perf_counter() - began - _CALL_SECONDS - _BYTE_SECONDS * order[0].nbytes
                yield cut
                if rule.gain > _START_SECONDS and threads > 1 and order is not orders[-1]:
                    _start_workers(rule, call, threads, order, cut)
        finally:
            set_global_state(state)


def _start_workers(rule: OwnFunction, call: _PlainCall, threads: int, order: Order, cut: int) -> None:
    """A worker imports most modules afresh, so it must first give a cut that this process gave."""
    is_users = is_users_file(getattr(inspect.getmodule(rule.code.target), "__file__", ""))
    by_value = Pool.of(call, threads, partial(pickled_with_code, target=rule.code.target)) if is_users else None
    rule.pool = by_value or Pool.of(call, threads)
    with suppress(InputError):
        if rule.pool and list(rule.pool.run([[order]] * threads)) == [cut] * threads:
            return
    rule.close()
    rule.pool, rule.gain = None, -math.inf
    backends.notice(Message("code_on_one_core", title=rule.name))


def batched(rule: OwnFunction, options: dict[str, Any], job: Job, numbers: np.ndarray, runs: Array) -> np.ndarray:
    """Call a rule once for all experiments. If it fails, halves are tried in turn to find the experiment at fault."""
    code, (count, _, length) = replace(rule.code, parameters=options), runs.shape
    what = ("" if count == 1 else f"a batch of {count:,} that starts with ") + _experiment(job, numbers[0], length)
    if isinstance(runs, np.ndarray):
        runs.flags.writeable = False
    try:
        with rule.environment(), guarded(code, job.timeout, what):
            cuts = returned_array(code.target(runs, **options))
    except InputError as error:
        if isinstance(error.__context__, MemoryError) and count > 1:
            raise MemoryError from None  # The job starts again with smaller batches.
        for half in (slice(count // 2), slice(count // 2, count)) if count > 1 else ():
            batched(rule, options, job, numbers[half], runs[half])
        raise
    if cuts.shape != (count,) or cuts.dtype.kind not in "iuf":
        kind = f"{cuts.dtype} values of shape {cuts.shape}"
        raise InputError.of("bad_batch_of_cuts", title=code.description, kind=kind, what=what, count=count)
    with np.errstate(invalid="ignore"):
        is_cut = (cuts >= NO_STEADY_STATE) & (cuts < length) & (cuts % 1 == 0)
    if not is_cut[at := is_cut.argmin()]:
        what = _experiment(job, numbers[at], length)
        raise _bad_cut(code, cuts[at].item(), what, length, "-1 for too short, or -2 for no steady state")
    return cuts.astype(np.int64)


def depends_on_batch(
    rule: OwnFunction, options: dict[str, Any], job: Job, numbers: np.ndarray, runs: Array, cuts: np.ndarray
) -> bool:
    """Whether a batched rule gives one of a few experiments another answer when it is alone."""
    alone = [slice(at, at + 1) for at in np.flatnonzero(np.isin(numbers, _ASKED_TWICE)).tolist() if len(numbers) > 1]
    return any(batched(rule, options, job, numbers[at], runs[at])[0] != cuts[at][0] for at in alone)


def _experiment(job: Job, number: int, length: int) -> str:
    """An experiment for a message, with the way to get its data."""
    if job.simulate_call is None:
        return f"the first {length:,} observations of {job.title or 'the data'}"
    return f"experiment {number}, which is {job.simulate_call(int(number), length)}"


def _bad_cut(code: Code, cut: Any, what: str, length: int, others: str) -> InputError:
    shown = shortened(" ".join(repr(cut).split()), 60)
    return InputError.of("bad_cut", title=code.description, cut=shown, what=what, most=length - 1, others=others)
