"""JSON and JSON Lines."""

import json
import re
from typing import Any

import numpy as np

from gpuwarm.core.errors import InputError
from gpuwarm.core.wording import shortened
from gpuwarm.io import limits

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'[]{}"'))


def without_wrapping(data: bytes) -> bytes:
    """JSON without a code fence round it or comments above it, on the same lines as before. Other text is unchanged."""
    above = re.match(rb"(\s*(```|//).*\n)+", data)
    if not above or not is_json(rest := data[above.end() :]):
        return data
    return b"\n" * above[0].count(b"\n") + rest.rstrip().removesuffix(b"```")


def is_json(data: bytes) -> bool:
    """Whether text begins as JSON does, and not as a header such as `[step],[count]`."""
    return bool(re.match(rb'\s*(\{|\[\s*([-\d\[\]{"]|null|NaN))', data))


def parse_json(source: str, data: bytes) -> Any:
    """The document, or for JSON Lines a list of them."""
    _check_nesting(source, data)
    try:
        try:
            return json.loads(data)
        except json.JSONDecodeError as error:
            if error.msg != "Extra data":
                raise
        # The lines are joined with commas, and keep their line numbers for messages.
        return json.loads(b"[" + re.sub(rb"([\]}])(?=[ \t\r]*\n\s*[\[{])", rb"\1,", data) + b"]")
    except json.JSONDecodeError as error:
        line, column = error.lineno, error.colno
        raise InputError.of("json_syntax", source=source, line=line, column=column, reason=error.msg) from None
    except (RecursionError, ValueError) as error:
        raise InputError.of("json_unusable", source=source, reason=shortened(str(error))) from None


def _check_nesting(source: str, data: bytes) -> None:
    unescaped = re.sub(rb"\\.", b"", data) if b"\\" in data else data
    signs = unescaped.translate(None, _NOT_STRUCTURE).replace(b'""', b"")
    brackets = np.frombuffer(re.sub(rb'"[^"]*"?', b"", signs), np.uint8)
    depth = int(np.where(np.isin(brackets, list(b"[{")), 1, -1).cumsum().max(initial=0))
    if depth > limits.MAX_NESTING:
        raise InputError.of("json_nested_too_deep", source=source, depth=depth, limit=limits.MAX_NESTING)
