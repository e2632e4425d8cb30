"""The options of all methods. A method takes one by having a field of that name, with its own default."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from functools import partial
from typing import Any

from gpuwarm.core import checks
from gpuwarm.core.options import Check, Options, assignments, count, one_of, option

MAX_TOLERANCE = 0.5

_level = partial(checks.probability, hint="0.05 is usual")
_tolerance = partial(checks.number, above=0, maximum=MAX_TOLERANCE, hint="it is a Kolmogorov distance, such as 0.05")
_period = partial(checks.number, above=0, hint="give the length of a cycle, or auto")
_ratio = count(10**6, hint="the papers use 10, and auto chooses one")
_share = partial(checks.number, minimum=0, below=1, hint="it is a share, such as 0.05")
_correlation = partial(checks.number, above=0, maximum=1, hint="the paper uses 0.5")
_load = partial(checks.number, minimum=1e-6, maximum=1e6, hint="it is the arrival rate over the service rate")


def is_own(given: Any) -> bool:
    """Whether a method or a test is the user's code: `file.py:name`, or an object."""
    return (
        ".py" in os.fspath(given) if isinstance(given, str | os.PathLike) else callable(given) or hasattr(given, "code")
    )


def _method(name: str, value: Any) -> Any:
    return value if is_own(value) else str(value)


def _test(name: str, value: Any) -> Any:
    return value if is_own(value) else checks.choice(name, value, ("ks", "ad"))


def _or_auto(check: Check) -> Check:
    return lambda name, value: "auto" if str(value).strip().lower() == "auto" else check(name, value)


@dataclass(frozen=True)
class MethodOptions(Options):
    heading = "Method"

    method: str | Callable[..., Any] | None = option(None, "The method that finds the cut.", "NAME", _method)
    options: Mapping[str, Any] | None = option(
        None, "Options of your own rule.", "KEY=VALUE", assignments, repeats=True
    )
    tolerance: float | None = option(
        None, "The distance from the steady state that may remain, at 95% confidence.", "X", _tolerance
    )
    period: float | str | None = option(
        None,
        "The length of the steady state's cycle, or auto: in model time, or in observations if there is none.",
        "P|auto",
        _or_auto(_period),
    )
    test: str | Callable[..., Any] | None = option(
        None, "The two-sample test: ks, ad, or your own as file.py:name.", "NAME", _test
    )
    alpha: float | None = option(None, "The level of each test.", "X", _level)
    ratio: int | str | None = option(
        None, "Samples after a candidate for each one up to it, or auto.", "R|auto", _or_auto(_ratio)
    )
    cautious: bool | None = option(None, "Delete everything that was seen during detection.", None, checks.flag)
    safety: float | None = option(None, "The share of later samples that may differ.", "X", _share)
    crossings: int | None = option(
        None, "How often the deleted observations must cross their mean.", "N", count(10**8, hint="the paper uses 25")
    )
    batch_size: int | None = option(None, "The observations in a batch, to begin with.", "N", count(10**8))
    batches: int | None = option(None, "The number of batches.", "N", count(minimum=4))
    shuffles: int | None = option(None, "The random orders of the batches in each test.", "N", count())
    correlation: float | None = option(
        None, "Batches grow until their lag-1 correlation is below this.", "X", _correlation
    )
    search: str | None = option(
        None, "Which minimum to take: half, whole or first.", "NAME", one_of("half", "whole", "first")
    )
    share: float | None = option(None, "The share of the run to delete.", "X", _share)
    window: int | None = option(
        None, "The observations in a window. Default: chosen from the model or the run length.", "N", count(10**8)
    )
    load: float | None = option(None, "The rho of the single-server queue behind your data or simulator.", "X", _load)
    variability: float | None = option(
        None,
        "That queue's mean squared coefficient of variation of gaps and services; M/M/1 has 1.",
        "X",
        partial(checks.number, minimum=0, maximum=1e6),
    )


def checked_fields(method: Any) -> dict[str, Any]:
    """The values of those of a method's fields that are options, each in its proper type."""
    given = {each.name: getattr(method, each.name) for each in fields(method)}
    return MethodOptions.among(given).given()
