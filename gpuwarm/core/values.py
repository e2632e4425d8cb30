"""What results are made of, and how they become JSON."""

import math
from dataclasses import dataclass, field, fields, is_dataclass
from typing import Any

import numpy as np

from gpuwarm.core.messages import Message

FORMAT_VERSION = 1
"""The version of every result that gpuwarm stores."""


def plain(value: Any) -> Any:
    """A value as JSON can hold it, with null for anything that is not finite."""
    if isinstance(value, Message):
        return str(value)
    if is_dataclass(value) and not isinstance(value, type):
        value = {f.name: getattr(value, f.name) for f in fields(value) if f.metadata.get("json", True)}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def unlisted(**arguments: Any) -> Any:
    """A field that is left out of JSON, of the repr and of comparisons."""
    return field(repr=False, compare=False, metadata={"json": False}, **arguments)


@dataclass(frozen=True, eq=False)
class Curve:
    """What a method looked at to decide: `y` at each observation number `x`."""

    x: np.ndarray
    y: np.ndarray
    label: str
    threshold: float | None = None
    """The level that `y` was held against, if there was one."""
    band: tuple[np.ndarray, np.ndarray] | None = None
    """The lower and upper limits around `y`, where it has them. The upper one is then held against the threshold."""
