"""Small pieces of text that messages and summaries share."""

import re
from collections.abc import Sequence
from typing import Any

_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")
"""What a terminal would act on, or could not encode: controls, line breaks, changes of direction and surrogates."""


def printable(text: str) -> str:
    """The text with its control characters written as in Python, such as `\\x1b`. All else stays as it is."""
    return _CONTROLS.sub(lambda match: repr(match[0])[1:-1], text)


def counted(number: int, noun: str) -> str:
    """`1 file`, `2,000 files`."""
    return f"{number:,} {noun}" + ("" if number == 1 else "s")


def listed(names: Sequence[str], most: int = 6) -> str:
    """Names for a message, with the middle of a long list left out."""
    return ", ".join(names if len(names) <= most else [*names[: most - 2], "...", names[-1]])


def shortened(text: str, most: int = 200) -> str:
    """The user's text, cut to at most `most` characters."""
    return text if len(text) <= most else text[: most - 3] + "..."


def reason(error: BaseException, most: int = 300) -> str:
    """An exception's type and text in one line."""
    return shortened(" ".join(f"{type(error).__name__}: {error}".split()).rstrip(":. "), most)


def setting_text(value: Any) -> str:
    """A parameter's or an option's value, as a plan has it."""
    if isinstance(value, list):
        return f"[{','.join(map(setting_text, value))}]"
    if isinstance(value, bool):
        return str(value).lower()
    return "-" if value is None else str(value).removesuffix(".0") if isinstance(value, float) else str(value)
