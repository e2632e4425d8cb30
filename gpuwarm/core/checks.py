"""Checks of users' values. Each takes a Python value or its text, and returns it in its proper type."""

import math
import operator
import re
from collections.abc import Iterable
from typing import Any

from gpuwarm.core.errors import InputError, unknown
from gpuwarm.core.messages import Message, Option


def bad_value(name: str | Option, need: str, value: object, hint: str | Message = "") -> InputError:
    return InputError.of(
        "bad_value", name=name, need=need, value=str(value) if str(value).strip() else "nothing", hint=hint
    )


def number(
    name: str,
    value: Any,
    *,
    above: float | None = None,
    minimum: float | None = None,
    below: float | None = None,
    maximum: float | None = None,
    hint: str | Message = "",
) -> float:
    """A finite number within the bounds given."""
    try:
        result = math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        result = math.nan
    if not math.isfinite(result):
        raise bad_value(name, "a finite number", value, hint)
    for words, bound, holds in (
        ("above", above, operator.gt),
        ("at least", minimum, operator.ge),
        ("below", below, operator.lt),
        ("at most", maximum, operator.le),
    ):
        if bound is not None and not holds(result, bound):
            raise bad_value(name, f"{words} {bound:g}", value, hint)
    return result


def integer(name: str, value: Any, *, minimum: int = 0, maximum: int | None = None, hint: str = "") -> int:
    """A whole number within the bounds given. `1e4` and `100.0` count as whole."""
    if isinstance(value, bool):
        raise bad_value(name, "a whole number", value, hint)
    try:
        result = int(value) if isinstance(value, str) else operator.index(value)
    except (TypeError, ValueError):
        try:
            real = float(value)
        except (TypeError, ValueError):
            real = math.nan
        if not real.is_integer():
            raise bad_value(name, "a whole number", value, hint) from None
        result = int(real)
    if result < minimum:
        raise bad_value(name, f"at least {minimum}", value, hint)
    if maximum is not None and result > maximum:
        raise bad_value(name, f"at most {maximum:,}", value, hint)
    return result


def probability(name: str, value: Any, *, hint: str = "") -> float:
    """A number strictly between 0 and 1."""
    return number(name, value, above=0, below=1, hint=hint)


def numbers(name: str, value: Any) -> tuple[float, ...]:
    """One number, several, or none: `0.5`, `[0.5, 0.2]`, `"0.5,0.2"`, `""`."""
    if isinstance(value, str):
        value = [part for part in re.split(r"[,\s]+", value.strip("[]() ")) if part]
    elif not isinstance(value, Iterable) or getattr(value, "ndim", 1) == 0:
        value = [value]
    return tuple(number(name, item, hint="separate several with commas") for item in value)


def choice(name: str, value: Any, known: Iterable[str]) -> str:
    """One of `known`, in any letter case."""
    names = list(known)
    text = str(value).strip().lower()
    if text not in names:
        raise unknown(name, value, names)
    return text


def flag(name: str, value: Any) -> bool:
    """True or false."""
    return choice(f"{name} value", value, ("true", "false")) == "true"


def size(name: str, value: Any) -> int:
    """A number of bytes: `500000000`, `"500MB"`, `"2 GiB"`."""
    match = re.fullmatch(r"\s*([0-9.e+]+)\s*(?:([kmgt])(i?))?b?\s*", str(value).lower())
    if not match:
        raise bad_value(name, "a size", value, "write it like 500MB or 2GB")
    amount, prefix, binary = match.groups()
    unit = (1024 if binary else 1000) ** ("kmgt".index(prefix) + 1 if prefix else 0)
    return int(number(name, amount, above=0, hint="write it like 500MB or 2GB") * unit)


def set_fields(instance: object, **values: object) -> None:
    """Put checked values into a frozen dataclass, from its `__post_init__`."""
    for name, value in values.items():
        object.__setattr__(instance, name, value)


def rounding_complaint(name: str, values: Any) -> Message | None:
    """A complaint if an array's values lie where float64 skips whole numbers, and within a few thousand skips."""
    low, high = (values.min().item(), values.max().item()) if values.size else (0, 0)
    size = max(-low, high)
    if size < 2**53 or high - low > 1e-12 * size:
        return None
    return Message("rounded_in_float64", name=name, value=low)


def exact_as_float(name: str, values: Any) -> None:
    """Refuse an array of integers that float64 would round too coarsely."""
    if values.dtype.kind in "iu" and (complaint := rounding_complaint(name, values)):
        raise InputError.of(complaint)
